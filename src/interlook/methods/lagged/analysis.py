"""The lagged method at one look: its estimators for each active arm, and the test."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from interlook.errors import DataError
from interlook.findings import Finding
from interlook.methods.analysis import (
    Description,
    Estimation,
    Estimator,
    Options,
    planned_estimators,
)
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.common.allocation import standardising_weights
from interlook.methods.common.arm_effects import ArmEffect, LargestZ, members_of
from interlook.methods.common.assessment_times import Assessments, assessment_times_check
from interlook.methods.common.baseline import baseline_terms, gap_findings
from interlook.methods.common.checks import (
    APPROXIMATION,
    MATERIAL,
    ON_APPROXIMATION,
    CheckResult,
    OtherFit,
    checked,
    rows_and_findings,
    with_other_fit,
)
from interlook.methods.common.off_schedule import exit_outcomes_check
from interlook.methods.common.skewness import skewness_check
from interlook.methods.common.strata import (
    Strata,
    StrataTerms,
    allocation_check,
    omitted_strata_findings,
)
from interlook.methods.common.timeliness import (
    FIRST_VISITS,
    completers_check,
    contact_gaps_check,
    late_events_check,
)
from interlook.methods.estimates import padded
from interlook.methods.follow_up_status import FollowUpStatus
from interlook.methods.imputation.draws import Imputations, replaced_findings
from interlook.methods.imputation.table import Incomplete
from interlook.methods.lagged.assumptions import (
    covariate_check,
    entry_check,
    equal_variance_check,
    event_loss_check,
    full_follow_up_check,
    loss_check,
    losses_of,
)
from interlook.methods.lagged.censoring import StepFunctions
from interlook.methods.lagged.completers import Completers, strata_checks
from interlook.methods.lagged.covariates import CovariateGaps, subject_roles, time_varying_terms
from interlook.methods.lagged.cutpoints import (
    ORDINAL_FITS,
    OTHER_FIT,
    CutpointOdds,
    ProportionalOdds,
)
from interlook.methods.lagged.effects import LINKS
from interlook.methods.lagged.estimators import (
    ArmPair,
    aipw1,
    aipw2,
    complete,
    completers_errors,
    differing_allocations,
    ipw,
)
from interlook.methods.lagged.follow_up import (
    FollowUp,
    early_outcomes,
    events_after_follow_up,
    finished_since_the_last_event,
    first_visits,
    follow_up_of,
    has_an_early_window,
    on_file,
    with_missing_outcome,
)
from interlook.methods.lagged.summaries import arm_summary, cautions, weight_findings
from interlook.methods.lagged.two_by_two import cmh, fisher, miettinen_nurminen
from interlook.methods.lagged.wilcoxon import wilcoxon
from interlook.methods.numerics.arrays import Floats
from interlook.methods.numerics.least_squares import is_constant
from interlook.methods.settings import LaggedSettings

_OF_THE_LEVEL = ("sparse-table", "unequal-spread")


@dataclass(frozen=True)
class LaggedData:
    """A cohort made ready for the lagged method, with its `baseline` terms (n, p).

    `follow_up` is what is analysed: what is `on_file`, and the plan's `missing_outcome`.
    """

    cohort: Cohort
    settings: LaggedSettings
    options: Options
    on_file: FollowUp
    follow_up: FollowUp
    baseline: Floats
    strata: StrataTerms
    time_varying: StepFunctions
    gaps: CovariateGaps | None
    findings: tuple[Finding, ...]
    _shared: list["_Comparisons"] = field(default_factory=list, init=False, repr=False)

    @property
    def progress(self) -> dict[str, int]:
        due = self.follow_up.due
        return {
            "Past the end of their follow-up period": int(due.sum()),
            "Within their follow-up period": int((~due).sum()),
        }

    @property
    def follow_up_status(self) -> FollowUpStatus:
        settings, seen = self.settings, self.on_file.known[:, None]
        times = self.cohort.subjects.columns[settings.event_date or settings.outcome_date or ""]
        status = FollowUpStatus.of(self.cohort, np.array([settings.follow_up]), seen, times)
        if settings.is_protocols_test or settings.missing_outcome is not None:
            # An early outcome, or the value of someone lost, counts only once it is due.
            to_come = ~self.follow_up.due & ~self.follow_up.counted(settings)
            status = replace(status, awaited=int(to_come.sum()))
        if settings.event_date and (last := status.last_outcome) is not None:
            unreported = finished_since_the_last_event(
                self.on_file, elapsed(last, self.cohort.entry)
            )
            return replace(status, overdue=status.overdue + unreported)
        return status

    @property
    def outcomes(self) -> Floats:
        return self.follow_up.outcome[self.follow_up.known]

    @property
    def estimators(self) -> tuple[str, ...]:
        return planned_estimators(self.settings, self.options)

    def incomplete(self) -> Incomplete | None:
        return self.gaps.table if self.gaps else None

    def estimation(
        self, imputations: Imputations | None, wanted: Sequence[str]
    ) -> "LaggedEstimation":
        if not self._shared or self._shared[0].imputations is not imputations:
            self._shared[:] = [_Comparisons(self, imputations)]
        return LaggedEstimation(wanted, self, self._shared[0])


@dataclass(frozen=True)
class _Comparisons:
    """Each active arm with control. A protocol's test needs none, so they are made on first use."""

    data: LaggedData
    imputations: Imputations | None

    @cached_property
    def pairs(self) -> list[ArmPair]:
        data, cohort = self.data, self.data.cohort
        control, *actives = members_of(cohort)
        common = data.strata, data.settings, data.options.edition, cohort.is_reversed
        return [ArmPair(data.follow_up, control, arm, self._terms[0], *common) for arm in actives]

    @property
    def findings(self) -> list[Finding]:
        """The findings about the imputations."""
        return self._terms[1]

    @cached_property
    def _terms(self) -> tuple[list[tuple[Floats, StepFunctions]], list[Finding]]:
        data, imputations = self.data, self.imputations
        if not (imputations and data.gaps):
            return [(data.baseline, data.time_varying)], []
        covariates, replaced = imputations.fit_each(data.gaps.terms)
        return covariates, [*imputations.findings, *replaced_findings(replaced)]


