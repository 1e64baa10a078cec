"""Error spending functions, for alpha and for beta."""

from collections.abc import Callable, Sequence
from math import e, expm1, log1p, sqrt

import numpy as np
from scipy.special import ndtr, ndtri

# How much of a one-sided level may be spent by an information fraction.
SpendingFunction = Callable[[float, float], float]


def obrien_fleming(level: float, fraction: float) -> float:
    """Lan and DeMets's function of the O'Brien–Fleming type."""
    return 2 * float(ndtr(ndtri(level / 2) / sqrt(fraction)))


def pocock(level: float, fraction: float) -> float:
    """Lan and DeMets's function of the Pocock type."""
    return level * log1p((e - 1) * fraction)


def hwang_shih_decani(gamma: float) -> SpendingFunction:
    if gamma == 0:
        return lambda level, fraction: level * fraction
    return lambda level, fraction: level * expm1(-gamma * fraction) / expm1(-gamma)


def kim_demets(rho: float) -> SpendingFunction:
    return lambda level, fraction: level * fraction**rho


def piecewise_linear(looks: Sequence[float], spent: Sequence[float]) -> SpendingFunction:
    """The amounts `spent` by the planned looks, joined for looks that do not come as planned."""
    points = [0, *looks], [0, *np.divide(spent, spent[-1])]
    return lambda level, fraction: level * float(np.interp(fraction, *points))


# By their names in a plan. Each entry takes the function's parameter, which some ignore.
SPENDING_FUNCTIONS: dict[str, Callable[[float], SpendingFunction]] = {
    "spending-obrien-fleming": lambda _: obrien_fleming,
    "spending-pocock": lambda _: pocock,
    "spending-hsd": hwang_shih_decani,
    "spending-power": kim_demets,
}
