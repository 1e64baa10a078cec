"""The looks of many two-arm trials of a hazard ratio, taken at once by a real look's estimators."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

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
from interlook.simulation.described.population import Entrants
from interlook.simulation.scenario import Bulk, BulkFits, Scenario
from interlook.trial.protocol import PRIMARY, Hypothesis


class Drawn(NamedTuple):
    """One trial's (n,) arrays, or many trials' (B, n). `dates` are the events'.

    A hypothesis that is not about everyone is about the `members`.
    """

    entrants: Entrants
    dates: Floats
    last_contact: Floats
    cutoffs: Floats
    members: Flags | None = None


def look_at_all(
    scenario: Scenario,
    drawn: Mapping[str, Drawn],
    arms: Sequence[str],
    tests: Integers | None = None,
) -> Bulk:
    """Fit each hypothesis at every look. By default every trial needs all of its cutoffs."""
    first, variants = drawn[PRIMARY], scenario.protocols
    kept, (trials, looks) = scenario.blank(*first.cutoffs.shape), first.cutoffs.shape
    kept.time[:] = first.cutoffs - scenario.start
    for look, cutoff in enumerate(first.cutoffs.T[..., None]):
        kept.enrolled[:, look] = has_occurred(first.entrants.entry, cutoff).sum(axis=1)
    fits, plain = {}, np.ones(trials, dtype=bool)
    for name, hypothesis in variants[0].hypotheses.items():
        is_first, spec = name == PRIMARY, hypothesis.spec
        estimators = scenario.estimators if is_first else spec.estimators[:1]
        z, estimate, se = np.full((3, trials, len(estimators), looks), np.nan)
        events = np.zeros((trials, looks), dtype=np.intp)
        fits[name] = BulkFits(spec.settings.arm or arms[1], events, z, estimate, se)
        rests_on_power = any(rules.hypotheses[name].futility_rests_on_power for rules in variants)
        fitter = _Fitter(hypothesis, drawn[name], rests_on_power)
        if fitter.terms is None:
            plain[:] = False
            break
        for look in range(looks):
            found = fitter.at(look, kept.enrolled[:, look], estimators)
            events[:, look], plain = found.events, plain & found.is_plain
            for column, fit in enumerate(found.fits):
                cell = np.s_[:, column, look]
                z[cell] = fit.z(spec.settings.null_value)
                estimate[cell], se[cell] = fit.estimate, fit.se
                if is_first and (truth := scenario.truth[fits[name].arm]) is not None:
                    kept.covers[*cell, 0] = np.abs(fit.z(truth)) <= Z_95
    _, _, kept.statistic[:], kept.estimate[..., 0], kept.se[..., 0] = fits[PRIMARY]
    return Bulk(kept, fits, np.full(trials, looks) if tests is None else tests, plain)


class _Fits(NamedTuple):
    """A look's `events` (B,), the trials in which it `is_plain` (B,), and each estimator's fit."""

    events: Integers
    is_plain: Flags
    fits: list[HazardRatios]


class _Fitter:
    """One hypothesis's fits. A futility bound that `rests_on_power` needs a forecast of events."""

    def __init__(self, hypothesis: Hypothesis, drawn: Drawn, rests_on_power: bool) -> None:
        settings = hypothesis.spec.settings
        assert isinstance(settings, SurvivalAnalysis)
        self.settings, self.drawn, self.rests_on_power = settings, drawn, rests_on_power
        self.planned = (hypothesis.information and hypothesis.information.events) or np.inf
        self.terms = _terms(settings, drawn.entrants)

    def at(self, look: int, entered: Floats, estimators: Sequence[str]) -> _Fits:
        drawn, (entry, arm, stratum, _, _) = self.drawn, self.drawn.entrants
        cutoff, some = drawn.cutoffs[:, look, None], np.s_[..., : max(int(entered.max()), 1)]
        enrolled, size = np.arange(entry[some].shape[1]) < entered[:, None], entry.shape[1]
        event, active, stratum = (
            has_occurred(drawn.dates[some], cutoff),
            arm[some] > 0,
            stratum[some],
        )
        if (members := drawn.members) is not None:
            enrolled, event, size = enrolled & members[some], event & members[some], members.sum(1)
        # A drawn participant's last contact is their event, if they have one.
        time = elapsed(followed_until(drawn.last_contact[some], cutoff), entry[some])
        time[~enrolled], events = -np.inf, event.sum(axis=1)
        logrank = LogRank(RiskSets.of(time, event, active, stratum), self.settings)
        # A look at which everyone has had the event is final, whatever its information.
        is_plain = logrank.is_informed & (events < size)
        if self.rests_on_power:  # Where the events may fall short, that takes a real look.
            is_silent = enrolled & ~event & (drawn.last_contact[some] < cutoff)
            expected = size * share_with_an_event(time, event, is_silent)
            is_plain &= ~is_silent.any(axis=1) | (expected >= self.planned)

        def fit(estimator: str) -> HazardRatios:
            if estimator != "adjusted":
                return logrank.unadjusted()
            assert self.terms is not None
            terms = self.terms[some]
            own = winsorised(terms, enrolled) if self.settings.small_sample else terms
            return logrank.adjusted(Adjustment(own, active, stratum, enrolled))

        return _Fits(events, is_plain, [fit(estimator) for estimator in estimators])


def _terms(settings: SurvivalAnalysis, entrants: Entrants) -> Floats | None:
    """(B, p, n). None if the terms depend on who is enrolled, as a spline's knots do."""
    trials, n = entrants.entry.shape
    if settings.baseline is None:
        return np.empty((trials, 0, n))
    columns = {name: entrants.columns[name].ravel() for name in settings.baseline_variables}
    encoded = design(settings.baseline, Records("", columns, np.arange(trials * n)))
    if encoded.state:
        return None
    terms = unit_sized(centred(np.asfortranarray(encoded.without_intercept)))
    return np.ascontiguousarray(terms.T.reshape(-1, trials, n).swapaxes(0, 1))