@dataclass(frozen=True)
class LaggedEstimation(Estimation[LargestZ]):
    """The lagged estimators' input. A check may put `other_pairs` in place of the data's own."""

    data: LaggedData
    comparisons: _Comparisons
    other_pairs: list[ArmPair] | None = None

    @property
    def pairs(self) -> list[ArmPair]:
        return self.other_pairs or self.comparisons.pairs

    @property
    def table(self) -> Mapping[str, Estimator["LaggedEstimation", LargestZ]]:
        return ESTIMATORS

    @property
    def is_at_a_look(self) -> bool:
        """Whether a refusal goes to a user, who needs its place."""
        return self.has_supporting or self.data.settings.is_protocols_test

    def fit(self, estimator: str) -> LargestZ:
        try:
            return super().fit(estimator)
        except DataError as refusal:
            if not (self.is_at_a_look and estimator == self.wanted[0]):
                raise
            raise refusal.reworded(
                f"{self.data.cohort.subjects.source}: the plan's estimator, {estimator}, cannot be "
                "computed at this cutoff."
            ) from None

    def describe(self, tested: LargestZ) -> Description:
        cohort, settings = self.data.cohort, self.data.settings
        (results, left_out), arms = self.with_supporting(tested), self._arm_summaries()
        assumptions, doubts = rows_and_findings(self._checks(tested))
        of_fits = self._fit_findings(tested.fits, arms)
        return Description(
            estimates={name: result.estimate for name, result in results.items()},
            findings=(*of_fits, *doubts, *left_out, *self.comparisons.findings),
            details=self._details(arms),
            follow_up=settings.follow_up,
            groups=cohort.arms,
            contrasts=tested.contrasts(),
            assumptions=assumptions,
        )

    @property
    def _by_arm(self) -> dict[str, ArmPair]:
        return dict(zip(self.data.cohort.arms[1:], self.pairs, strict=True))

    @cached_property
    def _cutpoints(self) -> dict[str, ProportionalOdds]:
        if self.data.settings.effect != "proportional-odds":
            return {}
        levels = len(self.data.settings.levels or ())
        by_model = {
            model: result.fits
            for model in ORDINAL_FITS
            if (
                result := self._refitted_if_possible(
                    [pair.with_model(model) for pair in self.pairs]
                )
            )
        }
        return {
            arm: ProportionalOdds(
                pair.model,
                CutpointOdds.of(pair, levels),
                {model: fits[k] for model, fits in by_model.items()},
            )
            for k, (arm, pair) in enumerate(self._by_arm.items())
        }

    def _refitted(self, pairs: list[ArmPair]) -> LargestZ:
        """The tested estimator's result on other pairs."""
        return replace(self, other_pairs=pairs).fit(self.wanted[0])

    def _refitted_if_possible(self, pairs: list[ArmPair]) -> LargestZ | None:
        try:
            return self._refitted(pairs)
        except DataError:
            return None

    def _arm_summaries(self) -> list[dict[str, Any]]:
        data = self.data
        size: Floats = np.ones(len(data.cohort))
        if any(pair.allocation_differs for pair in self.pairs):
            size = standardising_weights(data.strata.of, data.cohort.arm)
        return [
            arm_summary(
                name, data.follow_up.among(arm), data.on_file.known[arm], size[arm], data.settings
            )
            for name, arm in zip(data.cohort.arms, members_of(data.cohort), strict=True)
        ]

    def _checks(self, tested: LargestZ) -> Iterator[CheckResult]:
        """Check the assumptions about allocation, censoring, entry and the data's timeliness."""
        cohort, follow_up, pairs = self.data.cohort, self.data.follow_up, self._by_arm
        settings, differing = self.data.settings, [k for k in pairs if pairs[k].allocation_differs]
        if settings.is_protocols_test:
            yield from strata_checks(
                cohort, follow_up, differing, pools=settings.estimator in POOLING
            )
            yield from self._small_sample_check(tested)
        else:
            yield from allocation_check(cohort, differing)
            for arm, odds in self._cutpoints.items():
                yield from odds.check(cohort.arms, arm)
            yield from full_follow_up_check(cohort, follow_up)
            if settings.effect == "mean-difference":
                alike = None if tested.statistic.null_value else cohort.arm[follow_up.known]
                yield from skewness_check(tested.statistic.tested, self.data.outcomes, alike)
                if self.wanted[0] == "complete" and not settings.conditional:
                    yield from equal_variance_check(tested.statistic.tested)
        losses, lost = (
            losses_of(self.data.on_file, settings.follow_up),
            "Past follow-up without an outcome",
        )
        if settings.outcome is None:
            yield from event_loss_check(
                cohort, losses, follow_up.due, lost, settings.missing_counts_as
            )
        else:
            yield from loss_check(cohort, losses, follow_up.due, lost, settings.missing_counts_as)
            seen, dates = self.data.on_file, cohort.subjects.columns[settings.outcome_date or ""]
            time = elapsed(dates, cohort.entry)  # Not cut at follow_up, which a window may span.
            arms = cohort.arms, cohort.arm
            yield from exit_outcomes_check(cohort, *arms, time, seen.outcome, seen.due)
            rows = np.flatnonzero(seen.due & seen.known)
            assessed = Assessments(rows, time[rows], cohort.arm[rows])
            yield from assessment_times_check(cohort, cohort.arms, {"": assessed})
        yield from covariate_check(cohort, pairs)
        early = early_outcomes(self.data.on_file, settings.follow_up)
        early_ones_count = not settings.is_protocols_test and (early.event & ~follow_up.due).any()
        yield from entry_check(cohort, pairs, early if early_ones_count else None)
        yield from self._timeliness_checks(tested)

    def _small_sample_check(self, tested: LargestZ) -> Iterator[CheckResult]:
        """A protocol's plain test, with its corrected form to hold a crossing against."""
        corrected = [fit.corrected or fit for fit in tested.fits]
        if not any(fit.corrected for fit in tested.fits):
            return
        other = replace(tested, fits=corrected).statistic.tested
        pairs = zip(tested.arms, tested.statistic.tested.z, other.z, strict=True)
        found = "; ".join(f"for {arm}, Z goes from {z:.2f} to {then:.2f}" for arm, z, then in pairs)
        is_doubtful = any(
            said.code in _OF_THE_LEVEL for fit in tested.fits for said in fit.findings
        )
        row = checked(
            "normal-approximation",
            APPROXIMATION.capitalize(),
            f"Corrected for few events, ties or unequal spread: {found}.",
            "doubtful" if is_doubtful else "consistent",
        )
        words = "Corrected for few events, ties or unequal spread"
        fit = OtherFit(ON_APPROXIMATION, APPROXIMATION, words, lambda _: other)
        yield from with_other_fit(row, fit)

    def _timeliness_checks(self, tested: LargestZ) -> Iterator[CheckResult]:
        """Check for late reports, unequal gaps in contact, and disagreement with completers."""
        cohort, settings, follow_up = self.data.cohort, self.data.settings, self.data.on_file
        arms, early = (cohort.arms, cohort.arm), early_outcomes(follow_up, settings.follow_up)
        yield from late_events_check(cohort, *arms, early, cancels=not settings.null_value)
        if follow_up.due.all() or settings.is_protocols_test:
            return
        if self.wanted[0] == "aipw2":
            visits, cancels = first_visits(cohort, follow_up), not settings.null_value
            yield from late_events_check(cohort, *arms, visits, cancels=cancels, of=FIRST_VISITS)
        in_follow_up = ~follow_up.known & ~follow_up.due
        gaps = contact_gaps_check(cohort, *arms, in_follow_up, lambda: self._gaps_matter(tested))
        if said := list(gaps):
            # Gaps that the arms share do not cancel if one arm's outcomes come sooner.
            fit = OtherFit(
                "crossing-rests-on-contact-gaps",
                "no outcome, not even a death, is reported between contacts",
                "With everyone who is in the study taken as followed to the cutoff",
                lambda _: self._followed_to_the_cutoff.estimate,
            )
            yield from with_other_fit(said, fit)
        usual = self._refitted_if_possible([pair.completers() for pair in self.pairs])
        # A fit with findings, as for an arm without events, has no true influence rows.
        if usual and not usual.findings:
            yield from completers_check(tested.estimate, usual.estimate)

    @cached_property
    def _followed_to_the_cutoff(self) -> LargestZ:
        """The tested estimator's result if no news since the last contact means no outcome."""
        data, cohort = self.data, self.data.cohort
        until = np.where(cohort.is_closed, cohort.followed_until, cohort.cutoff)
        follow_up = follow_up_of(replace(cohort, followed_until=until), data.settings)
        return self._refitted(
            replace(self.comparisons, data=replace(data, follow_up=follow_up)).pairs
        )

    def _gaps_matter(self, tested: LargestZ) -> bool:
        """Whether the estimate moves if all in the study are taken as followed to the cutoff."""
        try:
            other = self._followed_to_the_cutoff
        except DataError:
            return True
        moved = np.abs(other.estimate.values - tested.estimate.values) / tested.estimate.se
        return bool(moved.max() > MATERIAL)

    def _details(self, arms: list[dict[str, Any]]) -> dict[str, Any]:
        cohort, settings, follow_up = self.data.cohort, self.data.settings, self.data.follow_up
        if settings.is_protocols_test:
            return {"arms": arms}
        details: dict[str, Any] = {"arms": arms, "completers_se": completers_errors(self._by_arm)}
        if self._cutpoints:
            details["cutpoints"] = {
                arm: own.odds.to_json() if own.odds else [] for arm, own in self._cutpoints.items()
            }
        others = {arm: own.other_fit(settings.null_value) for arm, own in self._cutpoints.items()}
        if any(others.values()):
            details[OTHER_FIT] = {arm: other for arm, other in others.items() if other}
        if any(pair.allocation_differs for pair in self.pairs):
            details["allocation_differs"] = True
        if imputations := self.comparisons.imputations:
            details["imputation"] = {"count": len(imputations.fillings)}
        start = follow_up.window_start(settings.follow_up)
        is_plain = follow_up.scheduled == (follow_up.known & (follow_up.time >= settings.follow_up))
        if follow_up.missed.any() and not is_plain.all():
            details["window_start"] = start
        if follow_up.missed.any() and has_an_early_window(cohort, settings):
            details["early_window"] = True
        known = (follow_up.outcome[follow_up.known & (cohort.arm == k)] for k in range(len(arms)))
        details["unvarying"] = any(map(is_constant, known))
        return details

    def _fit_findings(self, fits: list[ArmEffect], arms: list[dict[str, Any]]) -> list[Finding]:
        cohort, settings, findings = self.data.cohort, self.data.settings, []
        for arm, fit in zip(arms[1:], fits, strict=True):
            events = (arm["events"], arms[0]["events"]) if "events" in arm else None
            if fit.findings:
                findings.append(fit.finding(arm["arm"], cohort.arms[0], events))
        for position, name in enumerate(() if settings.is_protocols_test else cohort.arms):
            findings += weight_findings(name, self.data.follow_up.among(cohort.arm == position))
        scored, by_ranks = all(fit.score for fit in fits), settings.effect == "win-probability"
        return [*findings, *cautions(arms, scored=scored, by_ranks=by_ranks)]


