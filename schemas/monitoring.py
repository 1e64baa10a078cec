"""The plan's [monitoring]: the stopping rule."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from interlook.schemas.base import Number, PlanTable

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
