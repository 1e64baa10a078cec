"""The survival method at one look: each active arm against control, and the test."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from interlook.errors import TooFewData
from interlook.findings import Finding
from interlook.methods.analysis import (
    Description,
    Estimation,
    Estimator,
    Options,
    planned_estimators,
)
from interlook.methods.cohort import Cohort
from interlook.methods.common.arm_effects import ArmEffect, LargestZ, members_of
from interlook.methods.common.baseline import baseline_terms, gap_findings
from interlook.methods.common.checks import (
    APPROXIMATION,
    ON_APPROXIMATION,
    CheckResult,
    OtherFit,
    checked,
    rows_and_findings,
    with_other_fit,
)
from interlook.methods.common.event_times import EventTimes
from interlook.methods.common.strata import (
    Strata,
    StrataTerms,
    allocation_check,
    omitted_strata_findings,
)
from interlook.methods.estimates import Estimate, padded
from interlook.methods.follow_up_status import FollowUpStatus, latest
from interlook.methods.imputation.draws import Imputations
from interlook.methods.lagged.assumptions import (
    covariate_check,
    entry_check,
    event_loss_check,
    full_follow_up_check,
)
from interlook.methods.lagged.estimators import ArmPair, completers_errors, differing_allocations
from interlook.methods.lagged.follow_up import FollowUp
from interlook.methods.lagged.summaries import weight_findings
from interlook.methods.numerics.arrays import Flags, Floats
from interlook.methods.numerics.least_squares import centred
from interlook.methods.numerics.pivots import NO_LIMIT
from interlook.methods.numerics.score_curve import ScoreCurve
from interlook.methods.settings import SurvivalSettings
from interlook.methods.survival.adjustment import outlier_findings, winsorised
from interlook.methods.survival.competing_events import (
    censoring_weights_check,
    competing_event_check,
)
from interlook.methods.survival.diagnostics import (
    few_events_findings,
    follow_up_findings,
    lost_to_follow_up,
    non_proportional_findings,
    proportional_hazards_check,
    proportional_hazards_test,
    strata_findings,
)
from interlook.methods.survival.forecast import Forecast
from interlook.methods.survival.hazard_ratio import HazardRatio, SubdistributionRatio, unit_sized
from interlook.methods.survival.regression import DOUBTS_OF_WALD
from interlook.methods.survival.restricted_mean import (
    RestrictedMean,
    comparison_of,
    require_reached,
    restricted_to,
)

Pair = HazardRatio | RestrictedMean

# The checks of a hazard ratio follow participants for as long as this share of the events took.
_CHECKED_EVENTS = 0.75
_ONE_ARM_STRATA = (
    "Check that subjects.strata does not repeat the arm. If each stratum holds one arm because "
    "clusters were randomised, this method does not apply, as it takes participants as independent."
)
_UNINFORMED = Finding(
    "uninformative-comparison",
    "Neither arm has an event that could tell them apart, so nothing is known of this.",
)


@dataclass(frozen=True)
class SurvivalData:
    """A cohort made ready for the survival method, with its `baseline` terms (n, p).

    `to_horizon` and the `strata_terms` are for the restricted mean. Cox's model takes the terms
    `as_given`, with no limit on outliers.
    """

    cohort: Cohort
    settings: SurvivalSettings
    options: Options
    times: EventTimes
    to_horizon: FollowUp | None
    strata: Strata
    baseline: Floats
    as_given: Floats
    strata_terms: StrataTerms
    term_findings: tuple[Finding, ...]

    @property
    def progress(self) -> dict[str, int]:
        if not self.to_horizon:
            return {}
        due = self.to_horizon.due
        return {"Past the horizon": int(due.sum()), "Before the horizon": int((~due).sum())}

    @cached_property
    def follow_up_status(self) -> FollowUpStatus:
        dates = self.cohort.subjects.columns[self.settings.event_date]
        if self.to_horizon:
            seen = self.to_horizon.known[:, None]
            return FollowUpStatus.of(self.cohort, np.array([self.settings.horizon]), seen, dates)
        # Follow-up has no planned end, so nobody's is ever due.
        is_over = (~self.times.is_censored | self.cohort.timeline.died_by_cutoff).all()
        return FollowUpStatus(0 if is_over else None, latest(dates))

    @property
    def outcomes(self) -> Floats:
        known = self.to_horizon.known if self.to_horizon else self.times.event
        return self.times.event[known].astype(float)

    @property
    def findings(self) -> tuple[Finding, ...]:
        last_event = self.follow_up_status.last_outcome
        return (*follow_up_findings(self.cohort, self.times, last_event), *self.term_findings)

    @property
    def estimators(self) -> tuple[str, ...]:
        return planned_estimators(self.settings, self.options)

    def incomplete(self) -> None:
        """This method imputes nothing."""

    def estimation(
        self, imputations: Imputations | None, wanted: Sequence[str]
    ) -> "SurvivalEstimation":
        return SurvivalEstimation(wanted, self)

    @cached_property
    def arms(self) -> list[Flags]:
        return members_of(self.cohort)

    @cached_property
    def pairs(self) -> list[tuple[Flags, Pair]]:
        """Each comparison, with its participants."""
        source, horizon = self.cohort.subjects.source, self.settings.horizon
        if not self.times.event.any():
            raise TooFewData(
                f"{source}: nobody has had the event by the cutoff.",
                f"Check the column {self.settings.event_date!r}, and that any analysis.censored is "
                "0 for an event.",
            )
        if horizon:
            require_reached(horizon, list(map(self.times.among, self.arms)), source)
        control, *actives = self.arms
        pairs = [(control | arm, self._pair(control | arm, arm)) for arm in actives]
        if not any(pair.is_informed for _, pair in pairs):
            when = (
                "before the horizon" if horizon else "while both arms were at risk in its stratum"
            )
            fix = _ONE_ARM_STRATA if self.cohort.strata else ""
            raise TooFewData(
                f"{source}: no event came {when}, so the arms cannot be compared.", fix
            )
        return pairs

    def _pair(self, members: Flags, arm: Flags) -> Pair:
        active, terms, settings = arm[members], self.baseline[members], self.settings
        if self.to_horizon:
            follow_up, strata = self.to_horizon.among(members), self.strata_terms.among(members)
            return RestrictedMean(follow_up, active, terms, strata, settings)
        times, stratum = self.times.among(members), self.strata.of[members]
        ratio = SubdistributionRatio if settings.is_subdistribution else HazardRatio
        return ratio(times, active, stratum, unit_sized(terms), settings)


@dataclass(frozen=True)
class SurvivalEstimation(Estimation[LargestZ]):
    """The survival estimators' input."""

    data: SurvivalData

    @property
    def table(self) -> Mapping[str, Estimator["SurvivalEstimation", LargestZ]]:
        return ESTIMATORS

    def describe(self, tested: LargestZ) -> Description:
        data, (results, left_out) = self.data, self.with_supporting(tested)
        forecast = None if data.to_horizon else Forecast(data.cohort, data.times, data.options.seed)
        assumptions, doubts = rows_and_findings([*self._checks(), *self._wald_check(tested)])
        findings = (*self._findings_by_arm(tested.fits), *doubts, *left_out)
        return Description(
            estimates={name: result.estimate for name, result in results.items()},
            findings=tuple(dict.fromkeys(findings)),
            details=self._details(),
            follow_up=data.settings.horizon or 0.0,
            groups=data.cohort.arms,
            contrasts=tested.contrasts(),
            events=int(data.times.event.sum()),
            forecast=forecast,
            assumptions=assumptions,
        )

    def _checks(self) -> Iterator[CheckResult]:
        data, cohort = self.data, self.data.cohort
        yield from allocation_check(cohort, self._by_own_ratios)
        lost = lost_to_follow_up(cohort, data.times)
        if to_horizon := data.to_horizon:
            yield from full_follow_up_check(cohort, to_horizon)
            among = to_horizon.due
            losses = EventTimes(to_horizon.time, lost & ~to_horizon.known).among(among)
        else:
            yield proportional_hazards_check(self._proportionality)
            yield from self._competing_checks()
            among, losses = np.ones_like(lost), EventTimes(data.times.time, lost)
        label = "Censored early"
        if (lost & (cohort.followed_until >= cohort.timeline.exact_death)).any():
            label = "Lost, left or died without the event"
        if data.settings.competing_date:
            label = "Lost or left without either event"
        yield from event_loss_check(cohort, losses, among, label)
        yield from covariate_check(cohort, self._comparisons)
        # Equal hazards have equal timing; equal restricted means need not.
        early = None
        if to_horizon is not None and (to_horizon.known & ~to_horizon.due).any():
            early = EventTimes(
                to_horizon.time, data.times.event & (data.times.time <= to_horizon.time)
            )
        yield from entry_check(cohort, self._comparisons, early)

    def _wald_check(self, tested: LargestZ) -> list[CheckResult]:
        """A protocol's plain test, with its corrected form to hold a crossing against."""
        settings = self.data.settings
        if settings.small_sample or not settings.is_protocols_test:
            return []

        def corrected(_: Estimate) -> Estimate:
            data = replace(self.data, settings=settings.with_small_sample())
            return replace(self, data=data).fit(self.wanted[0]).statistic.tested

        doubts = {said.code for fit in tested.fits for said in fit.findings} & DOUBTS_OF_WALD
        found = "There are few events for the model, or its terms fit badly."
        row = checked(
            "normal-approximation",
            APPROXIMATION.capitalize(),
            found if doubts else "The events are enough for the model, and its terms fit.",
            "doubtful" if doubts else "consistent",
        )
        words = "By the score test, corrected for few events and for the terms"
        return with_other_fit(row, OtherFit(ON_APPROXIMATION, APPROXIMATION, words, corrected))

    def _competing_checks(self) -> Iterator[CheckResult]:
        control, *actives = self.data.cohort.arms
        pairs = {arm: pair for arm, (_, pair) in zip(actives, self.data.pairs, strict=True)}
        if self.data.settings.competing_date:
            ratios = {arm: pair for arm, pair in pairs.items() if isinstance(pair, HazardRatio)}
            yield from competing_event_check(ratios, control)
        if self.data.settings.is_subdistribution:
            weighted = {
                arm: pair
                for arm, pair in pairs.items()
                if isinstance(pair, SubdistributionRatio) and pair.is_informed
            }
            yield from censoring_weights_check(weighted, control)

    @cached_property
    def _comparisons(self) -> dict[str, ArmPair]:
        """Each arm's comparison of the time free of the event, for the checks of assumptions.

        A hazard ratio has no horizon, so its checks take one of their own.
        """
        data, follow_up, strata = self.data, self.data.to_horizon, self.data.strata_terms
        if follow_up is None:
            horizon = np.quantile(data.times.time[data.times.event], _CHECKED_EVENTS)
            if horizon <= 0:
                return {}
            follow_up = restricted_to(float(horizon), data.times, data.cohort)
            strata, _ = data.strata.terms(follow_up.known, are_tested=True)
        control, *actives = data.arms
        return {
            name: comparison_of(follow_up, control, arm, data.baseline, strata, data.settings)
            for name, arm in zip(data.cohort.arms[1:], actives, strict=True)
        }

    @cached_property
    def _by_own_ratios(self) -> list[str]:
        """The active arms whose strata differ in their allocation ratios."""
        if self.data.to_horizon:
            return [arm for arm, pair in self._comparisons.items() if pair.allocation_differs]
        strata = self.data.strata
        return [arm for arm in self.data.cohort.arms[1:] if strata.allocation_of(arm).differs()]

    def fit_each_arm(self, fit_pair: Callable[[Pair, Flags], ArmEffect]) -> LargestZ:
        """Compare each active arm with control, for a Dunnett-type test of the largest Z.

        The fits get influence rows for the whole cohort, and the information of all arms.
        """
        data = self.data
        found = [
            (rows, fit_pair(pair, rows) if pair.is_informed else None) for rows, pair in data.pairs
        ]
        size = float(data.times.event.sum())
        if data.to_horizon:
            size = float(np.mean([fit.effective_n / rows.mean() for rows, fit in found if fit]))
        fits = []
        for members, informed in found:
            fit = informed or self._uninformed(members)
            fits.append(replace(fit, influence=padded(fit.influence, members), effective_n=size))
        null_value, alternative = data.settings.null_value, data.options.alternative
        return LargestZ(data.cohort.arms[0], data.cohort.arms[1:], fits, null_value, alternative)

    def _uninformed(self, members: Flags) -> ArmEffect:
        """The fit of a comparison without information, whose Z is 0 whatever the effect.

        The other arms still get their test.
        """
        reach, active = self.data.settings.horizon or NO_LIMIT, self.data.cohort.arm[members] > 0
        rows = (active - active.mean()) / np.linalg.norm(active - active.mean())
        flat = ScoreCurve.of(lambda _: 0.0, 0.0, reach, self.data.settings.null_value, reach)
        return ArmEffect(0.0, reach**2, reach * rows, 0.0, score=flat, findings=(_UNINFORMED,))

    def _findings_by_arm(self, fits: list[ArmEffect]) -> Iterator[Finding]:
        (control, *actives), events = self.data.cohort.arms, self._events_by_arm
        for name, count, fit in zip(actives, events[1:], fits, strict=True):
            if fit.findings:
                yield fit.finding(name, control, (count, events[0]))
            yield from non_proportional_findings(name, control, self._proportionality.get(name))
        yield from few_events_findings(
            dict(zip(self.data.cohort.arms, events, strict=True)),
            small_sample=self.data.settings.small_sample,
        )
        if self.data.to_horizon:
            for name, arm in zip(self.data.cohort.arms, self.data.arms, strict=True):
                yield from weight_findings(name, self.data.to_horizon.among(arm))
        elif self.data.cohort.strata:
            yield from strata_findings(self.data.strata, self.data.times)

    @property
    def _events_by_arm(self) -> list[int]:
        return [int(self.data.times.event[arm].sum()) for arm in self.data.arms]

    def _details(self) -> dict[str, Any]:
        by_arm = {
            name: {
                "enrolled": len(times.time),
                "events": int(times.event.sum()),
                "person_time": times.person_time,
            }
            for name, times in zip(
                self.data.cohort.arms, map(self.data.times.among, self.data.arms), strict=True
            )
        }
        if self.data.settings.competing_date:
            for counted, arm in zip(by_arm.values(), self.data.arms, strict=True):
                counted["competing_events"] = int(self.data.times.has_competing[arm].sum())
        details: dict[str, Any] = {"by_arm": by_arm, "drift": self._proportionality}
        if self.data.to_horizon:
            details["completers_se"] = {
                arm: se * (self.data.settings.horizon or 1.0)
                for arm, se in completers_errors(self._comparisons).items()
            }
        if self._by_own_ratios:
            details["allocation_differs"] = True
        return details

    @cached_property
    def _proportionality(self) -> dict[str, dict[str, Any] | None]:
        return {
            name: proportional_hazards_test(pair.table, pair.times) if pair.is_informed else None
            for name, (_, pair) in zip(self.data.cohort.arms[1:], self.data.pairs, strict=True)
            if isinstance(pair, HazardRatio)
        }


