"""A regime with few events has a sandwich variance that is too small, and with none it has none."""

import numpy as np

from interlook.methods.numerics.arrays import Flags, Floats
from interlook.methods.numerics.proportions import FEW_EVENTS
from interlook.methods.smart.settings import SmartSettings


def thin_regimes(outcome: Floats, weights: Floats, settings: SmartSettings) -> Flags:
    """(R,) from the completers' `outcome` (n,) and `weights` (n, R). Only events can be few."""
    if not np.isin(outcome, (0, 1)).all():
        return np.zeros(weights.shape[1], dtype=bool)
    events, completers = outcome @ (weights > 0), (weights > 0).sum(axis=0)
    return np.minimum(events, completers - events) < (FEW_EVENTS if settings.small_sample else 1)


def with_least_variance(
    influence: Floats, outcome: Floats, weights: Floats, thin: Flags, settings: SmartSettings
) -> Floats:
    """The completers' rows (n, R), with a `thin` regime's variance at least that of a share.

    That share is the risk in all regimes together or, if nearer ½, the value to beat.
    """
    risks = [(outcome.sum() + 0.5) / (len(outcome) + 1)]
    risks += [settings.null_value] * (settings.control_value is not None)
    shares = weights / weights.sum(axis=0)
    unit = np.square(shares).sum(axis=0)
    lacking = max(risk * (1 - risk) for risk in risks) - np.square(influence).sum(axis=0) / unit
    # Rows that follow the weights are all but orthogonal to the others, and shared as paths are.
    return influence + shares * np.sqrt(np.maximum(lacking, 0.0)) * thin
