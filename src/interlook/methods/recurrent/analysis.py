"""The recurrent method at one look: each active arm's rate against control's, and the test."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import methodcaller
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
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.common.arm_effects import LargestZ, members_of
from interlook.methods.common.baseline import baseline_terms, gap_findings
from interlook.methods.common.checks import CheckResult, OtherFit, rows_and_findings, with_other_fit
from interlook.methods.common.event_times import EventTimes
from interlook.methods.common.strata import Strata
from interlook.methods.estimates import Statistic, padded
from interlook.methods.follow_up_status import FollowUpStatus, latest
from interlook.methods.imputation.draws import Imputations
from interlook.methods.numerics.arrays import Flags, Floats
from interlook.methods.recurrent import assumptions
from interlook.methods.recurrent.forecast import EventForecast
from interlook.methods.recurrent.histories import Histories, has_had_the_terminal_event
from interlook.methods.recurrent.information import EventProcess
from interlook.methods.recurrent.lwyy import lwyy
from interlook.methods.recurrent.negative_binomial import negative_binomial
from interlook.methods.recurrent.rate_model import RateModel
from interlook.methods.recurrent.rate_ratio import Fitter, RateRatio
from interlook.methods.settings import RecurrentSettings
from interlook.methods.survival.diagnostics import strata_findings
from interlook.methods.survival.hazard_ratio import unit_sized

NEGATIVE_BINOMIAL = "negative-binomial"
_FITTERS: dict[str, Fitter] = {NEGATIVE_BINOMIAL: negative_binomial, "lwyy": lwyy}


@dataclass(frozen=True)
class RecurrentData:
    """A cohort made ready for the recurrent method, with its `baseline` terms (n, p).

    The `strata` cross those of the plan's columns that are not among the baseline terms.
    """

    cohort: Cohort
    settings: RecurrentSettings
    options: Options
    histories: Histories
    strata: Strata
    baseline: Floats
    term_findings: tuple[Finding, ...]

    @property
    def progress(self) -> dict[str, int]:
        if not (follow_up := self.settings.follow_up):
            return {}
        due = int((elapsed(self.cohort.cutoff, self.cohort.entry) >= follow_up).sum())
        return {"Past the follow-up": due, "Within the follow-up": len(self.cohort) - due}

    @cached_property
    def follow_up_status(self) -> FollowUpStatus:
        cohort, dates = self.cohort, self.cohort.entry[self.histories.owner] + self.histories.at
        dates = np.r_[dates, np.nan]
        has_ended = has_had_the_terminal_event(cohort)
        if not (follow_up := self.settings.follow_up):  # Nobody's is ever due.
            return FollowUpStatus(
                0 if (cohort.is_closed | has_ended).all() else None, latest(dates)
            )
        in_full = (self.histories.time >= follow_up) | cohort.timeline.may_have_completed(follow_up)
        in_full |= has_ended
        return FollowUpStatus.of(cohort, np.array([follow_up]), in_full[:, None], dates)

    @property
    def outcomes(self) -> Floats:
        return np.ones(len(self.histories.at))

    @property
    def findings(self) -> tuple[Finding, ...]:
        return (*assumptions.silence_findings(self.cohort, self.histories), *self.term_findings)

    @property
    def estimators(self) -> tuple[str, ...]:
        return planned_estimators(self.settings, self.options)

    def incomplete(self) -> None:
        """This method imputes nothing."""

    def estimation(
        self, imputations: Imputations | None, wanted: Sequence[str]
    ) -> "RecurrentEstimation":
        return RecurrentEstimation(wanted, self)

    @cached_property
    def pairs(self) -> dict[str, tuple[Flags, RateRatio]]:
        """Each active arm's comparison, with its participants."""
        (control, *actives), events = members_of(self.cohort), self.cohort.events
        assert events
        if not len(self.histories.at):
            raise TooFewData(
                f"{events.source}: nobody has had an event in their follow-up by the cutoff.",
                "Check the file, and any `keep` of analysis.events.",
            )
        pairs, terms = {}, unit_sized(self.baseline)
        for name, arm in zip(self.cohort.arms[1:], actives, strict=True):
            model = RateModel(self.histories, self.strata.of, np.c_[terms, arm])
            pairs[name] = control | arm, RateRatio(model.among(control | arm), self.settings)
        if not any(pair.is_informed for _, pair in pairs.values()):
            raise TooFewData(
                f"{events.source}: no event came in a stratum that has both arms at risk, so the "
                "arms cannot be compared.",
                "Check that subjects.strata does not repeat the arm."
                if self.strata.of.any()
                else "",
            )
        return pairs

    def effective_size(self, estimator: str) -> float:
        """In participants with the full follow-up, or else with the longest so far."""
        time = self.histories.time
        return self._pooled.effective_size(estimator, time, self.settings.follow_up or time.max())

    @cached_property
    def forecast(self) -> EventForecast:
        return EventForecast(self.cohort, self.histories, self.settings.follow_up)

    @cached_property
    def _pooled(self) -> EventProcess:
        return EventProcess.pooled(self.histories)


@dataclass(frozen=True)
class RateRatios(LargestZ):
    """The arms' log rate ratios. Only an efficient test `has_independent_increments`."""

    has_independent_increments: bool
    events: int

    @property
    def recurrent_events(self) -> int:
        return self.events

    @cached_property
    def statistic(self) -> Statistic:
        statistic = super().statistic
        is_known = statistic.independent_increments and self.has_independent_increments
        return replace(statistic, independent_increments=is_known)


