"""The unadjusted estimator's variance with everyone followed. Covariates can only lower it."""

import numpy as np
from scipy.special import expit, logit

from interlook.errors import PlanError
from interlook.methods.lagged.effects import LINKS, slope_of
from interlook.methods.lagged.settings import Settings
from interlook.methods.numerics.arrays import Floats
from interlook.methods.planning import (
    Assumptions,
    Expected,
    Schedule,
    against_one_control,
    stated_variance,
)

_NEEDS = {"mean-difference": "sd", "proportional-odds": "control_shares"}


def means(settings: Settings, assumptions: Assumptions) -> Floats:
    return np.array([settings.tested_value(effect) for effect in assumptions.effect])


def expected(settings: Settings, assumptions: Assumptions, schedule: Schedule) -> Expected:
    """One effect for each active arm, which has `allocation` participants for each control."""
    tested = means(settings, assumptions)
    needed = _NEEDS.get(settings.effect, "control_risk")
    if assumptions.variance is not None or getattr(assumptions, needed) is None:
        return Expected(tested, stated_variance(assumptions, f"{needed} or "), joint=False)
    pairs = np.array([_variances(settings, assumptions, effect) for effect in assumptions.effect])
    return Expected(tested, against_one_control(pairs, assumptions.allocation), joint=False)


def _variances(settings: Settings, assumptions: Assumptions, effect: float) -> tuple[float, float]:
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


def active_risk(settings: Settings, control: float, effect: float, table: str) -> float:
    active = {
        "risk-difference": control + effect,
        "risk-ratio": control * effect,
        "odds-ratio": control * effect / (1 - control + control * effect),
    }[settings.effect]
    if not 0 < active < 1:
        raise PlanError(f"{table}: that effect makes the active arm's risk {active:g}. Correct it.")
    return active


def _ordinal_variance(settings: Settings, assumptions: Assumptions, odds_ratio: float) -> float:
    """Whitehead's (1993), from the levels' shares averaged over the arms."""
    control = np.array(assumptions.control_shares)
    if len(control) != len(settings.levels or ()):
        raise PlanError("design.control_shares needs one share for each of analysis.levels.")
    cumulative = np.cumsum(control / control.sum())[:-1]
    active = expit(logit(cumulative) + np.log(odds_ratio))
    mixed = (cumulative + assumptions.allocation * active) / (1 + assumptions.allocation)
    return 3 / (1 - float(np.sum(np.diff(mixed, prepend=0, append=1) ** 3)))
