"""What the SMART method reads from a plan's [analysis]."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol


class StageSettings(Protocol):
    """`roles` has the variables of the `model`."""

    treatment: str
    date: str | None
    response: tuple[str, ...]
    model: str | None
    roles: Mapping[str, str]
    probabilities: Mapping[str, float] | None
    options: Any
    options_by: tuple[str, ...] | None


class Settings(Protocol):
    outcome: str
    outcome_date: str
    event: str | None
    stages: Sequence[StageSettings]
    regimes: Mapping[str, Sequence[Any]] | str
    hypothesis: str
    control_value: float | None
    control_regime: str | None
    margin: float
    null_value: float
    estimator: str
    small_sample: bool
