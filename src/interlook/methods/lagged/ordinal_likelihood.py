"""Maximum likelihood for proportional odds with the arm as the only covariate.

The data reduce to a table of 2 arms by J levels, so a fit takes no longer for a larger trial.
"""

from functools import cache

import numpy as np
from scipy.special import expit

from interlook.methods.lagged.effects import (
    WeightedSample,
    cutpoint_logits,
    level_table,
    no_effect_start,
)
from interlook.methods.numerics.arrays import Floats
from interlook.methods.numerics.newton import maximise


def fit_ordinal(sample: WeightedSample) -> tuple[float, float, Floats]:
    """β, its variance from the observed information, and its influence rows (n,)."""
    levels, table = level_table(sample)

    def log_likelihood(parameters: Floats) -> float:
        chance = _by_level(expit(cutpoint_logits(parameters)), top=1.0)
        return float((table * np.log(chance)).sum()) if (chance > 0).all() else -np.inf

    def derivatives(parameters: Floats) -> tuple[Floats, Floats]:
        scores, information = _cell_derivatives(parameters)
        return np.tensordot(table, scores), np.tensordot(table, information)

    solution = maximise(log_likelihood, derivatives, no_effect_start(table))
    scores, information = _cell_derivatives(solution)
    bread = np.linalg.inv(np.tensordot(table, information))[-1]
    cell = sample.active.astype(int), np.searchsorted(levels, sample.outcome)
    return float(solution[-1]), float(bread[-1]), (scores @ bread)[cell]


def _cell_derivatives(parameters: Floats) -> tuple[Floats, Floats]:
    """The score (2, J, J) and information (2, J, J, J) of one participant in each cell."""
    design, outer = _design(len(parameters) - 1)
    cumulative = expit(cutpoint_logits(parameters))
    slope = cumulative * (1 - cumulative)
    bend = slope * (1 - 2 * cumulative)
    chance = _by_level(cumulative, top=1.0)[..., None]
    scores = _by_level(slope[..., None] * design) / chance
    curvature = _by_level(bend[..., None, None] * outer) / chance[..., None]
    return scores, scores[..., None] * scores[..., None, :] - curvature


@cache
def _design(cutpoints: int) -> tuple[Floats, Floats]:
    """Each arm's and cutpoint's row (2, J − 1, J), and its outer product with itself."""
    design = np.stack([np.c_[np.eye(cutpoints), np.full(cutpoints, arm)] for arm in (0, 1)])
    return design, design[..., None] * design[..., None, :]


def _by_level(at_cutpoints: Floats, top: float = 0.0) -> Floats:
    """Differences along the cutpoints, from 0 below the first to `top` above the last."""
    levels = np.concatenate([at_cutpoints, np.full_like(at_cutpoints[:, :1], top)], axis=1)
    levels[:, 1:] -= at_cutpoints
    return levels
