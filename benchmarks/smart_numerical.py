"""A plain, slow version of the SMART estimator, whose sandwich is differentiated numerically.

A participant's influence row is the derivative of the estimates by that participant's case
weight. It shares with the product only the placing of participants, their times and the models'
columns.
"""

from collections.abc import Callable

import numpy as np
import statsmodels.api as sm

from interlook.methods.numerics.arrays import Floats
from interlook.methods.smart.follow_up import StageFollowUp
from interlook.methods.smart.values import SmartSample


def _outlasting(start, end, is_censored, fitted, case):
    chance = np.ones(len(case))
    for time in np.unique(end[is_censored & fitted]):
        outlasts = (start <= time) & (end > time)
        left = case[outlasts & fitted].sum()
        if left:
            chance[outlasts] *= left / (left + case[is_censored & fitted & (end == time)].sum())
    return chance


def chance_of_being_seen(stage: StageFollowUp, case: Floats) -> Floats:
    chance, passed, due = np.ones(len(case)), stage.passed, stage.is_due
    end = np.where(passed, np.minimum(stage.end, stage.usual_end), stage.enrolled_for)
    for ends in (False, True):
        alike = stage.stage.reached & (stage.stage.ends == ends)
        chance[alike] = _outlasting(stage.start, end, ~passed, alike, case)[alike]
    in_stage = np.where(passed, (end - stage.start).round(9), stage.time_to_dropout)
    for path in np.unique(stage.path[due]):
        alike = stage.stage.reached & (stage.path == path)
        chance[alike] *= _outlasting(-np.inf, in_stage, ~passed, alike & due, case)[alike]
        if stage.dropout_fit and (alike & due & passed).any():
            chance[alike] *= case[alike & due].sum() / case[alike & due & passed].sum()
    if stage.dropout_fit:
        terms, family = stage.dropout_design, sm.families.Binomial()
        fit = sm.GLM(passed[due] * 1.0, terms[due], family, var_weights=case[due]).fit(tol=1e-13)
        chance *= fit.predict(terms)
    return chance


def weighted_values(sample: SmartSample, case: Floats, *, augmented: bool = True) -> Floats:
    """iaipw; or, for a sample of completers, aipw."""
    stages, y, everyone = sample.stages, sample.outcome, np.arange(len(case))
    factors, in_models = [], []
    for k, stage in enumerate(stages):
        seen = sample.passed(k) * 1.0
        if sample.follow_up:
            seen /= chance_of_being_seen(sample.follow_up[k], case)
        chance = np.ones(len(case))
        kinds = (x[stage.reached] for x in (stage.cell, stage.stratum, stage.given))
        for cell, stratum, given in set(zip(*kinds, strict=True)):
            alike = stage.reached & (stage.cell == cell) & (stage.stratum == stratum)
            own = alike & (stage.given == given)
            chance[own] = case[own].sum() / case[alike].sum()
        factors.append(seen / np.where(np.isnan(stage.probability), chance, stage.probability))
        in_models.append(case * (seen if sample.is_weighted_in_time(k) else seen > 0))
    values = []
    for regime in range(stages[0].follows.shape[1]):
        predicted, latest = {}, y.copy()
        for k in reversed(range(len(stages))):
            stage, design, root = stages[k], sample.designs[k], np.sqrt(in_models[k])
            response = y
            if k + 1 < len(stages):
                response = np.where(stages[k + 1].single, latest, predicted[k + 1])
                response = np.where(stage.has_outcome, y, response)
            fitted_on = design[stage.given, everyone] * root[:, None]
            beta = np.linalg.lstsq(fitted_on, response * root, rcond=1e-10)[0]
            predicted[k] = augmented * design[stage.advised[:, regime], everyone] @ beta
            latest = np.where(stage.reached & (root == 0), predicted[k], latest)
        weight, total = np.ones(len(case)), np.zeros(len(case))
        for k, stage in enumerate(stages):
            after = weight * stage.follows[:, regime] * factors[k]
            total += (weight - after) * predicted[k] + after * stage.has_outcome * y
            weight = after * ~stage.has_outcome
        values.append(np.average(total, weights=case))
    return np.array(values)


def completers_values(sample: SmartSample, case: Floats) -> Floats:
    """aipw, with each completer weighted by the inverse chance of being one."""
    for stage, chance in [(s, chance_of_being_seen(s, case)) for s in sample.follow_up]:
        case = case / np.where(stage.passed, chance, 1.0)
    return weighted_values(sample.completers(), case[sample.known])


def numerical_influence(values: Callable[[Floats], Floats], n: int, step: float = 1e-4) -> Floats:
    """(n, R) the derivatives of the `values` by each of the n case weights."""
    nudges = step * np.eye(n)
    return np.array([(values(1 + nudge) - values(1 - nudge)) / (2 * step) for nudge in nudges])
