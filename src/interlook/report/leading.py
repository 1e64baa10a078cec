"""Which of several arms or regimes a Z statistic belongs to."""

import numpy as np

from interlook.methods.estimates import furthest
from interlook.methods.numerics.pivots import pivot_of
from interlook.schemas.stored.estimates import StatisticResult


def leading(test: StatisticResult, alternative: str) -> str | None:
    """None for a test of one quantity, or a chi-square."""
    quantities = test.quantities
    if test.scale != "z" or len(quantities) == 1:
        return None
    z = np.array([pivot_of(fit).z() for fit in quantities.values()])
    return list(quantities)[furthest(z, alternative)]


def of_leading(test: StatisticResult, alternative: str) -> str:
    """Words to follow the statistic."""
    return f" for {name}" if (name := leading(test, alternative)) else ""
