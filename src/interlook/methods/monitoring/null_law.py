"""What the rule asks of the statistics' joint distribution under the null hypothesis."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import NamedTuple, Protocol


class Stage(NamedTuple):
    """A tested look. `level` is its critical value on the z scale, or its share of a constant.

    Paths at or below `floor` stop too. On this scale, positive is towards the alternative.
    """

    look: int
    fraction: float
    level: float
    floor: float = -inf

    def less(self, mean: float) -> "Stage":
        """A statistic with this mean meets these limits as a null one meets those returned."""
        return Stage(self.look, self.fraction, self.level - mean, self.floor - mean)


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
        """The constant by which to multiply the `coming` levels so that they spend `spend`."""

    def crossing(self, used: Sequence[Stage], now: Stage) -> float:
        """The chance of crossing first at `now`."""
