"""Which of several arms or regimes a Z statistic belongs to."""

import numpy as np

from interlook.methods.contract import furthest
from interlook.methods.numerics.pivots import pivot_of
from interlook.schemas.stored.results import Results


def leading(results: Results) -> str | None:
    """None for a test of one quantity, or a chi-square."""
    quantities = results.test.quantities
    if results.test.scale != "z" or len(quantities) == 1:
        return None
    z = np.array([pivot_of(fit).z() for fit in quantities.values()])
    return list(quantities)[furthest(z, results.alternative)]


def of_leading(results: Results) -> str:
    """Words to follow the statistic."""
    return f" for {name}" if (name := leading(results)) else ""
