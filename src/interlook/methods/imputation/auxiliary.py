"""Tell an auxiliary column that restates the outcome from one that helps to predict it.

A change from baseline, a responder flag or a value carried forward predicts the observed outcomes
perfectly. Where the outcome is missing it holds nothing new, yet the imputed values would copy it.
"""

import numpy as np

from interlook.methods.numerics.arrays import Floats

# So many agreements without an exception are no accident.
_AGREEMENTS = 15
# The share of a summary's variance that rounding may leave unexplained.
_ROUNDING = 0.002


def restates_each_visit(column: Floats, outcome: Floats) -> bool:
    """Whether the `column` only moves with the `outcome`, and has no values of its own at its gaps.

    Both are (n, T).
    """
    both = ~(np.isnan(column) | np.isnan(outcome))
    owner = np.nonzero(both)[0]
    steps, moves = (np.sign(np.diff(own[both]))[np.diff(owner) == 0] for own in (column, outcome))
    # A step without a move, or against the others, is information that the outcome lacks.
    agreement = (steps * moves)[steps != 0]
    if len(agreement) < _AGREEMENTS or abs(agreement.sum()) < len(agreement):
        return False
    at_gaps = np.isnan(outcome) & ~np.isnan(column)
    # A value that is carried forward repeats the one before; a default repeats everyone's.
    repeats = np.c_[np.zeros(len(column), dtype=bool), np.diff(column, axis=1) == 0]
    for_all = np.unique(column[at_gaps], return_counts=True)[1].max(initial=0)
    return bool(max(repeats[at_gaps].sum(), for_all) >= at_gaps.sum() / 2)


def restates_a_summary(column: Floats, outcome: Floats, covariates: Floats) -> bool:
    """Whether a participant's `column` (n,) follows from the `outcome` (n, T) at the visits.

    That is so for their last or their mean outcome, or its change from a covariate (n, p).
    """
    seen = ~np.isnan(outcome)
    last = outcome[np.arange(len(outcome)), (seen * np.arange(seen.shape[1])).argmax(axis=1)]
    mean = np.nansum(outcome, axis=1) / seen.sum(axis=1).clip(1)
    extremes = np.fmin.reduce(outcome, axis=1), np.fmax.reduce(outcome, axis=1)
    summaries = np.column_stack([last, mean, *extremes, outcome[:, 0]])
    rows = ~np.isnan(np.c_[column, summaries, covariates]).any(axis=1)
    if rows.sum() < _AGREEMENTS + covariates.shape[1] + summaries.shape[1]:
        return False

    def unexplained(terms: Floats) -> float:
        design = np.c_[np.ones(len(terms)), terms][rows]
        return float(np.var(column[rows] - design @ np.linalg.lstsq(design, column[rows])[0]))

    # Neither a copy of the covariates nor one of the first visit, which is a baseline, does harm.
    baseline = unexplained(np.c_[covariates, summaries[:, -1]])
    is_a_baseline = baseline <= _ROUNDING * np.var(column[rows])
    return not is_a_baseline and unexplained(np.c_[covariates, summaries]) < _ROUNDING * baseline