def each_arm(fit: Callable[[ArmPair], ArmEffect]) -> Estimator[LaggedEstimation, LargestZ]:
    """Make an estimator of a function that compares one active arm with control."""

    def of_arm(estimation: LaggedEstimation, arm: int) -> ArmEffect:
        pair = estimation.pairs[arm - 1]
        return pair.in_cohort(fit(pair))

    return partial(_against_control, of_arm)


def of_completers(
    test: Callable[[Completers], ArmEffect],
) -> Estimator[LaggedEstimation, LargestZ]:
    """Make an estimator of a protocol's test. Its information is all whose follow-up has passed."""

    def of_arm(estimation: LaggedEstimation, arm: int) -> ArmEffect:
        data, follow_up = estimation.data, estimation.data.follow_up
        control, active = data.cohort.arm == 0, data.cohort.arm == arm
        members = (control | active) & follow_up.counted(data.settings)
        stratum = data.strata.of * (data.settings.estimator not in POOLING)
        side = {"greater": 1, "less": -1, "two-sided": 0}[data.options.alternative]
        sample = Completers.of(members, follow_up.outcome, active, stratum, data.settings, side)
        fit = test(sample)
        influence = padded(fit.influence, sample.members)
        corrected = fit.corrected and replace(fit.corrected, influence=influence)
        due = float(follow_up.due.sum())
        return replace(fit, influence=influence, effective_n=due, corrected=corrected)

    return partial(_against_control, of_arm)


