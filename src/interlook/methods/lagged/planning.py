"""The unadjusted estimator's variance with everyone followed. Covariates can only lower it."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from interlook.errors import PlanError, TooFewData
from interlook.methods.cohort import Cohort
from interlook.methods.lagged.effects import LINKS, slope_of
from interlook.methods.lagged.follow_up import follow_up_of
from interlook.methods.numerics.arrays import Floats
from interlook.methods.numerics.least_squares import is_constant
from interlook.methods.planning import (
    BlindedEstimate,
    DesignAssumptions,
    Expected,
    Schedule,
    against_one_control,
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
    return Expected(tested, against_one_control(pairs, assumptions.allocation), joint=False)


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
        return _pooled_risk(settings, assumptions, float(outcomes.mean()), count)
    spread = 1 - float(np.sum((np.bincount(outcomes.astype(int)) / count) ** 3))
    each = np.full((len(assumptions.effect), 2), 3 / spread)
    changes = {"variance": against_one_control(each, assumptions.allocation).tolist()}
    planned = assumptions.control_shares and _ordinal_variance(
        settings, assumptions, assumptions.effect[0]
    )
    return BlindedEstimate(
        "spread over the levels (1 − Σp³)", 3 / planned if planned else None, spread, count, changes
    )


def _pooled_risk(
    settings: LaggedSettings, assumptions: DesignAssumptions, seen: float, count: int
) -> BlindedEstimate:
    """The control's risk is that which, with the design's effect, would give the one seen."""

    def overall(control: float) -> float:
        actives = [_with_effect(settings, control, effect) for effect in assumptions.effect]
        return float(
            np.average([control, *actives], weights=[1, *[assumptions.allocation] * len(actives)])
        )

    if not overall(0) < seen < overall(1):
        raise PlanError("The design's effect is impossible with the risk seen.")
    changes = {"control_risk": brentq(lambda risk: overall(risk) - seen, 0, 1), "variance": None}
    planned = assumptions.control_risk and overall(assumptions.control_risk)
    return BlindedEstimate("risk", planned, seen, count, changes)


def _with_effect(settings: LaggedSettings, control: float, effect: float) -> float:
    if settings.effect == "odds-ratio":
        return control * effect / (1 - control + control * effect)
    return control * effect if settings.effect == "risk-ratio" else control + effect


def _variances(
    settings: LaggedSettings, assumptions: DesignAssumptions, effect: float
) -> tuple[float, float]:
    """What one participant on control, and one on the active arm, adds to the variance."""
    if settings.effect == "mean-difference":
        return (float(assumptions.sd or 0) ** 2,) * 2
    if settings.effect == "proportional-odds":
        return (_ordinal_variance(settings, assumptions, effect),) * 2
    control = assumptions.control_risk or 0.0
    active = active_risk(settings, control, effect, "design")
    risk = np.array([control, active])
    first, second = risk * (1 - risk) / slope_of(LINKS[settings.effect], risk) ** 2
    return first, second


def active_risk(settings: LaggedSettings, control: float, effect: float, table: str) -> float:
    active = _with_effect(settings, control, effect)
    if not 0 < active < 1:
        raise PlanError(f"{table}: that effect makes the active arm's risk {active:g}. Correct it.")
    return active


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
