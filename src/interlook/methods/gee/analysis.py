"""The GEE method at one look."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from interlook.errors import DataError, PlanError
from interlook.methods.arrays import Flags, Floats
from interlook.methods.cohort import Cohort, Visits
from interlook.methods.contract import Analysis, Estimate, Options, Reading, Statistic
from interlook.methods.gee.fit import Fit, Model, fit_gee
from interlook.methods.gee.imputed import ImputedFits
from interlook.methods.gee.inference import Inference
from interlook.methods.gee.models import Specification
from interlook.methods.gee.profiles import attendance, profiles
from interlook.methods.gee.rows import Rows, category_levels, recorded_rows
from interlook.methods.gee.settings import Settings
from interlook.methods.gee.wide import FEWEST_OUTCOMES, WideTable
from interlook.methods.imputation.draws import Imputations, replaced_note
from interlook.methods.imputation.table import Incomplete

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

    @property
    def progress(self) -> dict[str, int]:
        if self.visits.days is None:
            return {"With at least one outcome on file": len(np.unique(self.observed.owner))}
        seen, due = self._attendance
        return {
            "Past their last scheduled visit": int(due.all(axis=1).sum()),
            "With scheduled visits still to come": int((~due).any(axis=1).sum()),
            "With a visit that is due but has no outcome": int((due & ~seen).any(axis=1).sum()),
        }

    @property
    def awaited(self) -> int | None:
        if self._unscheduled_over_time:
            return None
        if self.visits.days is None:
            return len(self.cohort) - len(np.unique(self.observed.owner))
        seen, due = self._attendance
        return int((~seen & ~due).any(axis=1).sum())

    @property
    def outcomes(self) -> Floats:
        return self.observed.records.columns[self.settings.outcome]

    @property
    def notes(self) -> tuple[str, ...]:
        analysis = "the analysis of available data" if self.options.imputation else "the analysis"
        counts = {
            "Visit rows left out of {} for a blank outcome": (
                len(self.recorded.owner) - len(self.observed.owner)
            ),
            "Visit rows left out of {} for a blank covariate": (
                len(self.observed.owner) - len(self.usable.owner)
            ),
            "Participants left out of {} for having no usable visit yet": (
                len(self.cohort) - len(np.unique(self.usable.owner))
            ),
        }
        return tuple(
            f"{what.format(analysis)}: {count}." for what, count in counts.items() if count
        )

    def incomplete(self) -> Incomplete | None:
        wide = self._wide
        return wide.table if wide and (self._has_gaps(wide) or wide.left_out) else None

    def analyse(self, imputations: Imputations | None) -> Analysis:
        if imputations is None:
            model, fit, inference, _ = self._available()
            return self._analysis(inference, model, fit, {}, [], None)
        assert self._wide is not None
        notes = [*imputations.notes, *self._sparse_visits(self._wide)]
        try:
            imputed = ImputedFits.of(self._wide, self.specification, imputations)
        except DataError as error:
            raise DataError(" ".join([str(error), *self._sparse_visits(self._wide)])) from None
        notes += replaced_note(imputed.replaced)
        supporting = {}
        try:
            supporting[AVAILABLE] = self._available()[2]
        except DataError as error:
            cause = str(error).partition(". ")[0]
            notes.append(f"The analysis of available data is left out. {cause}.")
        return self._analysis(
            imputed.inference(), imputed.models[0], imputed.fits[0], supporting, notes, imputed
        )

    def readers(self, imputations: Imputations | None) -> Callable[[str], Reading]:
        def reading(name: str) -> Reading:
            if name == PRIMARY and imputations and self._wide:
                inference = ImputedFits.of(self._wide, self.specification, imputations).inference()
                statistic = inference.statistic(one_sided=self._one_sided)
            else:
                statistic = self._available()[3]
            return Reading(statistic, self._subjects_worth(), self._memory)

        return reading

    @property
    def _memory(self) -> dict[str, Any]:
        return {"levels": self.specification.levels, "state": self.specification.encoding.state}

    def _available(self) -> tuple[Model, Fit, Inference, Statistic]:
        model, small_sample = self.specification.model(self.usable), self.settings.small_sample
        fit = fit_gee(model, small_sample=small_sample)
        inference = Inference.of(self.specification, model, [fit], len(self.cohort))
        statistic = inference.statistic(one_sided=self._one_sided)
        return model, fit, inference, statistic

    def _analysis(
        self,
        inference: Inference,
        model: Model,
        fit: Fit,
        supporting: dict[str, Inference],
        notes: list[str],
        imputed: ImputedFits | None,
    ) -> Analysis:
        worth = self._subjects_worth()
        every = {PRIMARY: inference} | supporting
        tests = {
            k: v.statistic(one_sided=self._one_sided, effective_n=worth) for k, v in every.items()
        }
        details: dict[str, Any] = {
            "tests": {key: _test_details(test.value, test.tested) for key, test in tests.items()},
            "profiles": profiles(
                self.cohort, self.visits, self.observed, self.settings.outcome, imputed
            ),
            "margin": self._margin(),
            "working_correlation": fit.working.parameters,
        }
        if self.options.cross_check:
            from interlook.methods.gee.cross_check import cross_check  # Slow to import.

            details["cross_check"] = cross_check(model, fit)
        sensitivity, request = (
            None,
            self.options.imputation and self.options.imputation.tipping_point,
        )
        if imputed:
            details["imputation"] = _imputation_details(inference, imputed.replaced)
        if imputed and request:
            sensitivity, more = imputed.tipping(
                request, self.options.seed, one_sided=self._one_sided
            )
            notes = notes + more
        return Analysis(
            estimates={key: each.estimate(worth) for key, each in every.items()},
            primary=PRIMARY,
            statistic=tests[PRIMARY],
            subjects_worth=worth,
            follow_up=0.0 if self.visits.days is None else float(self.visits.days.max()),
            notes=(*notes, *self._model_notes(model, fit)),
            details=details,
            memory=self._memory,
            sensitivity=sensitivity,
            # Late visits can tell far more about a slope than their number suggests.
            worth_tracks_precision=self._all_visits_due(),
        )

    def _subjects_worth(self) -> float:
        if self.options.covariance == "proportional":
            return float(len(self.cohort))
        if self.visits.days is None:
            return float(len(np.unique(self.usable.owner)))
        return float(self._attendance[1].mean(axis=1).sum())

    def _all_visits_due(self) -> bool:
        if self.visits.days is None:
            return not self._unscheduled_over_time
        return bool(self._attendance[1].all())

    def _margin(self) -> float | None:
        """How far the null hypothesis lies from no effect; None if an equation does not say."""
        zeros = np.zeros(len(self.specification.encoding.names))
        try:
            return self.settings.null_value - float(self.specification.hypothesis.at(zeros)[0][0])
        except DataError:
            return None

    def _model_notes(self, model: Model, fit: Fit) -> list[str]:
        notes = []
        if dropped := [n for n in self.specification.encoding.names if n not in model.names]:
            notes.append(
                f"These coefficients cannot be estimated and are left out: {', '.join(dropped)}. "
                "The test does not depend on them."
            )
        if self._unscheduled_over_time:
            notes.append(
                "The plan has no schedule, so the information fraction counts each cluster in full "
                "from its first outcome. If more rows are to come, that overstates it."
            )
        if fit.working.limited:
            notes.append(
                "The estimated working correlation was not a usable one, and was pulled towards "
                "independence. The standard errors stay valid."
            )
        return notes

    def _sparse_visits(self, wide: WideTable) -> list[str]:
        return [
            f"Visit {label} is left out of the imputed analysis: an arm has fewer than "
            f"{FEWEST_OUTCOMES} outcomes there."
            for label in wide.left_out
        ]

    def _has_gaps(self, wide: WideTable) -> bool:
        return bool(wide.gaps.any()) or not wide.covariates_complete

    @property
    def _unscheduled_over_time(self) -> bool:
        later = self.visits.time > self.cohort.entry[self.visits.owner]
        return self.visits.days is None and bool(later.any())

    @property
    def _one_sided(self) -> bool:
        return self.options.alternative != "two-sided"

    @cached_property
    def _attendance(self) -> tuple[Flags, Flags]:
        return attendance(self.cohort, self.visits, self.observed)

    @cached_property
    def _wide(self) -> WideTable | None:
        if imputation := self.options.imputation:
            return WideTable(self.cohort, self.visits, self.recorded, self.settings, imputation)
        return None


def prepare(cohort: Cohort, settings: Settings, options: Options) -> GeeData:
    visits = cohort.visits
    assert visits is not None
    recorded = recorded_rows(cohort, visits, settings, options)
    observed = recorded.where(recorded.records.whole([settings.outcome]))
    usable = observed.where(observed.records.whole(settings.roles))
    if not usable.owner.size:
        raise DataError(
            f"{visits.records.source}: no visit by the cutoff has the outcome and every covariate. "
            "Check the columns and any `keep`, or use a later cutoff."
        )
    levels = category_levels(cohort, visits, recorded, settings, options)
    specification = Specification.of(usable, settings, levels, options, len(visits.labels))
    df = len(specification.hypothesis.labels)
    if settings.null_value and df > 1:
        raise PlanError(f"analysis.margin needs a test of one quantity, not {df}. Remove it.")
    if options.alternative != "two-sided" and df > 1:
        raise PlanError(
            f"monitoring.alternative is one-sided, but the test has {df} degrees of freedom and so "
            "no direction. Make it two-sided, or test one quantity."
        )
    return GeeData(cohort, visits, settings, options, recorded, observed, usable, specification)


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
