"""What the lagged method reads from a plan's [analysis]."""

from typing import Protocol


class Settings(Protocol):
    outcome: str | None
    outcome_date: str | None
    event_date: str | None
    event: str | None
    levels: tuple[str, ...] | None
    follow_up: float
    effect: str
    baseline: str | None
    baseline_variables: tuple[str, ...]
    time_varying: str | None
    time_varying_variables: tuple[str, ...]
    estimator: str
    small_sample: bool
