"""A design's boundaries on the scale of the effect: the estimates whose Z would reach them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import copysign, sqrt

from scipy.optimize import brentq

from interlook.errors import PlanError
from interlook.methods.planning import PlannedComparison

# Steps of half a standard error, or less at the edge of what is possible.
_MOST_STEPS = 120


@dataclass(frozen=True)
class EffectScale:
    """The looks of a `comparison` at these `fractions` of its `size`, in participants or events.

    If the size `is_precision`, it is 1/SE² instead.
    """

    comparison: PlannedComparison
    fractions: Sequence[float]
    size: float
    is_precision: bool = False

    def estimates(self, bounds: Sequence[float | None], origin: float) -> list[float | None]:
        """For each look, the estimate that lies its bound on Z away from the effect `origin`.

        It is None where there is no bound, or where no possible estimate reaches it.
        """
        return [
            None if z is None else self._estimate(z, fraction, origin)
            for z, fraction in zip(bounds, self.fractions, strict=False)
        ]

    def _estimate(self, z: float, fraction: float, origin: float) -> float | None:
        def excess(estimate: float) -> float:
            return self.comparison.pivot(estimate, self._size(fraction, estimate)).z(origin) - z

        try:
            se = sqrt(self.comparison.variance_at(origin) / self._size(fraction, origin))
        except PlanError:  # With the design's control arm, the margin itself is impossible.
            return None
        return _nearest_root(excess, origin, se / 2)

    def _size(self, fraction: float, estimate: float) -> float:
        if self.is_precision:
            return fraction * self.size * self.comparison.variance_at(estimate)
        return min(fraction / self.comparison.left_by_dropout, 1.0) * self.size


def _nearest_root(rising: Callable[[float], float], start: float, step: float) -> float | None:
    """Wald's Z for a ratio falls again far from the null value, so the search goes outwards."""
    if not (at_start := rising(start)):
        return start
    step = copysign(step, -at_start)
    for _ in range(_MOST_STEPS):
        try:
            if rising(start + step) * at_start <= 0:
                return float(brentq(rising, start, start + step))
            start += step
        except PlanError:  # No active arm can have that effect.
            step /= 2
    return None
