"""The GEE method at one look."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from interlook.errors import DataError, PlanError, TooFewData, first_sentence
from interlook.findings import Finding
from interlook.methods.analysis import Description, Estimation, Estimator, EstimatorResult, Options
from interlook.methods.cohort import Cohort
from interlook.methods.common.checks import CheckResult, rows_and_findings
from interlook.methods.common.skewness import skewness_check
from interlook.methods.estimates import Estimate, Statistic
from interlook.methods.gee.assumptions import gee_checks
from interlook.methods.gee.diagnostics import fit_findings
from interlook.methods.gee.equations import GeeFit, fit_gee, model_of
from interlook.methods.gee.imputation import (
    ImputedFits,
    WideTable,
    ordinal_outcome_findings,
)
from interlook.methods.gee.imputation_review import ImputationReview
from interlook.methods.gee.inference import GeeInference
from interlook.methods.gee.information import overcount_of
from interlook.methods.gee.long_tails import long_tail_check
from interlook.methods.imputation.draws import Imputations
from interlook.methods.imputation.pooling import AMPLE
from interlook.methods.imputation.table import Incomplete
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.methods.repeated.allocation import allocation_findings, within_strata
from interlook.methods.repeated.calendar import profiles
from interlook.methods.repeated.contrasts import ArmComparisons, by_visit, in_words
from interlook.methods.repeated.data import (
    ALL_VISITS_OF_COMPLETERS,
    COMPLETE,
    WITHIN_STRATA,
    RepeatedData,
)
from interlook.methods.repeated.rows import LongTable
from interlook.methods.settings import GeeSettings

PRIMARY, AVAILABLE = "gee", "gee-available"
SIZE_OF_AVAILABLE = "size_of_available"

_MOST_REFITTED = 20_000  # statsmodels takes its clusters one by one.


@dataclass(frozen=True)
class GeeData(RepeatedData[GeeSettings]):
    """A cohort's visits, made ready for generalised estimating equations."""

    @property
    def findings(self) -> tuple[Finding, ...]:
        unordered = ordinal_outcome_findings(self.settings.outcome, self.options.imputation)
        return (*super().findings, *unordered)

    def incomplete(self) -> Incomplete | None:
        wide = self.wide
        return wide.table if wide and (self._has_gaps(wide) or wide.left_out) else None

    def estimation(self, imputations: Imputations | None, wanted: Sequence[str]) -> "GeeEstimation":
        if imputations is None:  # The two estimators are then the same.
            wanted = [wanted[0], *(name for name in wanted[1:] if name != AVAILABLE)]
        return GeeEstimation(wanted, self, imputations)

    def statistic(self, inference: GeeInference) -> Statistic:
        """The test statistic of a fit, with the information that it counts for."""
        statistic = inference.statistic(self.options.alternative, self._effective_size(inference))
        return replace(statistic, overcount=overcount_of(self.calendar, self.options.covariance))

    @cached_property
    def available(self) -> GeeInference:
        """The available-case analysis: the fit to the rows that have every variable."""
        model, small_sample = model_of(self.specification, self.usable), self.settings.small_sample
        if not small_sample and (count := len(model.clusters.starts)) <= len(model.names):
            raise TooFewData(
                f"Only {count} {self.cohort.unit}s have an outcome, too few for a plain sandwich "
                f"of {len(model.names)} coefficients.",
                "Amend the plan to small_sample = true.",
            )
        fit, leverage = fit_gee(model, small_sample=small_sample)
        return GeeInference.of(self.specification, self.cohort, [fit], leverage)

    def of_completers(self, rows: LongTable, correlation: str) -> Estimate | None:
        """The effects in the completers' `rows`, under this working `correlation`.

        It is None if they are too few. The report then says so.
        """
        with suppress(DataError):
            self.specification.require_outcomes_where_tested(rows)
            model = replace(model_of(self.specification, rows), correlation=correlation)
            fit, leverage = fit_gee(model, small_sample=self.settings.small_sample)
            inference = GeeInference.of(self.specification, self.cohort, [fit], leverage)
            size = len(np.unique(rows.owner))
            return inference.statistic(self.options.alternative, size).effects
        return None

    @property
    def follows_precision(self) -> bool:
        return bool(self.settings.test_at) and self.options.covariance != "proportional"

    @cached_property
    def size_of_available(self) -> float | None:
        """The available data's effective size, where the imputations are too few to give one.

        Draws that happen to agree raise both the statistic and their own measure of information,
        so a look would spend the most alpha just when it is likeliest to cross.
        """
        imputation = self.options.imputation
        if self.follows_precision and imputation and (imputation.count or AMPLE) < AMPLE:
            with suppress(DataError):
                return self.available.effective_size()
        return None

    def _effective_size(self, inference: GeeInference) -> float:
        if self.follows_precision:
            return self.size_of_available or inference.effective_size()
        return self.calendar.effective_size(self.visits.days, self.options.covariance)

    def margin(self) -> float | None:
        """How far the null hypothesis lies from no effect; None if an equation does not say."""
        values = self.specification.hypothesis.at_no_effect(len(self.specification.encoding.names))
        return None if values is None else self.settings.null_value - float(values[0])

    @property
    def responses(self) -> Floats:
        """The formula's left side, which may be a function of the outcomes."""
        return self.specification.response(self.outcomes, self.observed)

    @property
    def arms_alike_under_null(self) -> Integers | None:
        """The arm of each with an outcome, if the test is that the arms do not differ."""
        arm, terms = self.cohort.arm_column, self.specification.tested_terms
        is_of_arms = self.settings.test_at or all(arm in term for term in terms)
        arms = self.cohort.arm[np.unique(self.observed.owner)]
        return arms if is_of_arms and self.margin() == 0 else None

    def _has_gaps(self, wide: WideTable) -> bool:
        return bool(wide.gaps.any()) or not wide.covariates_complete

    @cached_property
    def wide(self) -> WideTable | None:
        if imputation := self.options.imputation:
            return WideTable(
                self.cohort, self.visits, self.recorded, self.specification, imputation
            )
        return None


