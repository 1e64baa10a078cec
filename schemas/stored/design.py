"""The figures that `interlook design` gives."""

from typing import Literal

from interlook.schemas.stored.base import Stored


class StoppingChances(Stored):
    """The chance of stopping at each look, and the information used on average."""

    crossing: list[float]
    futility: list[float]
    expected_fraction: float
    expected_subjects: float | None


class DesignFigures(Stored):
    """Boundaries on the scale of the effect are on the estimates' scale: a ratio's log.

    They are for the plan's size, if it has one. For a two-sided test `effect_boundaries` are on the
    side of benefit, or else of the design's effect, and `opposite_effect_boundaries` on the other.
    """

    format: Literal[1] = 1
    scale: Literal["z", "chi2"]
    df: int | None
    alpha: float
    power: float
    fractions: list[float]
    boundaries: list[float | None]
    futility_boundaries: list[float | None]
    harm_boundaries: list[float | None] = []
    p_value_boundaries: list[float | None]
    effect_boundaries: list[float | None] | None
    opposite_effect_boundaries: list[float | None] = []
    futility_effect_boundaries: list[float | None] = []
    harm_effect_boundaries: list[float | None] = []
    effect_boundaries_for: str | None = None
    alpha_spent: list[float]
    inflation_factor: float
    under_null: StoppingChances
    under_effect: StoppingChances
    max_information: float | None
    max_subjects: int | None
    max_events: float | None = None
    look_times: list[float | None] | None = None
    power_at_planned_size: float | None
    notes: list[str]
