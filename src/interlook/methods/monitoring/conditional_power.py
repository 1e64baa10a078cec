"""Conditional and predictive power: the chance that a Z will yet cross a planned boundary."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import sqrt

from interlook.methods.monitoring.null_law import Stage
from interlook.methods.monitoring.quadrature import exits


@dataclass(frozen=True)
class ConditionalPower:
    """The oriented statistic is `z` at `fraction`. Only crossings upwards count."""

    z: float
    fraction: float
    ahead: Sequence[Stage]
    sides: int

    def under(self, mean_now: float) -> float:
        """Conditional power under the effect for which the present Z has the mean `mean_now`."""
        now = self.fraction
        score, drift = self.z * sqrt(now), mean_now / sqrt(now)
        return self._crossing(
            lambda t: t - now, lambda z, t: z * sqrt(t) - score - drift * (t - now)
        )

    def predictive(self) -> float:
        """Conditional power averaged over the effect's posterior, from a flat prior.

        Under that prior it is the estimate whose increments are independent, on the clock −1/t.
        """
        now = self.fraction
        return self._crossing(
            lambda t: 1 / now - 1 / t, lambda z, t: z / sqrt(t) - self.z / sqrt(now)
        )

    def _crossing(
        self, clock: Callable[[float], float], distance: Callable[[float, float], float]
    ) -> float:
        """What is still to come is a Brownian motion on `clock`, at `distance` from each limit."""
        stages = []
        for look, t, critical_value, futility_bound in self.ahead:
            limits = critical_value, -critical_value if self.sides == 2 else futility_bound
            stages.append(Stage(look, clock(t), *(distance(z, t) / sqrt(clock(t)) for z in limits)))
        return min(sum(exits(stages)[1]), 1.0)
