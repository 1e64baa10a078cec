"""The boundary families: Wang–Tsiatis shapes and alpha spending functions."""

from collections.abc import Callable
from dataclasses import dataclass
from math import e, expm1, log1p, sqrt

from scipy.special import ndtr, ndtri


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


def _obrien_fleming(level: float, fraction: float) -> float:
    return 2 * float(ndtr(ndtri(level / 2) / sqrt(fraction)))


def _hwang_shih_decani(gamma: float) -> Spending:
    if gamma == 0:
        return Spending(lambda level, t: level * t)
    return Spending(lambda level, t: level * expm1(-gamma * t) / expm1(-gamma))


# Each entry takes the family's parameter, which some ignore.
FAMILIES: dict[str, Callable[[float], Shape | Spending]] = {
    "pocock": lambda _: Shape(0.5),
    "obrien-fleming": lambda _: Shape(0.0),
    "wang-tsiatis": Shape,
    "spending-obrien-fleming": lambda _: Spending(_obrien_fleming),
    "spending-pocock": lambda _: Spending(lambda level, t: level * log1p((e - 1) * t)),
    "spending-hsd": _hwang_shih_decani,
    "spending-power": lambda rho: Spending(lambda level, t: level * t**rho),
}
