"""How a column's mean and variance follow from its linear predictor, by kind of column."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from interlook.methods.numerics.arrays import Floats

# The mean of a count or a positive outcome is a line down to about this share of its average.
_BEND = 0.25


@dataclass(frozen=True)
class ColumnFamily:
    """The link and the variance function of a column that is imputed.

    `slope` is dμ/dη, and like `variance` a function of the mean.

    `prior` is the precision of a standardised slope. Without `dispersed`, the variance is known.
    """

    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    variance: Callable[[Floats], Floats]
    prior: float
    dispersed: bool = True


def _softplus(predictor: Floats) -> Floats:
    """A line that bends to stay above 0. An exponential would overshoot beyond the data."""
    return _BEND * np.logaddexp(0.0, np.maximum((1 + predictor) / _BEND, -25.0))


def _softplus_slope(mean: Floats) -> Floats:
    return -np.expm1(-mean / _BEND)


def _spread(chance: Floats) -> Floats:
    return np.maximum(chance * (1 - chance), 1e-12)


COLUMN_FAMILIES = {
    "continuous": ColumnFamily(np.positive, np.ones_like, np.ones_like, 1e-5),
    # These priors keep a fit finite under separation.
    "binary": ColumnFamily(expit, _spread, _spread, 0.16, dispersed=False),
    "count": ColumnFamily(_softplus, _softplus_slope, np.positive, 0.16),
    "positive": ColumnFamily(_softplus, _softplus_slope, np.square, 0.16),
}