def _against_control(
    of_arm: Callable[[LaggedEstimation, int], ArmEffect], estimation: LaggedEstimation
) -> LargestZ:
    data, fits = estimation.data, []
    members_of(data.cohort)  # It refuses an empty arm.
    control, *actives = data.cohort.arms
    for position, arm in enumerate(actives, start=1):
        try:
            fits.append(of_arm(estimation, position))
        except DataError as refusal:
            if estimation.is_at_a_look and len(actives) > 1:
                raise refusal.reworded(f"{arm} against {control}:") from None
            raise
    null_value, alternative = data.settings.null_value, data.options.alternative
    return LargestZ(control, tuple(actives), fits, null_value, alternative)


ESTIMATORS: dict[str, Estimator[LaggedEstimation, LargestZ]] = {
    "complete": each_arm(complete),
    "ipw": each_arm(ipw),
    "aipw1": each_arm(aipw1),
    "aipw2": each_arm(aipw2),
    "cmh": of_completers(cmh),
    "miettinen-nurminen": of_completers(miettinen_nurminen),
    "fisher": of_completers(fisher),
    "wilcoxon": of_completers(wilcoxon),
}
# The protocols' tests that take the strata as one.
POOLING = ("fisher",)


def prepare(cohort: Cohort, settings: LaggedSettings, options: Options) -> LaggedData:
    """Derive a cohort's follow-up, strata and covariates for the estimators of a lagged outcome."""
    seen = on_file(cohort, settings)
    follow_up = with_missing_outcome(seen, cohort, settings)
    baseline, baseline_findings = baseline_terms(cohort, settings)
    time_varying, visit_findings = time_varying_terms(cohort, settings)
    gaps = CovariateGaps.of(cohort, settings, options.imputation) if options.imputation else None
    findings = [*baseline_findings, *visit_findings]
    findings += gap_findings(cohort, subject_roles(cohort, settings), imputed=bool(gaps))
    strata, on_the_strata = _strata(cohort, settings, follow_up)
    findings += [*on_the_strata, *_without_an_outcome(cohort, settings, seen)]
    findings += _on_the_direction(settings, options, seen)
    if late := events_after_follow_up(cohort, settings):
        findings.append(
            Finding(
                "events-after-follow-up",
                f"Events that came after the follow-up period count as no event: {late}. "
                'Only method = "survival" would use them.',
            )
        )
    terms = baseline, strata, time_varying, gaps
    return LaggedData(cohort, settings, options, seen, follow_up, *terms, tuple(findings))


