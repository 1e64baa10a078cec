"""The plan's [design], and the figures that `interlook design` gives."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from interlook.schemas.base import Label, Number, PlanTable, Several
from interlook.schemas.stored import Stored

Share = Annotated[Number, Field(gt=0, lt=1)]


def _as_matrix(value: object) -> object:
    return value if isinstance(value, list | tuple) else [[value]]


Matrix = Annotated[
    tuple[tuple[Number, ...], ...],
    BeforeValidator(_as_matrix, json_schema_input_type=float | list[list[float]]),
]


class Assumptions(PlanTable):
    """The effect that the trial is designed to find, and the outcome's variability."""

    effect: Several[Number]
    """On the reports' scale: one for each active arm, tested quantity, or regime (its value)."""
    sd: Number | None = Field(None, gt=0)
    """The standard deviation of a continuous outcome."""
    control_risk: Share | None = None
    """The control arm's risk of a binary outcome."""
    control_shares: tuple[Share, ...] | None = None
    """The control arm's share in each level of an ordinal outcome."""
    response_shares: dict[Label, Share] | None = None
    """For a SMART: the share with each response."""
    allocation: Number = Field(1.0, gt=0)
    """Participants on each active arm for each one on control."""
    variance: Matrix | None = None
    """Instead: the estimates' variance, or covariance matrix, times the number of participants."""


class Scenario(Stored):
    """The chance of stopping at each look, and the information used on average."""

    crossing: list[float]
    futility: list[float]
    expected_fraction: float
    expected_subjects: float | None


class DesignFigures(Stored):
    format: Literal[1] = 1
    scale: Literal["z", "chi2"]
    df: int | None
    alpha: float
    power: float
    fractions: list[float]
    boundaries: list[float | None]
    futility_boundaries: list[float | None]
    p_value_boundaries: list[float | None]
    effect_boundaries: list[float | None] | None
    alpha_spent: list[float]
    inflation_factor: float
    under_null: Scenario
    under_effect: Scenario
    max_information: float | None
    max_subjects: int | None
    power_at_planned_size: float | None
    notes: list[str]
