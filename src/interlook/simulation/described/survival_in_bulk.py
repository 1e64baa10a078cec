"""The looks of many two-arm trials of a hazard ratio, taken at once by a real look's estimators."""

from collections.abc import Sequence

import numpy as np

from interlook.methods.cohort import elapsed
from interlook.methods.common.strata import crossed
from interlook.methods.numerics.arrays import Flags, Floats
from interlook.methods.numerics.formulas import design, term_columns
from interlook.methods.numerics.least_squares import centred
from interlook.methods.numerics.pivots import Z_95
from interlook.methods.records import Records
from interlook.methods.survival.adjustment import Adjustment
from interlook.methods.survival.hazard_ratio import unit_sized
from interlook.methods.survival.logrank import LogRank
from interlook.methods.survival.risk_sets import RiskSets
from interlook.schemas.plan.survival import SurvivalAnalysis
from interlook.simulation.replicates import Replicates
from interlook.simulation.scenario import Scenario
from interlook.simulation.trial import SimulatedTrial
from interlook.trial.finality import information_fraction


def look_at_all(scenario: Scenario, trials: Sequence[SimulatedTrial], kept: Replicates) -> Flags:
    """Fill in `kept` but for the stops. Which trials that is right for: those with nothing odd."""
    plan, (truth,), shape = scenario.plan, scenario.truth.values(), (len(trials), -1)
    settings = plan.analysis
    assert isinstance(settings, SurvivalAnalysis)
    columns = {
        name: np.concatenate([t.columns[name] for t in trials]) for name in trials[0].columns
    }
    dates = columns[settings.event_date].reshape(shape)
    entry, arm, last, cutoffs = (
        np.array([getattr(trial, key) for trial in trials])
        for key in ("entry", "arm", "last_contact", "cutoffs")
    )
    stratum = crossed(columns, plan.subjects.strata, entry.size).reshape(shape)
    terms = _terms(settings, Records("", columns, np.arange(entry.size)), entry.shape)
    is_plain = np.full(len(trials), terms is not None)
    for look, cutoff in enumerate(cutoffs.T[..., None]) if terms is not None else ():
        enrolled = elapsed(cutoff, entry) >= 0
        some = np.s_[..., : max(enrolled.sum(axis=1).max(), 1)]
        event, active = elapsed(cutoff, dates[some]) >= 0, arm[some] == 1
        time = elapsed(np.where(event, dates[some], np.minimum(last[some], cutoff)), entry[some])
        time[~enrolled[some]] = -np.inf
        logrank, events = (
            LogRank(RiskSets.of(time, event, active, stratum[some]), settings),
            event.sum(axis=1),
        )
        is_plain &= logrank.is_informed & (events < plan.trial.max_subjects)
        kept.time[:, look], kept.enrolled[:, look] = cutoff[:, 0] - scenario.start, enrolled.sum(1)
        for e, name in enumerate(scenario.estimators):
            if name == "adjusted" and terms is not None:
                fit = logrank.adjusted(
                    Adjustment(terms[some], active, stratum[some], enrolled[some])
                )
            else:
                fit = logrank.unadjusted()
            kept.statistic[:, e, look] = fit.z(settings.null_value)
            kept.fraction[:, e, look] = information_fraction(plan.trial, events, fit.se**2)
            kept.estimate[:, e, look, 0], kept.se[:, e, look, 0] = fit.estimate, fit.se
            if truth is not None:
                kept.covers[:, e, look, 0] = np.abs(fit.z(truth)) <= Z_95
    return is_plain


def _terms(settings: SurvivalAnalysis, records: Records, shape: tuple[int, ...]) -> Floats | None:
    """(trials, p, n). None if the terms depend on who is enrolled, as a spline's knots do."""
    if settings.baseline is None:
        return np.empty((shape[0], 0, shape[1]))
    own = records.only(settings.baseline_variables)
    if own.gaps(own.columns).any() or design(settings.baseline, own).state:
        return None
    terms = unit_sized(centred(np.asfortranarray(term_columns(settings.baseline, own))))
    return np.ascontiguousarray(terms.T.reshape(-1, *shape).swapaxes(0, 1))