def _strata(
    cohort: Cohort, settings: LaggedSettings, follow_up: FollowUp
) -> tuple[StrataTerms, list[Finding]]:
    if not cohort.strata:
        return StrataTerms.none(len(cohort)), []
    crossed, adjusts = Strata.in_cohort(cohort), settings.estimator.startswith("aipw")
    strata, merged = crossed.terms(follow_up.known, are_tested=adjusts)
    is_stratified = settings.is_protocols_test and settings.estimator not in POOLING
    if is_stratified or any(differing_allocations(follow_up, cohort.arm, strata)):
        return strata, crossed.gap_findings
    used, where = cohort.strata if adjusts else (), f"the estimator {settings.estimator}"
    omitted = omitted_strata_findings(cohort.strata, used, where)
    return strata, [
        *crossed.gap_findings,
        *(() if settings.is_protocols_test else merged),
        *omitted,
    ]


def _on_the_direction(
    settings: LaggedSettings, options: Options, seen: FollowUp
) -> Iterator[Finding]:
    """Warn of two slips that a scale on which lower is better invites."""
    if settings.is_ordinal and options.alternative == "less":
        yield Finding(
            "tests-only-for-harm",
            "The test can show only that an active arm is worse, since the levels run from the "
            "best. "
            'To test for benefit, the plan needs alternative = "greater".',
        )
    if settings.missing_outcome is None or settings.levels or settings.effect in LINKS:
        return
    side, known = settings.good_side, seen.outcome[seen.known]
    if side and known.size and side * float(settings.missing_outcome) > (side * known).max():
        yield Finding(
            "missing-outcome-is-the-best",
            f"Those without an outcome count as {settings.missing_outcome}, which is better than "
            "any outcome that was seen. If the worst was meant, correct analysis.missing_outcome.",
        )


def _without_an_outcome(cohort: Cohort, settings: LaggedSettings, seen: FollowUp) -> list[Finding]:
    """What becomes of those who were followed to the end in vain."""
    if not (overdue := int(np.count_nonzero(seen.overdue))):
        return []
    if settings.missing_outcome is not None:
        handling = f"They count as {settings.missing_counts_as}, as the plan lays down."
    elif settings.is_protocols_test:
        handling = "The test leaves them out. To give them a value, set analysis.missing_outcome."
    else:
        handling = (
            f"The {seen.scheduled.sum():.0f} who had the scheduled assessment (from "
            f"{seen.window_start(settings.follow_up):g} on, of a follow-up period of "
            f"{settings.follow_up:g}) stand for them within each arm."
        )
    what = "overdue or missed" if (seen.overdue & cohort.is_closed).any() else "overdue"
    text = (
        f"Outcomes {what}: {overdue}. These participants were followed to the end without an "
        f"outcome on file. {handling}"
    )
    participants = tuple(cohort.ids[seen.overdue].tolist())
    return [Finding("outcomes-overdue", text, participants=participants)]
