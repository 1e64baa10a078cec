"""What the GEE method reads from a plan's [analysis]."""

from collections.abc import Mapping
from typing import Protocol


class Settings(Protocol):
    """`roles` gives each variable's use: 'category', 'transformed' or 'plain'."""

    outcome: str
    response: str
    predictors: str
    offset: str | None
    roles: Mapping[str, str]
    family: str
    link_name: str
    event: tuple[str, ...] | None
    correlation: str
    test: tuple[str, ...] | None
    hypothesis: tuple[str, ...] | None
    null_value: float
    small_sample: bool

    def tested_value(self, effect: float) -> float: ...
