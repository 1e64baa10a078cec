"""Exact crossing probabilities for independent increments, by recursive quadrature."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import ceil, sqrt

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from interlook.methods.arrays import Floats
from interlook.methods.monitoring.laws import Law

# Looks whose information differs by less than 0.01%, or falls, count as this correlated.
MOST_CORRELATION = 0.99995

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_SPREADS_A_PANEL = 4.0
_WIDEST_PANEL = 2.5
_SMALL_MATRIX = 10_000
_HIGHEST = 38.0  # Beyond this the normal density underflows.
_TOLERANCE = 5e-8
_TINY = float(np.finfo(float).tiny)


@dataclass(frozen=True)
class _Survivors:
    """The paths that have not stopped: probability `mass` (g,) at `nodes` (g,), and their step."""

    law: Law
    nodes: Floats
    mass: Floats
    correlation: float
    spread: float

    def crossing(self, critical: float) -> float:
        centre = self.correlation * self.nodes
        return float(self.mass @ self.law.step_tail(critical, centre, self.spread))

    def density(self, z: Floats) -> Floats:
        if len(z) * len(self.nodes) <= _SMALL_MATRIX:
            centre = self.correlation * self.nodes
            return self.law.step_density(z[:, None], centre, self.spread) @ self.mass
        # Only nodes within reach of each z count, which keeps close looks' fine grids cheap.
        reach, count = self.law.reach * self.spread, len(self.nodes)
        first = self.nodes.searchsorted(self.correlation * z - reach)
        width = int((self.nodes.searchsorted(self.correlation * z + reach) - first).max())
        band = np.minimum(first, count - width)[:, None] + np.arange(width)
        step = self.law.step_density(z[:, None], self.correlation * self.nodes[band], self.spread)
        return np.asarray(np.einsum("ij,ij->i", step, self.mass[band]))


def crossings(law: Law, information: Sequence[float], critical: Sequence[float]) -> list[float]:
    """The null probability of crossing first at each look."""
    steps = zip(_survivors(law, information, critical), critical[1:], strict=True)
    return [law.tail(critical[0]), *(paths.crossing(value) for paths, value in steps)]


def critical_value(
    law: Law, information: Sequence[float], used: Sequence[float], spend: float
) -> float:
    """The last look's critical value that spends `spend`, after the `used` ones of the others."""
    highest = law.quantile(spend)
    if not used:
        return highest
    paths = _survivors(law, information, used)[-1]
    stopped_at_most = min(sum(map(law.tail, used)) + spend, 0.999)
    return solve_for_probability(paths.crossing, spend, law.quantile(stopped_at_most), highest)


def solve_for_probability(
    probability: Callable[[float], float], target: float, low: float, high: float
) -> float:
    """Where a falling `probability` meets `target`, known to lie between `low` and `high`."""

    goal = ndtri(target)

    def excess(value: float) -> float:
        # On the normal scale the curve is nearly straight, so few steps are needed.
        gap = float(ndtri(min(max(probability(value), _TINY), 0.9999)) - goal)
        return gap if abs(gap) > _TOLERANCE else 0.0

    # The margin keeps the root inside the bracket despite the quadrature's own error.
    return float(brentq(excess, low - 1e-3 * abs(low) - 1e-6, high * 1.001 + 1e-6))


def _survivors(
    law: Law, information: Sequence[float], critical: Sequence[float]
) -> list[_Survivors]:
    """The paths still going after each look but the last."""
    survivors: list[_Survivors] = []
    density, last_spread = law.density, 1.0
    for (now, then), value in zip(pairwise(information), critical, strict=False):
        correlation = min(sqrt(now / then), MOST_CORRELATION)
        spread = sqrt(1 - correlation**2)
        panel = min(_SPREADS_A_PANEL * min(last_spread, spread), _WIDEST_PANEL)
        highest = min(value, _HIGHEST)
        nodes, weights = _grid(law.lowest(highest), highest, panel)
        survivors.append(_Survivors(law, nodes, weights * density(nodes), correlation, spread))
        density, last_spread = survivors[-1].density, spread
    return survivors


def _grid(low: float, high: float, widest_panel: float) -> tuple[Floats, Floats]:
    """Nodes and weights of Gauss–Legendre rules on equal panels."""
    nodes, weights = _unit_grid(ceil((high - low) / widest_panel))
    return low + (high - low) * nodes, (high - low) * weights


@lru_cache(maxsize=128)
def _unit_grid(panels: int) -> tuple[Floats, Floats]:
    nodes = (np.arange(panels)[:, None] + (_NODES + 1) / 2).ravel()
    return nodes / panels, np.tile(_WEIGHTS, panels) / (2 * panels)
