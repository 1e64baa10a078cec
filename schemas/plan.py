"""The plan file: everything about a trial's monitoring that is fixed in advance."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from interlook.errors import suggestion
from interlook.schemas.base import Count, Name, PlanTable
from interlook.schemas.columns import Column
from interlook.schemas.design import Assumptions
from interlook.schemas.gee import GeeAnalysis
from interlook.schemas.imputation import Imputation
from interlook.schemas.lagged import LaggedAnalysis
from interlook.schemas.monitoring import Monitoring
from interlook.schemas.smart import SmartAnalysis
from interlook.schemas.tables import Subjects, TableSpec, Visits


class Trial(PlanTable):
    """The trial, and how much information it plans to collect."""

    id: Name
    """A short name, which becomes the trial's folder in the archive."""
    title: Name | None = Field(None, max_length=500)
    """The title on every report, the open one included."""
    max_subjects: Count = Field(gt=0)
    """The planned number of participants."""
    max_information: float | None = Field(None, gt=0, strict=True)
    """The planned 1/SE² at the end. If given, it sets the information fraction."""
    seed: Count = Field(0, ge=0)
    """The seed of every random draw."""

    @field_validator("id")
    @classmethod
    def _is_a_folder_name(cls, name: str) -> str:
        if not re.fullmatch(r"\w([\w .-]{0,58}\w)?", name):
            raise ValueError(
                "must be at most 60 letters, digits, spaces, dots and hyphens, and start and end "
                "with a letter or digit"
            )
        return name


class DataPlan(PlanTable):
    """The part of a plan that turns tables into estimates."""

    subjects: Subjects
    visits: Visits | None = None
    analysis: LaggedAnalysis | GeeAnalysis | SmartAnalysis = Field(discriminator="method")
    imputation: Imputation | None = None

    @property
    def imputing(self) -> Imputation | None:
        """The imputation to do, if any."""
        chosen = self.imputation or self.analysis.default_imputation(self.visits)
        return chosen if chosen and chosen.method != "none" else None

    @property
    def tables(self) -> dict[str, TableSpec]:
        return {"subjects": self.subjects} | ({"visits": self.visits} if self.visits else {})

    @property
    def columns(self) -> list[Column]:
        return self.analysis.columns(self.subjects, self.visits, self.imputing)

    @model_validator(mode="after")
    def _one_role_a_column(self) -> Self:
        roles: dict[object, str] = {}
        for column in self.columns:
            if not column.is_covariate:
                role = roles.setdefault((column.tables, column.name), column.key)
                if role != column.key:
                    raise ValueError(
                        f"{role} and {column.key} both name the column {column.name!r}; "
                        "give each its own"
                    )
        return self

    @model_validator(mode="after")
    def _imputation_names_used_columns(self) -> Self:
        if self.imputation is None:
            return self
        if self.imputing is None and self.imputation.tipping_point:
            raise ValueError("imputation.tipping_point needs an imputation method; choose one")
        used = [column.name for column in self.columns]
        for name in (*self.imputation.nominal, *self.imputation.ordinal) if self.imputing else ():
            if name not in used:
                raise ValueError(
                    f"imputation describes {name!r}, which neither the model nor auxiliary names."
                    + suggestion(name, used)
                )
        return self


class Plan(DataPlan):
    """An Interlook plan."""

    format: Literal[1]
    """The version of the plan format."""
    trial: Trial
    monitoring: Monitoring
    design: Assumptions | None = None

    @model_validator(mode="after")
    def _effects_are_on_their_scale(self) -> Self:
        """These raise PlanError for a ratio that is not positive."""
        for effect in self.design.effect if self.design else (1.0,):
            self.analysis.tested_value(effect)
        return self


class Outline(PlanTable):
    """As much of a plan as `interlook design` needs."""

    format: Literal[1] = 1
    trial: Trial | None = None
    monitoring: Monitoring
    design: Assumptions | None = None