@dataclass(frozen=True)
class RecurrentEstimation(Estimation[RateRatios]):
    """The recurrent estimators' input."""

    data: RecurrentData

    @property
    def table(self) -> Mapping[str, Estimator["RecurrentEstimation", RateRatios]]:
        return ESTIMATORS

    def fit_each_arm(self, estimator: str, *, corrected: bool = False) -> RateRatios:
        """The fits get influence rows for the whole cohort, and the information of all arms."""
        data, (control, *actives), fits = self.data, self.data.cohort.arms, []
        small_sample = corrected or data.settings.small_sample
        for members, pair in data.pairs.values():
            fit = pair.effect(_FITTERS[estimator], small_sample=small_sample)
            size = data.effective_size(estimator)
            fits.append(replace(fit, influence=padded(fit.influence, members), effective_n=size))
        test = data.settings.null_value, data.options.alternative
        is_efficient, events = self._is_by_likelihood(estimator), len(data.histories.at)
        return RateRatios(control, tuple(actives), fits, *test, is_efficient, events)

    def describe(self, tested: RateRatios) -> Description:
        data, (results, left_out) = self.data, self.with_supporting(tested)
        rows, doubts = rows_and_findings(self._checks())
        return Description(
            estimates={name: result.estimate for name, result in results.items()},
            findings=(*tested.findings, *self._on_the_fits(), *doubts, *left_out),
            details=self._details(NEGATIVE_BINOMIAL in results),
            follow_up=data.settings.follow_up or float(data.histories.time.max()),
            groups=data.cohort.arms,
            contrasts=tested.contrasts(),
            events=len(data.histories.at),
            forecast=data.forecast,
            assumptions=rows,
        )

    def _is_by_likelihood(self, estimator: str) -> bool:
        return estimator == NEGATIVE_BINOMIAL and not self.data.settings.small_sample

    @property
    def _fitted(self) -> dict[str, RateRatio]:
        return {arm: pair for arm, (_, pair) in self.data.pairs.items() if pair.can_be_fitted}

    def _checks(self) -> Iterator[CheckResult]:
        cohort, histories, tested = self.data.cohort, self.data.histories, self.wanted[0]
        yield from assumptions.deaths_check(cohort, histories)
        yield from assumptions.loss_checks(cohort, histories)
        # A terminal event ends its own follow-up, and so would always seem to come late.
        recurring = Histories.of(cohort, self.data.settings.follow_up, terminal=False)
        yield from assumptions.frailty_check(cohort, recurring)
        yield from assumptions.constant_rate_check(recurring, is_assumed=tested != "lwyy")
        yield from assumptions.constant_ratio_check(self._fitted)
        is_assumed = self._is_by_likelihood(tested)
        said = assumptions.dispersion_check(cohort.arms[0], self._fitted, is_assumed=is_assumed)
        yield from (
            said if self.data.settings.small_sample else with_other_fit(said, self._corrected)
        )

    @property
    def _corrected(self) -> OtherFit:
        tested = self.wanted[0]
        alike = ", and that the arms are equally overdispersed" if tested != "lwyy" else ""
        return OtherFit(
            "crossing-rests-on-large-sample",
            f"the sample is large{alike}",
            "With small_sample = true",
            lambda _: self.fit_each_arm(tested, corrected=True).statistic.tested,
        )

    def _on_the_fits(self) -> Iterator[Finding]:
        data, strata, models = self.data, self.data.strata, [x.model for x in self._fitted.values()]
        terms = max((x.terms.shape[1] + int(x.stratum.max()) + 1 for x in models), default=0)
        yield from assumptions.few_events_findings(
            data.cohort, data.histories, terms, small_sample=data.settings.small_sample
        )
        if strata.cohort.strata:
            first_events = EventTimes(data.histories.time, data.histories.count > 0)
            yield from strata_findings(strata, first_events)
        for arm, pair in self._fitted.items():
            if count := pair.separated_by_terms:
                yield Finding(
                    "separated-terms",
                    f"{count} participants add nothing to the comparison of {arm} with "
                    f"{data.cohort.arms[0]}, as nobody with their baseline terms has an event yet.",
                    "remark",
                )

    def _details(self, has_overdispersion: bool) -> dict[str, Any]:
        cohort, by_arm = self.data.cohort, {}
        for position, name in enumerate(cohort.arms):
            own = self.data.histories.among(cohort.arm == position)
            by_arm[name] = {
                "enrolled": len(own.time),
                "events": len(own.at),
                "person_time": float(own.time.sum()),
            }
        pairs = self._fitted if has_overdispersion else {}
        overdispersion = {arm: x.fit(negative_binomial).overdispersion for arm, x in pairs.items()}
        return {"by_arm": by_arm, "overdispersion": overdispersion}


ESTIMATORS: dict[str, Estimator[RecurrentEstimation, RateRatios]] = {
    name: methodcaller("fit_each_arm", name) for name in _FITTERS
}


def prepare(cohort: Cohort, settings: RecurrentSettings, options: Options) -> RecurrentData:
    crossed = tuple(name for name in cohort.strata if name not in settings.baseline_variables)
    strata = Strata.in_cohort(replace(cohort, strata=crossed))
    baseline, findings = baseline_terms(cohort, settings)
    findings += gap_findings(cohort, settings.baseline_variables, imputed=False)
    findings += strata.gap_findings
    histories = Histories.of(cohort, settings.follow_up)
    return RecurrentData(cohort, settings, options, histories, strata, baseline, tuple(findings))
