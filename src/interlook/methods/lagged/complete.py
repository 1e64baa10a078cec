"""The usual analysis, of those who entered at least the full follow-up before the cutoff."""

from dataclasses import replace

import numpy as np

from interlook.errors import TooFewData
from interlook.methods.common.fit import ArmEffect
from interlook.methods.lagged.conditional import conditional_effect
from interlook.methods.lagged.effects import EFFECTS, LINKS, WeightedSample
from interlook.methods.lagged.follow_up import FollowUp
from interlook.methods.lagged.ordinal_likelihood import fit_ordinal
from interlook.methods.lagged.settings import EffectSettings
from interlook.methods.lagged.unvarying import unvarying_fit
from interlook.methods.lagged.weighted import Weighted, weighted_sample
from interlook.methods.numerics.arrays import Flags, Floats
from interlook.methods.numerics.least_squares import is_constant


def complete_case(
    follow_up: FollowUp, active: Flags, settings: EffectSettings, edition: int, given: Floats | None
) -> ArmEffect:
    """`given` holds the terms on which the effect is conditional."""
    due, influence = follow_up.due, np.zeros(len(active))
    own, active, given = follow_up.among(due), active[due], None if given is None else given[due]
    if min(np.count_nonzero(own.known & arm) for arm in (active, ~active)) < 2:
        raise TooFewData("Fewer than two participants in an arm have completed follow-up.")
    fit = unvarying_fit(own, active, settings.effect, edition)
    if fit is None:
        fit = _usual(own, active, settings.effect, edition, given)
        if settings.small_sample and settings.effect in LINKS:
            scored = Weighted(own, active, settings.effect, True, edition, given).ipw()
            fit = replace(fit, score=scored.score)
    influence[due] = fit.rows
    return replace(fit, influence=influence)


def _usual(
    own: FollowUp, active: Flags, effect: str, edition: int, given: Floats | None
) -> ArmEffect:
    known, weight = own.known, weighted_sample(own, active)[0].weight
    if not all(is_constant(weight[known & arm]) for arm in (active, ~active)):
        # To drop the lost and keep the early events would overstate the risk.
        return Weighted(own, active, effect, False, edition, given).ipw()
    n = int(known.sum())
    sample, influence = (
        WeightedSample(own.outcome[known], active[known], np.ones(n)),
        np.zeros(len(known)),
    )
    if given is None and effect == "proportional-odds":
        beta, variance, influence[known] = fit_ordinal(sample)
        return ArmEffect(beta, variance, influence, effective_n=n)
    fit = (
        EFFECTS[effect](sample)
        if given is None
        else conditional_effect(sample, effect, given[known])
    )
    influence[known] = fit.influence(fit.beta) / n
    if (variance := float(influence @ influence)) < 1e-20 * sample.outcome.var():
        raise TooFewData("The covariates fit the completers' outcomes exactly.")
    if given is None and effect == "mean-difference":
        variance = _pooled_variance(sample)
    return ArmEffect(fit.beta, variance, influence, effective_n=n, findings=fit.findings)


def _pooled_variance(sample: WeightedSample) -> float:
    """The variance of a difference in means as in the two-sample t test."""
    control, active = sample.means()
    residual = sample.outcome - np.where(sample.active, active, control)
    n = len(residual)
    return float(residual @ residual) / (n - 2) / (n * sample.share * (1 - sample.share))