@dataclass(frozen=True)
class GeeResult(EstimatorResult):
    """A GEE's fit and its `test`: pooled over the `imputed` fits, or of the available data."""

    data: GeeData
    inference: GeeInference
    test: Statistic
    imputed: ImputedFits | None = None

    @property
    def statistic(self) -> Statistic:
        return self.test

    @property
    def estimate(self) -> Estimate:
        coefficients = self.inference.estimate(self.effective_size)
        return (
            self.test.effects.concatenated(coefficients)
            if self.data.settings.test_at
            else coefficients
        )

    @cached_property
    def findings(self) -> Sequence[Finding]:
        of_the_fit = fit_findings(self.inference, self.fits, self.rows, self.test)
        return [*allocation_findings(self.data), *of_the_fit]

    @property
    def carried_state(self) -> Mapping[str, Any]:
        return self.data.carried_state | (
            {"left_out": self.test.left_out} if self.test.left_out else {}
        )

    @property
    def orientation(self) -> int:
        return self.arms.orientation(self.inference)

    @property
    def fits(self) -> Sequence[GeeFit]:
        return self.imputed.fits if self.imputed else [self.inference.first]

    @property
    def rows(self) -> LongTable:
        return self.imputed.rows if self.imputed else self.data.usable

    @cached_property
    def arms(self) -> ArmComparisons:
        return ArmComparisons(self.data.specification, self.rows)


