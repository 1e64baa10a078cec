"""Find the rows that send a model's coefficients to infinity, as a site without events does."""

import numpy as np
from scipy.special import expit

from interlook.methods.numerics.arrays import Flags, Floats
from interlook.methods.numerics.least_squares import ColumnSpace

# Newton's method has long settled by then, except that separated rows move on by 1 or more a step.
_STEPS, _STILL_MOVING = 25, 0.1


def separated_rows(design: Floats, outcome: Floats, *, is_share: bool) -> Flags:
    """(N,) whose mean the model can take to 0, or a share's to 1, at no cost to the others."""
    basis, happened = ColumnSpace.of(design).basis, outcome > 0
    predictor = step = np.zeros(len(outcome))
    for _ in range(_STEPS):
        mean = expit(predictor) if is_share else np.exp(np.minimum(predictor, 30.0))
        information = (basis.T * (mean * (1 - mean) if is_share else mean)) @ basis
        step = basis @ np.linalg.lstsq(information, basis.T @ (happened - mean))[0]
        predictor = predictor + step
    return np.abs(step) > _STILL_MOVING
