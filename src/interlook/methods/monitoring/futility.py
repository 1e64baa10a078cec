"""Futility boundaries. Values here are oriented: positive is towards the alternative."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, sqrt

from scipy.special import ndtri

from interlook.methods.monitoring.null_law import Stage
from interlook.methods.monitoring.quadrature import exits, futility_bound_that_spends
from interlook.methods.monitoring.spending import SpendingFunction
from interlook.methods.monitoring.stopping_rule import Boundary, ComingLook, StatisticScale


class FutilityRule(ABC):
    """A rule that finds an interim look futile where Z is at or below a bound."""

    @abstractmethod
    def foreseen(self, look: int, fraction: float) -> float:
        """A look's bound, unless it has none or that depends on the looks before: then −∞."""

    def bound_on_z(self, earlier: Sequence[Stage], now: Stage) -> float:
        """The bound of the look `now`, whose efficacy bound is known."""
        return self.foreseen(now.look, now.fraction)

    def for_the_look(self, look: ComingLook) -> "FutilityRule":
        """The rule with any constant that is known only at the look."""
        return self

    def for_a_late_arm(self, look: int, fraction: float, planned: Sequence[float]) -> float:
        """The bound of a comparison that has only this `fraction` of its own information.

        It is that of the last of the `planned` looks whose information it has reached.
        """
        reached = min(look, sum(fraction >= interim for interim in planned[:-1]))
        return self.foreseen(reached, fraction) if reached else -inf

    def add_bound(self, look: ComingLook, boundary: Boundary) -> Boundary:
        if look.final or boundary.value is None:
            return boundary
        *earlier, now = look.scale.stages([*look.earlier, boundary], with_futility=True)
        bound = min(self.for_the_look(look).bound_on_z(earlier, now), now.critical_value)
        if bound == -inf:
            return boundary
        return boundary._replace(futility_bound=look.scale.sign * bound)

    def add_loosest_bound(self, scale: StatisticScale, boundary: Boundary) -> Boundary:
        """Any Z may be futile. A binding bound also brings the efficacy bound nearer."""
        return boundary._replace(futility_bound=scale.sign * inf)


@dataclass(frozen=True)
class FixedFutility(FutilityRule):
    """One Z for each planned interim look, by its number."""

    values: Sequence[float]

    def foreseen(self, look: int, fraction: float) -> float:
        return self.values[look - 1] if look <= len(self.values) else -inf


@dataclass(frozen=True)
class ConditionalPowerFutility(FutilityRule):
    """Futile where the current trend has only the chance `threshold` of ending above `final`.

    The trial ends at the `final_fraction` of its planned information.
    """

    threshold: float
    final: float
    final_fraction: float = 1.0

    def for_the_look(self, look: ComingLook) -> FutilityRule:
        return replace(self, final_fraction=look.final_fraction)

    def foreseen(self, look: int, fraction: float) -> float:
        t = min(fraction / self.final_fraction, 1.0)
        return sqrt(t) * (self.final + float(ndtri(self.threshold)) * sqrt(1 - t))


@dataclass(frozen=True)
class BetaSpending(FutilityRule):
    """Spend `beta` under the alternative whose final Z has the mean `drift`."""

    function: SpendingFunction
    beta: float
    drift: float

    def foreseen(self, look: int, fraction: float) -> float:
        return -inf

    def bound_on_z(self, earlier: Sequence[Stage], now: Stage) -> float:
        *before, last = (s.centred(self.drift * sqrt(s.fraction)) for s in (*earlier, now))
        spent = sum(exits(before)[0]) if before else 0.0
        spend = self.function(self.beta, min(now.fraction, 1.0)) - spent
        if spend < 1e-9:
            return -inf
        return futility_bound_that_spends(before, last, spend) + self.drift * sqrt(now.fraction)
