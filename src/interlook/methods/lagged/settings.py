"""What the lagged method reads from a plan's [analysis]."""

from collections.abc import Mapping
from typing import Protocol


class EffectSettings(Protocol):
    """The effect that a lagged estimator estimates, and whether it corrects for a small sample."""

    @property
    def effect(self) -> str: ...
    @property
    def conditional(self) -> bool: ...
    @property
    def small_sample(self) -> bool: ...


class LaggedSettings(Protocol):
    """What the lagged method reads from a plan's [analysis].

    A formula's variables come with their use: 'category', 'transformed' or 'plain'.
    """

    outcome: str | None
    outcome_date: str | None
    event_date: str | None
    event: tuple[str, ...] | None
    levels: tuple[str, ...] | None
    follow_up: float
    effect: str
    baseline: str | None
    baseline_variables: Mapping[str, str]
    time_varying: str | None
    time_varying_variables: Mapping[str, str]
    estimator: str
    conditional: bool
    null_value: float
    small_sample: bool

    def estimators(self, *, imputing: bool) -> tuple[tuple[str, ...], str]: ...
    def tested_value(self, effect: float) -> float: ...
