"""Adjusted inference and conditional power. Effects are on the estimates' scale: a ratio's log."""

from typing import Literal

from interlook.schemas.stored.base import Stored


class EffectInference(Stored):
    estimate: float
    interval: tuple[float, float]
    p_value: float


class Chances(Stored):
    under_design: float
    under_trend: float
    predictive: float


class PowerToCross(Stored):
    """The chance of crossing on the side that `towards` names, and for two sides the `opposite`.

    `curve` is the conditional power under each of `effects`. A `derived` design effect is not the
    plan's, but the one for which its size has its power.
    """

    design_effect: float
    under_design: float
    trend_effect: float
    under_trend: float
    predictive: float
    effects: list[float]
    curve: list[float]
    towards: Literal["benefit", "harm", "alternative", "design", "trend"] | None = None
    opposite: Chances | None = None
    derived: bool = False


class NextLook(Stored):
    """Where events are the information: their number, and the time's 95% limits, if it has any."""

    fraction: float
    time: str | int | float
    events: int | None = None
    interval: tuple[str | int | float, str | int | float | None] | None = None


class ReachableInformation(Stored):
    """The `fraction` of the planned information at which dropout is expected to end the trial.

    It is judged from so many participants who have `finished`, and is None if they are too few.
    """

    fraction: float | None
    finished: int


class AdjustedInference(Stored):
    """`level` is that of every interval here; `omitted` says what is left out, and why."""

    level: float
    repeated_intervals: dict[str, tuple[float, float]] = {}
    repeated_p_value: float | None = None
    effect_boundaries: dict[str, list[float]] = {}
    reachable: ReachableInformation | None = None
    power: PowerToCross | None = None
    naive: EffectInference | None = None
    adjusted: EffectInference | None = None
    next_look: NextLook | None = None
    final_look: NextLook | None = None
    omitted: list[str] = []
