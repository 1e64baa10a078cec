"""The GEE method at one look."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from interlook.errors import DataError, PlanError, TooFewData, first_sentence
from interlook.methods.cohort import Cohort
from interlook.methods.contract import Analysis, Estimate, Options, Reading, Statistic
from interlook.methods.gee.fit import Fit, fit_gee
from interlook.methods.gee.imputed import ImputedFits
from interlook.methods.gee.inference import Inference
from interlook.methods.gee.models import model_of
from interlook.methods.gee.notes import (
    fit_notes,
    ordinal_outcome_notes,
    sparse_visit_notes,
    unscheduled_note,
)
from interlook.methods.gee.settings import Settings
from interlook.methods.gee.wide import WITHOUT_IMPUTATION, WideTable
from interlook.methods.imputation.draws import Imputations, replaced_note
from interlook.methods.imputation.table import Incomplete
from interlook.methods.numerics.arrays import Floats
from interlook.methods.repeated.by_visit import by_visit, in_words
from interlook.methods.repeated.contrasts import ArmComparisons
from interlook.methods.repeated.data import COMPLETE, RepeatedData
from interlook.methods.repeated.profiles import profiles
from interlook.methods.repeated.rows import Rows

PRIMARY, AVAILABLE = "gee", "gee-available"

_MOST_REFITTED = 20_000  # statsmodels takes its clusters one by one.


@dataclass(frozen=True)
class GeeData(RepeatedData[Settings]):
    @property
    def notes(self) -> tuple[str, ...]:
        unordered = ordinal_outcome_notes(self.settings.outcome, self.options.imputation)
        return (*super().notes, *unordered)

    def incomplete(self) -> Incomplete | None:
        wide = self._wide
        return wide.table if wide and (self._has_gaps(wide) or wide.left_out) else None

    def analyse(self, imputations: Imputations | None) -> Analysis:
        if imputations is None:
            return self._analysis(self._available(), {}, [], None)
        assert self._wide is not None
        sparse = sparse_visit_notes(self._wide)
        try:
            imputed = ImputedFits.of(self._wide, self.specification, imputations)
        except TooFewData as error:
            fix = WITHOUT_IMPUTATION if sparse else error.otherwise
            raise TooFewData(" ".join([error.cause, *sparse]), fix) from None
        notes, supporting = [*imputations.notes, *sparse, *replaced_note(imputed.replaced)], {}
        try:
            self._statistic(available := self._available())
            supporting[AVAILABLE] = available
        except DataError as error:
            notes.append(f"The analysis of available data is left out. {first_sentence(error)}")
        return self._analysis(imputed.inference(), supporting, notes, imputed)

    def readers(self, imputations: Imputations | None) -> Callable[[str], Reading]:
        def reading(name: str) -> Reading:
            imputed = None
            if name == PRIMARY and imputations and self._wide:
                imputed = ImputedFits.of(self._wide, self.specification, imputations)
            inference = imputed.inference() if imputed else self._available()
            statistic = self._statistic(inference)
            notes = partial(fit_notes, inference, *self._fitted(inference, imputed), statistic)
            return Reading(statistic, statistic.tested.effective_n, self._memory(statistic), notes)

        return reading

    def _fitted(
        self, inference: Inference, imputed: ImputedFits | None
    ) -> tuple[Sequence[Fit], Rows]:
        return (imputed.fits, imputed.rows) if imputed else ([inference.first], self.usable)

    def _memory(self, statistic: Statistic) -> dict[str, Any]:
        return self.memory | ({"left_out": statistic.left_out} if statistic.left_out else {})

    def _statistic(self, inference: Inference) -> Statistic:
        return inference.statistic(self.options.alternative, self._effective_size(inference))

    def _available(self) -> Inference:
        model, small_sample = model_of(self.specification, self.usable), self.settings.small_sample
        if not small_sample and (count := len(model.clusters.starts)) <= len(model.names):
            raise TooFewData(
                f"Only {count} {self.cohort.unit}s have an outcome, too few for a plain sandwich "
                f"of {len(model.names)} coefficients.",
                "Amend the plan to small_sample = true.",
            )
        fit, leverage = fit_gee(model, small_sample=small_sample)
        return Inference.of(self.specification, self.cohort, [fit], leverage)

    def _analysis(
        self,
        inference: Inference,
        supporting: dict[str, Inference],
        notes: list[str],
        imputed: ImputedFits | None,
    ) -> Analysis:
        every = {PRIMARY: inference} | supporting
        tests = {key: self._statistic(each) for key, each in every.items()}
        fits, rows = self._fitted(inference, imputed)
        notes = [*fit_notes(inference, fits, rows, tests[PRIMARY]), *notes]
        sensitivity, imputing = None, self.options.imputation
        if imputed and imputing and (request := imputing.tipping_point):
            sensitivity, more = imputed.tipping(
                request, self.options.seed, self.options.alternative
            )
            notes += more
        if self.calendar.is_unscheduled_over_time:
            notes.append(unscheduled_note(self.cohort.unit))
        estimates = {
            key: each.estimate(tests[key].tested.effective_n) for key, each in every.items()
        }
        details, arms = (
            self._details(inference, tests, imputed),
            ArmComparisons(self.specification, rows),
        )
        if self.settings.test_at:
            estimates = {key: tests[key].effects.beside(each) for key, each in estimates.items()}
            estimates, notes = (
                self._of_completers() | estimates,
                notes + self.one_difference_notes(),
            )
            details |= by_visit(self.specification, inference, rows)
        return Analysis(
            estimates=estimates,
            primary=PRIMARY,
            statistic=tests[PRIMARY],
            effective_size=tests[PRIMARY].tested.effective_n,
            follow_up=self.follow_up,
            notes=tuple(notes),
            details=details,
            memory=self._memory(tests[PRIMARY]),
            sensitivity=sensitivity,
            # Late visits can tell far more about a slope than their number suggests.
            size_tracks_precision=self._follows_precision or self.calendar.is_over,
            groups=self.cohort.arms,
            contrasts=arms.contrasts(inference),
            orientation=arms.orientation(inference),
        )

    def _of_completers(self) -> dict[str, Estimate]:
        with suppress(DataError):  # The report then says that it cannot be computed.
            self.specification.require_outcomes_where_tested(rows := self.completers)
            model = replace(model_of(self.specification, rows), correlation="independence")
            fit, leverage = fit_gee(model, small_sample=self.settings.small_sample)
            inference = Inference.of(self.specification, self.cohort, [fit], leverage)
            size = len(np.unique(rows.owner))
            return {COMPLETE: inference.statistic(self.options.alternative, size).effects}
        return {}

    def _details(
        self, inference: Inference, tests: dict[str, Statistic], imputed: ImputedFits | None
    ) -> dict[str, Any]:
        details: dict[str, Any] = {
            "tests": {key: _test_details(test.value, test.tested) for key, test in tests.items()},
            "profiles": profiles(
                self.calendar, self.settings.outcome, imputed.completed if imputed else None
            ),
            "without_a_visit": self.without_a_visit,
            "not_entered": self.calendar.not_entered,
            "margin": self._margin(),
            "left_out": tests[PRIMARY].left_out,
            "unvarying": bool(inference.first.unvarying.any()),
            "only_where": self.specification.only_where,
            "correlation": inference.first.model.correlation,
            "working_correlation": inference.first.working.parameters,
        }
        if self.settings.hypothesis:
            details["words"] = in_words(self.specification)
        if self.options.cross_check and len(self.cohort) <= _MOST_REFITTED:
            from interlook.methods.gee.cross_check import cross_check  # Slow to import.

            details["cross_check"] = cross_check(inference.first)
        if imputed:
            details["imputation"] = _imputation_details(inference, imputed.replaced)
        return details

    @property
    def _follows_precision(self) -> bool:
        return bool(self.settings.test_at) and self.options.covariance != "proportional"

    def _effective_size(self, inference: Inference) -> float:
        if self._follows_precision:
            return inference.effective_size()
        return self.calendar.effective_size(self.visits.days, self.options.covariance)

    def _margin(self) -> float | None:
        """How far the null hypothesis lies from no effect; None if an equation does not say."""
        values = self.specification.hypothesis.at_no_effect(len(self.specification.encoding.names))
        return None if values is None else self.settings.null_value - float(values[0])

    def _has_gaps(self, wide: WideTable) -> bool:
        return bool(wide.gaps.any()) or not wide.covariates_complete

    @cached_property
    def _wide(self) -> WideTable | None:
        if imputation := self.options.imputation:
            return WideTable(
                self.cohort, self.visits, self.recorded, self.specification, imputation
            )
        return None


def prepare(cohort: Cohort, settings: Settings, options: Options) -> GeeData:
    data = GeeData.of(cohort, settings, options)
    df = 1 if settings.test_at else len(data.specification.hypothesis.labels)
    if settings.null_value and df > 1:
        raise PlanError(f"analysis.margin needs a test of one quantity, not {df}. Remove it.")
    if options.alternative != "two-sided" and df > 1:
        raise PlanError(
            f"monitoring.alternative is one-sided, but the test has {df} degrees of freedom and so "
            "no direction. Make it two-sided, or test one quantity."
        )
    return data


def size_under(
    cohort: Cohort, settings: Settings, days: Floats | None, covariance: str
) -> float | None:
    if settings.test_at and covariance != "proportional":
        return None
    return prepare(cohort, settings, Options()).calendar.effective_size(days, covariance)


def _test_details(statistic: float, tested: Estimate) -> dict[str, Any]:
    return {"statistic": statistic, "quantities": tested.by_name()}


def _imputation_details(inference: Inference, replaced: int) -> dict[str, Any]:
    pooled = inference.pooled
    return {
        "count": pooled.count,
        "replaced": replaced,
        "missing_information": dict(
            zip(inference.names, pooled.missing_information.tolist(), strict=True)
        ),
        "monte_carlo_error": dict(
            zip(inference.names, pooled.monte_carlo_error.tolist(), strict=True)
        ),
    }
