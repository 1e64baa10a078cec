"""The GEE method at one look."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from interlook.errors import DataError, PlanError, TooFewData, first_sentence, quoted
from interlook.methods.cohort import Cohort, Visits
from interlook.methods.common.strata import omitted_strata_notes
from interlook.methods.contract import Analysis, Estimate, Options, Reading, Statistic
from interlook.methods.currency import Currency
from interlook.methods.gee.calendar import Calendar
from interlook.methods.gee.contrasts import ArmComparisons
from interlook.methods.gee.fit import fit_gee
from interlook.methods.gee.imputed import ImputedFits
from interlook.methods.gee.inference import Inference
from interlook.methods.gee.models import Specification
from interlook.methods.gee.notes import (
    fit_notes,
    not_entered_notes,
    ordinal_outcome_notes,
    partial_test_notes,
    sparse_visit_notes,
    unscheduled_note,
)
from interlook.methods.gee.profiles import profiles
from interlook.methods.gee.rows import Rows, category_levels, recorded_rows
from interlook.methods.gee.settings import Settings
from interlook.methods.gee.wide import WITHOUT_IMPUTATION, WideTable
from interlook.methods.imputation.draws import Imputations, replaced_note
from interlook.methods.imputation.table import Incomplete
from interlook.methods.numerics.arrays import Floats

PRIMARY, AVAILABLE = "gee", "gee-available"


@dataclass(frozen=True)
class GeeData:
    """`observed` are the `recorded` rows with an outcome; `usable` those with every variable."""

    cohort: Cohort
    visits: Visits
    settings: Settings
    options: Options
    recorded: Rows
    observed: Rows
    usable: Rows
    specification: Specification
    calendar: Calendar

    @property
    def progress(self) -> dict[str, int]:
        if self.visits.days is None:
            return {"With at least one outcome on file": len(np.unique(self.observed.owner))}
        seen, due = self.calendar.seen, self.calendar.due
        return {
            "Past their last scheduled visit": int(due.all(axis=1).sum()),
            "With scheduled visits still to come": int((~due).any(axis=1).sum()),
            "With a visit that is due but has no outcome": int((due & ~seen).any(axis=1).sum()),
        }

    @property
    def currency(self) -> Currency:
        return self.calendar.currency

    @property
    def outcomes(self) -> Floats:
        return self.observed.records.columns[self.settings.outcome]

    @property
    def notes(self) -> tuple[str, ...]:
        analysis = "the analysis of available data" if self.options.imputation else "the analysis"
        gaps = self.observed.records.gaps(self.settings.roles).any(axis=0)
        blank = quoted(compress(self.settings.roles, np.ravel(gaps)))
        counts = {
            "Visit rows left out of {} for a blank outcome": (
                len(self.recorded.owner) - len(self.observed.owner)
            ),
            f"Visit rows left out of {{}} for a blank covariate ({blank})": (
                len(self.observed.owner) - len(self.usable.owner)
            ),
            f"{self.cohort.unit.capitalize()}s left out of {{}} for having no usable visit yet": (
                len(self.cohort) - len(np.unique(self.usable.owner))
            ),
        }
        left_out = (f"{what.replace('{}', analysis, 1)}: {n}." for what, n in counts.items() if n)
        unordered = ordinal_outcome_notes(self.settings.outcome, self.options.imputation)
        stale = not_entered_notes(self.calendar.not_entered)
        strata = omitted_strata_notes(self.cohort.strata, self.settings.roles, "the formula")
        return (*stale, *partial_test_notes(self.specification), *strata, *left_out, *unordered)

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
            if name == PRIMARY and imputations and self._wide:
                inference = ImputedFits.of(self._wide, self.specification, imputations).inference()
            else:
                inference = self._available()
            statistic = self._statistic(inference)
            return Reading(statistic, self._effective_size(), self._memory(statistic))

        return reading

    def _memory(self, statistic: Statistic) -> dict[str, Any]:
        memory = {"levels": self.specification.levels, "state": self.specification.encoding.state}
        return memory | ({"left_out": statistic.left_out} if statistic.left_out else {})

    def _statistic(self, inference: Inference) -> Statistic:
        return inference.statistic(one_sided=self._one_sided, effective_n=self._effective_size())

    def _available(self) -> Inference:
        model, small_sample = self.specification.model(self.usable), self.settings.small_sample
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
        effective_n, every = self._effective_size(), {PRIMARY: inference} | supporting
        tests = {key: self._statistic(each) for key, each in every.items()}
        details = self._details(inference, tests, imputed)
        sensitivity, imputing = None, self.options.imputation
        if imputed and imputing and imputing.tipping_point:
            request, seed = imputing.tipping_point, self.options.seed
            sensitivity, more = imputed.tipping(request, seed, one_sided=self._one_sided)
            notes = notes + more
        rows = imputed.rows if imputed else self.usable
        fits = imputed.fits if imputed else [inference.first]
        notes = [*fit_notes(inference, fits, rows, tests[PRIMARY]), *notes]
        if self.calendar.is_unscheduled_over_time:
            notes.append(unscheduled_note(self.cohort.unit))
        direction = self.specification.direction(self.usable)
        arms = ArmComparisons(self.cohort, self.visits, self.specification, rows, direction)
        gradients = self.specification.hypothesis.at(inference.coefficients)[1]
        signs = {arms.orientation(gradient)[1] for gradient in gradients}
        return Analysis(
            estimates={key: each.estimate(effective_n) for key, each in every.items()},
            primary=PRIMARY,
            statistic=tests[PRIMARY],
            effective_size=effective_n,
            follow_up=0.0 if self.visits.days is None else float(self.visits.days.max()),
            notes=tuple(notes),
            details=details,
            memory=self._memory(tests[PRIMARY]),
            sensitivity=sensitivity,
            # Late visits can tell far more about a slope than their number suggests.
            size_tracks_precision=self.calendar.is_over,
            groups=self.cohort.arms,
            contrasts=arms.contrasts(inference),
            orientation=signs.pop() if len(signs) == 1 else 0,
        )

    def _details(
        self, inference: Inference, tests: dict[str, Statistic], imputed: ImputedFits | None
    ) -> dict[str, Any]:
        details: dict[str, Any] = {
            "tests": {key: _test_details(test.value, test.tested) for key, test in tests.items()},
            "profiles": profiles(self.calendar, self.settings.outcome, imputed),
            "not_entered": self.calendar.not_entered,
            "margin": self._margin(),
            "left_out": tests[PRIMARY].left_out,
            "unvarying": bool(inference.first.unvarying.any()),
            "only_where": self.specification.only_where,
            "correlation": inference.first.model.correlation,
            "working_correlation": inference.first.working.parameters,
        }
        if self.options.cross_check:
            from interlook.methods.gee.cross_check import cross_check  # Slow to import.

            details["cross_check"] = cross_check(inference.first)
        if imputed:
            details["imputation"] = _imputation_details(inference, imputed.replaced)
        return details

    def _effective_size(self) -> float:
        return self.calendar.effective_size(self.visits.days, self.options.covariance)

    def _margin(self) -> float | None:
        """How far the null hypothesis lies from no effect; None if an equation does not say."""
        values = self.specification.hypothesis.at_no_effect(len(self.specification.encoding.names))
        return None if values is None else self.settings.null_value - float(values[0])

    def _has_gaps(self, wide: WideTable) -> bool:
        return bool(wide.gaps.any()) or not wide.covariates_complete

    @property
    def _one_sided(self) -> bool:
        return self.options.alternative != "two-sided"

    @cached_property
    def _wide(self) -> WideTable | None:
        if imputation := self.options.imputation:
            return WideTable(
                self.cohort, self.visits, self.recorded, self.specification, imputation
            )
        return None


def prepare(cohort: Cohort, settings: Settings, options: Options) -> GeeData:
    visits = cohort.visits
    assert visits is not None
    recorded = recorded_rows(cohort, visits, settings, options)
    observed = recorded.where(has_outcome := recorded.records.whole([settings.outcome]))
    usable = observed.where(observed.records.whole(settings.roles))
    if not usable.owner.size:
        raise TooFewData(
            f"{visits.records.source}: no visit by the cutoff has the outcome and every covariate.",
            "Check the columns and any `keep`.",
        )
    levels = category_levels(cohort, visits, recorded, settings, options)
    specification = Specification.of(
        usable, settings, levels, options, len(visits.labels), cohort.arm
    )
    df = len(specification.hypothesis.labels)
    if settings.null_value and df > 1:
        raise PlanError(f"analysis.margin needs a test of one quantity, not {df}. Remove it.")
    if options.alternative != "two-sided" and df > 1:
        raise PlanError(
            f"monitoring.alternative is one-sided, but the test has {df} degrees of freedom and so "
            "no direction. Make it two-sided, or test one quantity."
        )
    calendar = Calendar(cohort, visits, observed, usable, visits.time[has_outcome])
    return GeeData(
        cohort, visits, settings, options, recorded, observed, usable, specification, calendar
    )


def size_under(cohort: Cohort, settings: Settings, days: Floats | None, covariance: str) -> float:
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
