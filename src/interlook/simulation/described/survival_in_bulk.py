"""The looks of many two-arm trials of a hazard ratio, taken at once by a real look's estimators."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from interlook.methods.cohort import elapsed, followed_until, has_occurred
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.numerics.formulas import design
from interlook.methods.numerics.least_squares import centred
from interlook.methods.numerics.pivots import Z_95
from interlook.methods.records import Records
from interlook.methods.survival.adjustment import Adjustment, winsorised
from interlook.methods.survival.competing_loss import share_with_an_event
from interlook.methods.survival.hazard_ratio import unit_sized
from interlook.methods.survival.logrank import HazardRatios, LogRank
from interlook.methods.survival.risk_sets import RiskSets
from interlook.schemas.plan.survival import SurvivalAnalysis
from interlook.simulation.replicates import Replicates
from interlook.simulation.scenario import Scenario


class Drawn(NamedTuple):
    """One trial's (n,) arrays, or many trials' (B, n). `dates` are the events'."""

    entry: Floats
    arm: Integers
    stratum: Integers
    columns: Mapping[str, Any]
    dates: Floats
    last_contact: Floats
    cutoffs: Floats


def look_at_all(scenario: Scenario, drawn: Drawn) -> tuple[Replicates, Integers, Flags]:
    """The fits, and each look's events (B, K); and the trials none of whose looks is odd."""
    settings, kept = scenario.plan.analysis, scenario.blank(*drawn.cutoffs.shape)
    assert isinstance(settings, SurvivalAnalysis)
    sizes = np.zeros(drawn.cutoffs.shape, dtype=np.intp)
    if (terms := _terms(settings, drawn)) is None:
        return kept, sizes, np.zeros(len(kept), dtype=bool)
    is_plain = np.ones(len(kept), dtype=bool)
    can_fall_short = any(isinstance(rules.futility, float) for rules in scenario.monitoring)
    for look, cutoff in enumerate(drawn.cutoffs.T[..., None]):
        kept.time[:, look] = cutoff[:, 0] - scenario.start
        kept.enrolled[:, look] = has_occurred(drawn.entry, cutoff).sum(axis=1)
        some = np.s_[..., : max(int(kept.enrolled[:, look].max()), 1)]
        enrolled = np.arange(drawn.entry[some].shape[1]) < kept.enrolled[:, look, None]
        event, active = has_occurred(drawn.dates[some], cutoff), drawn.arm[some] == 1
        # A drawn participant's last contact is their event, if they have one.
        time = elapsed(followed_until(drawn.last_contact[some], cutoff), drawn.entry[some])
        time[~enrolled], stratum, sizes[:, look] = -np.inf, drawn.stratum[some], event.sum(axis=1)
        logrank = LogRank(RiskSets.of(time, event, active, stratum), settings)
        # A look at which everyone has had the event is final, whatever its information.
        is_plain &= logrank.is_informed & (sizes[:, look] < drawn.entry.shape[1])
        if can_fall_short:  # Such a trial's futility bound needs a real look's forecast.
            is_silent = enrolled & ~event & (drawn.last_contact[some] < cutoff)
            events = drawn.entry.shape[1] * share_with_an_event(time, event, is_silent)
            is_plain &= ~is_silent.any(axis=1) | (events >= (scenario.plan.max_events or np.inf))
        for e, name in enumerate(scenario.estimators):
            if name == "adjusted":
                own = winsorised(terms[some], enrolled) if settings.small_sample else terms[some]
                fit = logrank.adjusted(Adjustment(own, active, stratum, enrolled))
            else:
                fit = logrank.unadjusted()
            _keep(scenario, kept, np.s_[:, e, look], fit)
    return kept, sizes, is_plain


def _keep(scenario: Scenario, kept: Replicates, cell: Any, fit: HazardRatios) -> None:
    plan, (truth,) = scenario.plan, scenario.truth.values()
    kept.statistic[cell] = fit.z(plan.analysis.null_value)
    kept.estimate[*cell, 0], kept.se[*cell, 0] = fit.estimate, fit.se
    if truth is not None:
        kept.covers[*cell, 0] = np.abs(fit.z(truth)) <= Z_95


def _terms(settings: SurvivalAnalysis, drawn: Drawn) -> Floats | None:
    """(B, p, n). None if the terms depend on who is enrolled, as a spline's knots do."""
    trials, n = drawn.entry.shape
    if settings.baseline is None:
        return np.empty((trials, 0, n))
    columns = {name: drawn.columns[name].ravel() for name in settings.baseline_variables}
    encoded = design(settings.baseline, Records("", columns, np.arange(trials * n)))
    if encoded.state:
        return None
    terms = unit_sized(centred(np.asfortranarray(encoded.without_intercept)))
    return np.ascontiguousarray(terms.T.reshape(-1, trials, n).swapaxes(0, 1))
