"""Summaries of replicates, each with its Monte Carlo standard error. NaN is left out."""

from typing import Any

import numpy as np

from interlook.methods.numerics.arrays import Floats
from interlook.schemas.stored.characteristics import SimulatedFigure


def mean(values: Any) -> SimulatedFigure:
    """Of numbers or, as a share, of flags."""
    known = _known(values)
    return SimulatedFigure(value=known.mean(), error=known.std() / np.sqrt(len(known)))


def deviation(values: Any) -> SimulatedFigure:
    """By the delta method, which assumes no normality."""
    known = _known(values)
    sd, squares = known.std(ddof=1), mean(np.square(known - known.mean()))
    return SimulatedFigure(value=sd, error=squares.error / (2 * sd) if sd else 0.0)


def ratio_of_means(above: Floats, below: Floats) -> SimulatedFigure:
    both = ~np.isnan(above + below)
    ratio = above[both].mean() / below[both].mean()
    return SimulatedFigure(
        value=ratio, error=mean(above - ratio * below).error / below[both].mean()
    )


def _known(values: Any) -> Floats:
    numbers = np.asarray(values, dtype=float)
    return numbers[~np.isnan(numbers)]