@dataclass(frozen=True)
class GeeEstimation(Estimation[GeeResult]):
    """The GEE estimators' input."""

    data: GeeData
    imputations: Imputations | None

    @property
    def table(self) -> Mapping[str, Estimator["GeeEstimation", GeeResult]]:
        return ESTIMATORS

    def left_out(self, estimator: str, refusal: DataError) -> list[Finding]:
        if estimator != AVAILABLE:
            return super().left_out(estimator, refusal)
        return [
            Finding(
                "estimator-left-out",
                f"The analysis of available data is left out. {first_sentence(refusal)}",
            )
        ]

    def describe(self, tested: GeeResult) -> Description:
        data, imputed, options = self.data, tested.imputed, self.data.options
        results, left_out = self.with_supporting(tested)
        findings, sensitivity = [*tested.findings], None
        review = None
        if imputed and self.imputations:
            available = results[AVAILABLE].test if AVAILABLE in results else None
            review = ImputationReview(data, imputed, self.imputations, tested.test, available)
            findings += review.findings
        checks = gee_checks(data, tested.inference, tested.fits, tested.rows, tested.test)
        assumptions, doubts = rows_and_findings([*checks, *self._tail_checks(tested)])
        findings += [*doubts, *left_out]
        if imputed and options.imputation and (request := options.imputation.tipping_point):
            sensitivity, failed_shifts = imputed.tipping(request, options.seed, options.alternative)
            findings += failed_shifts
        estimates = {name: result.estimate for name, result in results.items()}
        details = self._details(tested, results)
        if review:
            details["imputation"] = review.details
        if data.settings.test_at:
            if usual := data.of_completers(data.completers, "independence"):
                estimates = {COMPLETE: usual} | estimates
            if best := data.of_completers(data.all_visits_of_completers, data.settings.correlation):
                estimates[ALL_VISITS_OF_COMPLETERS] = best
            findings += data.one_difference_findings()
            details |= by_visit(data.specification, tested.inference, tested.rows)
        return Description(
            estimates=estimates,
            findings=tuple(findings),
            details=details,
            follow_up=data.follow_up,
            groups=data.cohort.arms,
            contrasts=tested.arms.contrasts(tested.inference),
            sensitivity=sensitivity,
            # Late visits can tell far more about a slope than their number suggests.
            size_tracks_precision=data.follows_precision or data.calendar.is_over,
            assumptions=(
                *(review.assumptions if review else ()),
                *assumptions,
            ),
        )

    def _tail_checks(self, tested: GeeResult) -> list[CheckResult]:
        data, model, estimate = self.data, tested.inference.first.model, tested.test.tested
        if model.link == "identity":
            return skewness_check(estimate, data.responses, data.arms_alike_under_null)
        only_arms = data.specification.tested_variables == {data.cohort.arm_column}
        if model.link != "log" or data.settings.family == "binomial":
            return []
        # Only without a margin do the arms share a variance, and an equation need be no log ratio.
        if data.arms_alike_under_null is None or data.settings.hypothesis:
            return []
        owners = tested.arms.owners(tested.inference) if data.settings.test_at or only_arms else []
        if len(owners) != len(estimate.names) or not all(arm for arm, _ in owners):
            return []
        return long_tail_check(estimate, owners, data.cohort.arm)

    def _details(self, tested: GeeResult, results: Mapping[str, GeeResult]) -> dict[str, Any]:
        data, first, imputed = self.data, tested.inference.first, tested.imputed
        details: dict[str, Any] = {
            "tests": {name: _test_details(result.statistic) for name, result in results.items()},
            "profiles": profiles(
                data.calendar, data.settings.outcome, imputed.completed if imputed else None
            ),
            "without_a_visit": data.without_a_visit,
            "not_entered": data.calendar.not_entered,
            "margin": data.margin(),
            "left_out": tested.statistic.left_out,
            "unvarying": bool(first.unvarying.any()),
            "only_where": data.specification.only_where,
            "correlation": first.model.correlation,
            "working_correlation": first.working.parameters,
        }
        if any(fit.model.family != data.settings.family for fit in tested.fits):
            details["variance_replaced"] = True
        if imputed and data.size_of_available:
            details[SIZE_OF_AVAILABLE] = True
        if data.specification.added:
            details[WITHIN_STRATA] = True
        if data.settings.hypothesis:
            details["words"] = in_words(data.specification)
        if data.options.cross_check and len(data.cohort) <= _MOST_REFITTED:
            from interlook.methods.gee.cross_check import cross_check  # Slow to import.

            details["cross_check"] = cross_check(first)
        return details


def of_available_data(estimation: GeeEstimation) -> GeeResult:
    """The GEE of the rows that have every variable."""
    data = estimation.data
    return GeeResult(data, data.available, data.statistic(data.available))


def of_imputed_data(estimation: GeeEstimation) -> GeeResult:
    """The GEE pooled over the imputations; that of the available data if there are none."""
    data = estimation.data
    if estimation.imputations is None:
        return of_available_data(estimation)
    assert data.wide is not None
    imputed = ImputedFits.of(data.wide, data.specification, estimation.imputations)
    inference = imputed.inference()
    statistic = replace(data.statistic(inference), lacks_visits=bool(data.wide.left_out))
    return GeeResult(data, inference, statistic, imputed)


ESTIMATORS: dict[str, Estimator[GeeEstimation, GeeResult]] = {
    PRIMARY: of_imputed_data,
    AVAILABLE: of_available_data,
}


def prepare(cohort: Cohort, settings: GeeSettings, options: Options) -> GeeData:
    """Make a cohort's visits ready for a GEE, and refuse a margin or side that its test lacks."""
    data = within_strata(GeeData.of(cohort, settings, options))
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
    cohort: Cohort, settings: GeeSettings, days: Floats | None, covariance: str
) -> float | None:
    """The effective sample size under a schedule of `days`; None if it follows the precision."""
    if settings.test_at and covariance != "proportional":
        return None
    return prepare(cohort, settings, Options()).calendar.effective_size(days, covariance)


def _test_details(statistic: Statistic) -> dict[str, Any]:
    return {"statistic": statistic.value, "quantities": statistic.tested.by_name()}
