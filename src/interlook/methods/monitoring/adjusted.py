"""Inference that allows for the repeated looks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from interlook.methods.monitoring.null_law import Stage
from interlook.methods.monitoring.quadrature import exits
from interlook.methods.reference import t_from_z, z_from_t

LEAST_P, MOST_P = 1e-8, 0.5


@dataclass(frozen=True)
class Observed:
    """A look's oriented estimate and its `stage`, whose fraction sets the looks' correlation."""

    estimate: float
    se: float
    df: float | None
    stage: Stage


class Stagewise:
    """Stage-wise ordering: an earlier crossing is more extreme, and then a larger statistic."""

    def __init__(self, looks: Sequence[Observed]) -> None:
        self.looks, self.last = looks, looks[-1]

    def tail(self, effect: float) -> float:
        """The chance, under this effect, of a result at least as extreme as the one seen."""
        stages = []
        for look in self.looks[:-1]:
            level, floor = (
                z if abs(z) == inf else z_from_t(t_from_z(z, look.df) - effect / look.se, look.df)
                for z in (look.stage.level, look.stage.floor)
            )
            stages.append(look.stage._replace(level=level, floor=floor))
        seen = z_from_t((self.last.estimate - effect) / self.last.se, self.last.df)
        return sum(exits([*stages, self.last.stage._replace(level=seen, floor=-inf)])[1])

    def effect_with_tail(self, tail: float) -> float:
        centre, reach = self.last.estimate, 4 * max(look.se for look in self.looks)
        while not self.tail(centre - reach) < tail < self.tail(centre + reach):
            reach *= 2
        bracket = centre - reach, centre + reach
        return float(
            brentq(lambda effect: self.tail(effect) - tail, *bracket, xtol=1e-7 * self.last.se)
        )


def repeated_p_value(excess: Callable[[float], float], tolerance: float) -> float:
    """The smallest alpha at which the look would have crossed, between LEAST_P and MOST_P.

    `excess(alpha)` is how far beyond that alpha's boundary the statistic lies.
    """

    def at(z: float) -> float:
        return excess(float(ndtr(z)))

    low, high = float(ndtri(LEAST_P)), float(ndtri(MOST_P - 1e-9))
    if at(high) < 0:
        return MOST_P
    return LEAST_P if at(low) >= 0 else float(ndtr(brentq(at, low, high, xtol=tolerance)))