def each_arm(fit: Callable[[Pair], ArmEffect]) -> Estimator[SurvivalEstimation, LargestZ]:
    """Make an estimator of a function that compares one active arm with control."""
    return lambda estimation: estimation.fit_each_arm(lambda pair, _: fit(pair))


def _cox(estimation: SurvivalEstimation) -> LargestZ:
    """Cox's proportional hazards model of each active arm and control, with the baseline terms."""

    def fit(pair: Pair, members: Flags) -> ArmEffect:
        assert isinstance(pair, HazardRatio)
        return pair.cox(unit_sized(estimation.data.as_given[members]))

    return estimation.fit_each_arm(fit)


ESTIMATORS: dict[str, Estimator[SurvivalEstimation, LargestZ]] = {
    "unadjusted": each_arm(lambda pair: pair.unadjusted()),
    "adjusted": each_arm(lambda pair: pair.adjusted()),
    "cox": _cox,
}


def prepare(cohort: Cohort, settings: SurvivalSettings, options: Options) -> SurvivalData:
    """Derive a cohort's times to the event, strata and baseline terms for the survival method."""
    times = EventTimes.of(cohort, settings.event_date, settings.competing_date)
    strata, (as_given, findings) = Strata.in_cohort(cohort), baseline_terms(cohort, settings)
    baseline, tested = as_given, settings.estimators(imputing=False)[1]
    findings += [
        *gap_findings(cohort, settings.baseline_variables, imputed=False),
        *strata.gap_findings,
    ]
    to_horizon = restricted_to(settings.horizon, times, cohort) if settings.horizon else None
    terms = StrataTerms.none(len(cohort))
    if not to_horizon:
        limited = winsorised(baseline.T[None], np.ones((1, len(cohort)), dtype=bool))[0].T
        findings += outlier_findings(
            cohort.ids[(limited != baseline).any(axis=1)],
            small_sample=settings.small_sample,
            by_cox=tested == "cox",
        )
        baseline = centred(limited) if settings.small_sample else baseline
    if to_horizon and cohort.strata:
        adjusts = tested == "adjusted"
        terms, merged = strata.terms(to_horizon.known, are_tested=adjusts)
        if not any(differing_allocations(to_horizon, cohort.arm, terms)):
            findings += merged if settings.baseline else []
            used, where = cohort.strata if adjusts else (), "the unadjusted restricted mean"
            findings += omitted_strata_findings(cohort.strata, used, where)
    return SurvivalData(
        cohort,
        settings,
        options,
        times,
        to_horizon,
        strata,
        baseline,
        as_given,
        terms,
        tuple(findings),
    )
