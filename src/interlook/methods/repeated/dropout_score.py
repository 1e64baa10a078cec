"""The score test that dropout is unrelated to the outcome before it."""

import numpy as np
from scipy.special import chdtrc

from interlook.methods.numerics.arrays import Flags, Floats, Integers


def dropout_p_value(last: Floats, left: Flags, arm: Integers, visit: Integers) -> float | None:
    """Compare the `last` outcomes of those who `left` and who stayed, at each `arm` and `visit`.

    All are (N,), with a row for each visit that someone could have missed. As in the log-rank
    test, each arm has one score. None if no arm has anything to compare.
    """
    cell = np.unique(arm * (visit.max() + 1) + visit, return_inverse=True)[1]
    mean, share = ((np.bincount(cell, own) / np.bincount(cell))[cell] for own in (last, left))
    score = np.bincount(arm, (last - mean) * left)
    variance = np.bincount(arm, (last - mean) ** 2 * share * (1 - share))
    if not (varies := variance > 1e-20 * (last @ last)).any():
        return None
    return float(chdtrc(varies.sum(), (score[varies] ** 2 / variance[varies]).sum()))
