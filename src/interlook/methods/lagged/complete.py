"""The usual analysis, of those who entered at least the full follow-up before the cutoff."""

import numpy as np

from interlook.errors import DataError
from interlook.methods.arrays import Flags, Floats
from interlook.methods.lagged.conditional import conditional_effect
from interlook.methods.lagged.effects import EFFECTS, WAIT, Sample
from interlook.methods.lagged.fit import Fit, require_variation
from interlook.methods.lagged.follow_up import FollowUp
from interlook.methods.lagged.ordinal_likelihood import fit_ordinal


def complete_case(
    follow_up: FollowUp, active: Flags, effect: str, conditional_on: Floats | None
) -> Fit:
    included = follow_up.due & follow_up.known
    n, on_active = int(included.sum()), int(active[included].sum())
    if min(on_active, n - on_active) < 2:
        raise DataError(f"Fewer than two participants in an arm have completed follow-up. {WAIT}")
    sample = Sample(follow_up.outcome[included], active[included], np.ones(n))
    require_variation(sample)
    rows: Floats
    if conditional_on is not None:
        fit = conditional_effect(sample, effect, conditional_on[included])
        beta, rows = fit.beta, fit.influence(fit.beta) / n
        if (variance := float(rows @ rows)) < 1e-20 * sample.outcome.var():
            raise DataError(f"The covariates fit the completers' outcomes exactly. {WAIT}")
    elif effect == "proportional-odds":
        beta, variance, rows = fit_ordinal(sample)
    else:
        fit = EFFECTS[effect](sample)
        beta, rows = fit.beta, fit.influence(fit.beta) / n
        variance = _pooled_variance(sample) if effect == "mean-difference" else float(rows @ rows)
    influence = np.zeros(len(active))
    influence[included] = rows
    return Fit(beta, variance, influence, effective_n=n)


def _pooled_variance(sample: Sample) -> float:
    """The variance of a difference in means as in the two-sample t test."""
    control, active = sample.means()
    residual = sample.outcome - np.where(sample.active, active, control)
    n = len(residual)
    return float(residual @ residual) / (n - 2) / (n * sample.share * (1 - sample.share))
