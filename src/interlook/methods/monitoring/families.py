"""The boundary families: Wang–Tsiatis shapes, alpha spending functions, and a constant z."""

from collections.abc import Callable
from dataclasses import dataclass
from math import e, expm1, log1p, sqrt

import numpy as np
from scipy.special import ndtr, ndtri

from interlook.methods.monitoring.settings import Settings


@dataclass(frozen=True)
class Shape:
    """Critical values c × t^(delta − ½) on the z scale."""

    delta: float

    def __call__(self, fraction: float) -> float:
        return float(fraction ** (self.delta - 0.5))


@dataclass(frozen=True)
class Spending:
    """`spent(a, t)` is how much of a one-sided level a may be spent by the fraction t."""

    spent: Callable[[float, float], float]


@dataclass(frozen=True)
class Constant:
    """Haybittle and Peto's: this `z` at every interim look."""

    z: float


def _obrien_fleming(level: float, fraction: float) -> float:
    return 2 * float(ndtr(ndtri(level / 2) / sqrt(fraction)))


def _hwang_shih_decani(gamma: float) -> Spending:
    if gamma == 0:
        return Spending(lambda level, t: level * t)
    return Spending(lambda level, t: level * expm1(-gamma * t) / expm1(-gamma))


# Each entry takes the family's parameter, which some ignore.
FAMILIES: dict[str, Callable[[float], Shape | Spending | Constant]] = {
    "pocock": lambda _: Shape(0.5),
    "obrien-fleming": lambda _: Shape(0.0),
    "wang-tsiatis": Shape,
    "spending-obrien-fleming": lambda _: Spending(_obrien_fleming),
    "spending-pocock": lambda _: Spending(lambda level, t: level * log1p((e - 1) * t)),
    "spending-hsd": _hwang_shih_decani,
    "spending-power": lambda rho: Spending(lambda level, t: level * t**rho),
    "haybittle-peto": Constant,
}


def family_of(settings: Settings) -> Shape | Spending | Constant:
    """Given amounts are joined by straight lines, for looks that do not come as planned."""
    if not settings.spent:
        return FAMILIES[settings.boundary](settings.parameter)
    points = [0, *settings.looks], [0, *np.divide(settings.spent, settings.spent[-1])]
    return Spending(lambda level, t: level * float(np.interp(t, *points)))
