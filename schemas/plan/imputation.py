"""The plan's [imputation]."""

from typing import Literal

from pydantic import Field

from interlook.schemas.plan.base import Count, Label, Name, Number, PlanTable
from interlook.schemas.plan.columns import Column, TableName


class TippingPoint(PlanTable):
    """Ask how far one arm's imputed outcomes would have to shift to change the decision."""

    arm: Label
    """The arm whose imputed outcomes are shifted."""
    limit: Number = Field(gt=0)
    """The largest shift to try, in either direction."""


class Imputation(PlanTable):
    """Multiple imputation of missing values."""

    method: Literal["forest", "regression", "none"] = "regression"
    """Bayesian regressions, those corrected by random forests, or only the available data."""
    count: Count | None = Field(None, ge=2, le=1000)
    """The number of imputations. By default 30, and more while the decision is in doubt."""
    iterations: Count = Field(1, ge=1, le=100)
    """Passes through the columns by the method, after four by regression to start from."""
    auxiliary: tuple[Name, ...] = ()
    """Columns outside the model that help to predict the missing values."""
    nominal: tuple[Name, ...] = ()
    """Auxiliary columns whose numbers are codes without an order."""
    ordinal: dict[Name, tuple[Label, ...]] = {}
    """For each column on an ordered scale, its levels in order."""
    tipping_point: TippingPoint | None = None

    def columns(self, tables: tuple[TableName, ...]) -> list[Column]:
        coded = {*self.nominal, *self.ordinal}
        return [
            Column(
                name, "imputation.auxiliary", "category" if name in coded else "covariate", tables
            )
            for name in self.auxiliary
        ]
