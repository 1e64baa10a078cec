"""What a stopping rule asks of the statistics' joint distribution under the null hypothesis."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple, Protocol


class Stage(NamedTuple):
    """A tested look. Its `critical_value` is on the Z scale, or is its share of a constant.

    Paths at or below the `futility_bound` stop too. Positive is towards the alternative.
    """

    look: int
    fraction: float
    critical_value: float
    futility_bound: float = -inf

    def centred(self, mean: float) -> "Stage":
        """A statistic with this mean meets these limits as a null one meets those returned."""
        return Stage(
            self.look, self.fraction, self.critical_value - mean, self.futility_bound - mean
        )


@dataclass(frozen=True)
class Solution:
    """`spends` is the chance of crossing first at each coming look, or only at the first.

    `error` is the constant's Monte Carlo standard error, or None if it is exact.
    """

    constant: float
    spends: list[float]
    error: float | None = None


class NullLaw(Protocol):
    def solve(self, used: Sequence[Stage], coming: Sequence[Stage], spend: float) -> Solution:
        """The constant by which to multiply the `coming` critical values to spend `spend`."""

    def crossing(self, used: Sequence[Stage], now: Stage) -> float:
        """The chance of crossing first at `now`."""
