"""The unadjusted estimator's variance with everyone followed. Covariates can only lower it."""

from dataclasses import dataclass, replace
from math import exp

import numpy as np
from scipy.special import expit, logit

from interlook.errors import PlanError, TooFewData
from interlook.methods.cohort import Cohort
from interlook.methods.incidence import RiskOrRate
from interlook.methods.lagged.effects import LINKS
from interlook.methods.lagged.follow_up import follow_up_of
from interlook.methods.numerics.arrays import Floats
from interlook.methods.numerics.least_squares import is_constant
from interlook.methods.numerics.pivots import TwoProportionScore
from interlook.methods.planning import (
    BlindedEstimate,
    DesignAssumptions,
    Expected,
    PlannedComparison,
    Schedule,
    against_one_control,
    of_one_comparison,
    require_enough,
    stated_variance,
)
from interlook.methods.settings import LaggedSettings

_NEEDS = {"mean-difference": "sd", "proportional-odds": "control_shares"}


def means(settings: LaggedSettings, assumptions: DesignAssumptions) -> Floats:
    return np.array([settings.tested_value(effect) for effect in assumptions.effect])


def expected(
    settings: LaggedSettings, assumptions: DesignAssumptions, schedule: Schedule
) -> Expected:
    """One effect for each active arm, which has `allocation` participants for each control."""
    tested = means(settings, assumptions)
    needed = _NEEDS.get(settings.effect, "control_risk")
    if assumptions.variance is not None or getattr(assumptions, needed) is None:
        return Expected(tested, stated_variance(assumptions, f"{needed} or "), joint=False)
    pairs = np.array([_variances(settings, assumptions, effect) for effect in assumptions.effect])
    covariance = against_one_control(pairs, assumptions.allocation)
    return Expected(tested, covariance, joint=False, comparison=_comparison(settings, assumptions))


def pooled(
    cohort: Cohort, settings: LaggedSettings, assumptions: DesignAssumptions
) -> BlindedEstimate:
    """Of those past their follow-up, since early outcomes can be of another kind."""
    follow_up = follow_up_of(cohort, settings)
    outcomes = follow_up.outcome[follow_up.known & follow_up.due]
    count = require_enough(len(outcomes))
    if settings.effect == "mean-difference":
        return BlindedEstimate.of_sd(float(outcomes.std(ddof=1)), count, assumptions)
    if is_constant(outcomes):
        raise TooFewData("The outcomes do not vary yet.")
    if settings.effect != "proportional-odds":
        return _risk(settings).blinded(assumptions, float(outcomes.mean()), count)
    spread = 1 - float(np.sum((np.bincount(outcomes.astype(int)) / count) ** 3))
    each = np.full((len(assumptions.effect), 2), 3 / spread)
    changes = {"variance": against_one_control(each, assumptions.allocation).tolist()}
    planned = assumptions.control_shares and _ordinal_variance(
        settings, assumptions, assumptions.effect[0]
    )
    return BlindedEstimate(
        "spread over the levels (1 − Σp³)", 3 / planned if planned else None, spread, count, changes
    )


@dataclass(frozen=True, kw_only=True)
class _ScoreTest(PlannedComparison):
    """Two risks, whose test takes its variance under the null hypothesis."""

    settings: LaggedSettings
    assumptions: DesignAssumptions

    def pivot(self, estimate: float, size: float) -> TwoProportionScore:
        control, allocation = self.assumptions.control_risk or 0.0, self.assumptions.allocation
        active = active_risk(self.settings, control, _natural(self.settings, estimate), "design")
        controls = size / (1 + allocation * len(self.assumptions.effect))
        link = LINKS[self.settings.effect]
        return TwoProportionScore(link, (control, active), (controls, controls * allocation))

    def mean_and_sd(self, effect: float, null: float, size: float) -> tuple[float, float]:
        """By the delta method. With unequal arms the SD is far from 1."""
        score, variance = self.pivot(effect, size), 0.0
        for arm, (risk, count) in enumerate(zip(score.risks, score.sizes, strict=True)):
            step = np.eye(2)[arm] * 1e-5 * min(risk, 1 - risk)
            up, down = (
                replace(score, risks=tuple((score.risks + sign * step).tolist())).z(null)
                for sign in (1, -1)
            )
            variance += ((up - down) / (2 * step[arm])) ** 2 * risk * (1 - risk) / count
        return score.z(null), float(variance**0.5)


def _comparison(settings: LaggedSettings, assumptions: DesignAssumptions) -> PlannedComparison:
    def variance_at(estimate: float) -> float:
        variances = _variances(settings, assumptions, _natural(settings, estimate))
        return of_one_comparison(variances, assumptions)

    if settings.small_sample and settings.effect in LINKS:
        return _ScoreTest(variance_at, settings=settings, assumptions=assumptions)
    return PlannedComparison(variance_at, has_t_reference=settings.small_sample)


def _natural(settings: LaggedSettings, estimate: float) -> float:
    return estimate if settings.effect.endswith("difference") else exp(estimate)


def _risk(settings: LaggedSettings) -> RiskOrRate:
    return RiskOrRate("binomial", LINKS[settings.effect])


def _variances(settings: LaggedSettings, assumptions: DesignAssumptions, effect: float) -> Floats:
    """(2,) what one participant on control, and one on the active arm, adds to the variance."""
    if settings.effect == "mean-difference":
        return np.full(2, float(assumptions.sd or 0) ** 2)
    if settings.effect == "proportional-odds":
        return np.full(2, _ordinal_variance(settings, assumptions, effect))
    return _risk(settings).variances(assumptions.control_risk or 0.0, effect)


def active_risk(settings: LaggedSettings, control: float, effect: float, table: str) -> float:
    return _risk(settings).active(control, effect, table)


def _ordinal_variance(
    settings: LaggedSettings, assumptions: DesignAssumptions, odds_ratio: float
) -> float:
    """Whitehead's (1993), from the levels' shares averaged over the arms."""
    control = np.array(assumptions.control_shares)
    if len(control) != len(settings.levels or ()):
        raise PlanError("design.control_shares needs one share for each of analysis.levels.")
    cumulative = np.cumsum(control / control.sum())[:-1]
    active = expit(logit(cumulative) + np.log(odds_ratio))
    mixed = (cumulative + assumptions.allocation * active) / (1 + assumptions.allocation)
    return 3 / (1 - float(np.sum(np.diff(mixed, prepend=0, append=1) ** 3)))
