"""The plan's [monitoring]: the stopping rule."""

from itertools import pairwise
from math import isfinite
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, Field, field_validator, model_validator

from interlook.errors import PlanError, suggestion
from interlook.schemas.plan.base import Number, PlanTable, Switch

Alternative = Literal["two-sided", "greater", "less"]
Family = Literal[
    "pocock",
    "obrien-fleming",
    "wang-tsiatis",
    "spending-obrien-fleming",
    "spending-pocock",
    "spending-hsd",
    "spending-power",
]
PARAMETERS = {"wang-tsiatis": "delta", "spending-hsd": "gamma", "spending-power": "rho"}


def _futility(value: Any) -> Any:
    def is_number(each: Any) -> bool:
        return isinstance(each, int | float) and not isinstance(each, bool) and isfinite(each)

    functions = [name for name in get_args(Family) if name.startswith("spending")]
    if value is None or value in functions or (is_number(value) and 0 < value < 1):
        return value
    if isinstance(value, list | tuple) and all(map(is_number, value)):
        return tuple(map(float, value))
    raise ValueError(
        f"must be a list of z values, a conditional power between 0 and 1, or one of "
        f"{', '.join(functions)}.{suggestion(str(value), functions)}"
    )


class Monitoring(PlanTable):
    """The stopping rule."""

    alpha: Number = Field(ge=1e-8, lt=0.5)
    """The total type I error, over all looks and both sides if two-sided."""
    alternative: Alternative = "two-sided"
    """The direction of the effect that the test looks for."""
    looks: tuple[Number, ...] = Field(min_length=1, max_length=100)
    """The information fractions at which looks are planned, ending with 1."""
    boundary: Family
    """The shape or the spending function of the boundary."""
    delta: Number | None = Field(None, ge=-0.5, le=1)
    """For wang-tsiatis: 0 is O'Brien–Fleming and 0.5 is Pocock."""
    gamma: Number | None = Field(None, ge=-40, le=10)
    """For spending-hsd: the lower, the later alpha is spent."""
    rho: Number | None = Field(None, gt=0, le=20)
    """For spending-power: the higher, the later alpha is spent."""
    update: Literal["dynamic", "static"] = "dynamic"
    """For shapes: solve the constant again at each look, or keep the first look's."""
    covariance: Literal["observed", "proportional"] = "observed"
    """How looks are correlated: from their influence rows, or from their fractions alone."""
    futility: Annotated[Any, AfterValidator(_futility)] = None
    """A beta-spending function's name, a list of z values, or a conditional-power threshold."""
    futility_parameter: Number | None = Field(None, ge=-40, le=20)
    """The gamma or rho of that spending function. By default, that of the boundary."""
    beta: Number = Field(0.2, ge=1e-4, le=0.5)
    """The type II error for which the trial is designed."""
    binding: Switch = False
    """Whether the efficacy boundary may count on the trial stopping for futility."""

    @property
    def futility_shape(self) -> float:
        return self.parameter if self.futility_parameter is None else self.futility_parameter

    def require_suitable_futility(self, *, several: bool) -> None:
        if several and isinstance(self.futility, str | float):
            raise PlanError(
                "monitoring.futility: with several arms or regimes there is no single power to "
                "spend or to condition on. Give z values, which apply to the best of them."
            )

    @property
    def parameter(self) -> float:
        return self.delta or self.gamma or self.rho or 0.0

    @field_validator("looks")
    @classmethod
    def _rise_to_one(cls, looks: tuple[float, ...]) -> tuple[float, ...]:
        if looks[-1] != 1 or any(now >= then for now, then in pairwise((0, *looks))):
            raise ValueError("must be rising fractions above 0 that end with 1, as in [0.5, 1]")
        return looks

    @model_validator(mode="after")
    def _keys_suit_the_boundary(self) -> Self:
        for family, key in PARAMETERS.items():
            if self.boundary == family and getattr(self, key) is None:
                raise ValueError(f"needs {key} for the boundary {family!r}")
            if self.boundary != family and getattr(self, key) is not None:
                raise ValueError(f"has {key}, which only the boundary {family!r} uses; remove it")
        if self.update == "static" and self.boundary.startswith("spending"):
            raise ValueError("has update = 'static', which only shapes use; remove it")
        return self

    @model_validator(mode="after")
    def _futility_suits_the_test(self) -> Self:
        if self.futility is None:
            if self.binding or self.futility_parameter is not None:
                raise ValueError("has binding or futility_parameter, so it needs futility")
        elif self.alternative == "two-sided":
            raise ValueError("has futility, which needs a one-sided alternative")
        elif isinstance(self.futility, tuple) and len(self.futility) != len(self.looks) - 1:
            raise ValueError("needs one futility value for each planned look but the last")
        elif self.futility in PARAMETERS:
            if self.futility_parameter is None and self.futility != self.boundary:
                raise ValueError(f"needs futility_parameter: the {PARAMETERS[self.futility]}")
            if self.futility == "spending-power" and self.futility_shape <= 0:
                raise ValueError("needs futility_parameter above 0 for spending-power")
        return self
