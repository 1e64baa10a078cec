"""Futility boundaries. All values here are oriented: positive is towards the alternative."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, sqrt
from typing import Protocol

from scipy.special import ndtri

from interlook.methods.monitoring.families import Spending
from interlook.methods.monitoring.null_law import Stage
from interlook.methods.monitoring.quadrature import exits, floor_that_spends


class Futility(Protocol):
    def floor(self, used: Sequence[Stage], now: Stage) -> float:
        """The z at or below which the look `now` is futile; −inf for none."""

    def foreseen(self, look: int, fraction: float) -> float:
        """The same for a look still to come, if it does not depend on those before."""


@dataclass(frozen=True)
class Fixed:
    """One value for each planned interim look, by its number."""

    values: Sequence[float]

    def floor(self, used: Sequence[Stage], now: Stage) -> float:
        return self.foreseen(now.look, now.fraction)

    def foreseen(self, look: int, fraction: float) -> float:
        return self.values[look - 1] if look <= len(self.values) else -inf


@dataclass(frozen=True)
class LowPower:
    """Where the current trend has only the chance `threshold` of ending above `final`."""

    threshold: float
    final: float

    def floor(self, used: Sequence[Stage], now: Stage) -> float:
        return self.foreseen(now.look, now.fraction)

    def foreseen(self, look: int, fraction: float) -> float:
        t = min(fraction, 1.0)
        return sqrt(t) * (self.final + float(ndtri(self.threshold)) * sqrt(1 - t))


@dataclass(frozen=True)
class BetaSpending:
    """Spend `beta` under the alternative whose final Z has the mean `drift`."""

    function: Spending
    beta: float
    drift: float

    def floor(self, used: Sequence[Stage], now: Stage) -> float:
        *before, last = (stage.less(self.drift * sqrt(stage.fraction)) for stage in (*used, now))
        spent = sum(exits(before)[0]) if before else 0.0
        spend = self.function.spent(self.beta, min(now.fraction, 1.0)) - spent
        if spend < 1e-9:
            return -inf
        return floor_that_spends(before, last, spend) + self.drift * sqrt(now.fraction)

    def foreseen(self, look: int, fraction: float) -> float:
        return -inf
