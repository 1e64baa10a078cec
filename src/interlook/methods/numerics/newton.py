"""Newton's method for a concave objective."""

from collections.abc import Callable

import numpy as np

from interlook.errors import TooFewData
from interlook.methods.numerics.arrays import Floats

_MOST_STEPS = 200
_LONGEST_STEP = 2.0
_TOLERANCE = 1e-11


def maximise(
    objective: Callable[[Floats], float],
    derivatives: Callable[[Floats], tuple[Floats, Floats]],
    start: Floats,
) -> Floats:
    """`derivatives` gives the score (p,) and the information (p, p); −inf marks the infeasible."""
    point, height = start, objective(start)
    for _ in range(_MOST_STEPS):
        score, information = derivatives(point)
        step = np.linalg.solve(information, score)
        length = np.abs(step).max()
        if length < _TOLERANCE:
            return point
        step *= min(1.0, _LONGEST_STEP / length)
        while (reached := objective(point + step)) < height - _TOLERANCE * (1 + abs(height)):
            step /= 2
        point, height = point + step, reached
    raise TooFewData("The fit did not converge: the outcomes barely overlap between the arms.")
