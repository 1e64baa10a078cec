"""The SMART method at one look: three estimators of each regime's value, and the test."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import DataError, PlanError, TooFewData, quoted
from interlook.findings import AssumptionCheck, Finding
from interlook.methods.analysis import (
    Description,
    Estimation,
    Estimator,
    EstimatorResult,
    Options,
    planned_estimators,
)
from interlook.methods.cohort import Cohort
from interlook.methods.common.checks import CONTROL_VALUE, CheckResult, rows_and_findings
from interlook.methods.common.skewness import skewness_check
from interlook.methods.common.strata import Strata, omitted_strata_findings
from interlook.methods.common.timeliness import completers_check
from interlook.methods.estimates import Contrast, Estimate, Statistic
from interlook.methods.follow_up_status import FollowUpStatus
from interlook.methods.imputation.draws import Imputations
from interlook.methods.numerics.arrays import Flags, Floats
from interlook.methods.numerics.proportions import FEW_EVENTS
from interlook.methods.records import is_among
from interlook.methods.settings import SmartSettings
from interlook.methods.smart.allocation import with_shares_by_stratum
from interlook.methods.smart.assumptions import checked_assumptions, timeliness_checks
from interlook.methods.smart.design import SmartDesign
from interlook.methods.smart.dropout import SmartDropout
from interlook.methods.smart.follow_up import StageFollowUp, follow_up_of
from interlook.methods.smart.hypotheses import statistic_of, with_score_tests
from interlook.methods.smart.outcome_models import stage_designs
from interlook.methods.smart.positivity import (
    empty_cells,
    final_weights,
    is_binary,
    regimes_with_few_events,
    with_least_variance,
)
from interlook.methods.smart.stages import Placement, design_tree
from interlook.methods.smart.values import SmartSample, ValueFit, estimate_values

# Someone alone on a path has leverage 1.
_MOST_LEVERAGE = 0.5


@dataclass(frozen=True)
class SmartData:
    """A cohort placed in a SMART's design, and made ready to estimate the regimes' values."""

    settings: SmartSettings
    options: Options
    placement: Placement
    sample: SmartSample
    dropout: SmartDropout
    findings: tuple[Finding, ...]

    @cached_property
    def follow_up_status(self) -> FollowUpStatus:
        return self.dropout.status()

    @property
    def progress(self) -> dict[str, int]:
        # Not by stage: who reaches a stage can depend on the arm and on the response.
        known = int(self.sample.known.sum())
        return {
            "With their final assessment": known,
            "Without it so far": len(self.sample.known) - known,
        }

    @property
    def outcomes(self) -> Floats:
        return self.sample.outcome[self.sample.known]

    @property
    def estimators(self) -> tuple[str, ...]:
        return planned_estimators(self.settings, self.options)

    def incomplete(self) -> None:
        """This method imputes nothing."""

    def estimation(
        self, imputations: Imputations | None, wanted: Sequence[str]
    ) -> "SmartEstimation":
        empty = self._empty_cells  # Its refusal comes first, as no date of leaving would lift it.
        self.dropout.require_long_enough()
        return SmartEstimation(wanted, self, empty, *self.estimates)

    @cached_property
    def _empty_cells(self) -> list[Finding]:
        return empty_cells(self.placement, self.sample)

    @cached_property
    def thin(self) -> Flags:
        weights = final_weights(self.sample)[self.sample.known]
        return regimes_with_few_events(self.outcomes, weights, self.settings)

    @property
    def has_score_tests(self) -> bool:
        """Whether the regimes' values are risks, and are tested against a fixed one."""
        settings = self.settings
        is_fixed = settings.control_value is not None and 0 < settings.null_value < 1
        return settings.small_sample and is_fixed and is_binary(self.outcomes)

    @property
    def thin_names(self) -> list[str]:
        return list(compress(self.placement.design.names, self.thin))

    def thin_findings(self) -> Iterator[Finding]:
        if self.thin_names:
            yield (
                Finding(
                    "few-events",
                    f"Fewer than {FEW_EVENTS} completers have, or lack, the event under "
                    f"{self.placement.design.named(self.thin_names)}. Each is given at least the "
                    "variance that it would have under the null hypothesis.",
                    columns=self.placement.design.columns_in_names,
                )
            )

    @cached_property
    def estimates(self) -> tuple[dict[str, Estimate], dict[str, ValueFit]]:
        """The IPW, AIPW and interim AIPW estimates of the regimes' values, and their fits.

        The three are made together, as each one's information is counted against aipw's.
        """
        known = self.sample.known
        completers = self.sample.completers()
        fits = {
            "ipw": estimate_values(completers, augmented=False),
            "aipw": estimate_values(completers, augmented=True),
        }
        fits["iaipw"] = (
            fits["aipw"] if known.all() else estimate_values(self.sample, augmented=True)
        )
        weights = final_weights(completers)
        plain = {name: self._rows(name, fit, weights, False) for name, fit in fits.items()}
        variances = {name: np.square(rows).sum(axis=0) for name, rows in plain.items()}
        scale = np.abs(self.sample.outcome).max() ** 2
        if min(variance.min() for variance in variances.values()) <= 1e-22 * scale:
            raise TooFewData(
                f"{self.placement.source}: the outcomes of a regime are all alike so far, so its "
                "value has no standard error."
            )
        estimates, names = {}, self.placement.design.names
        # The variance that one participant's full data would give.
        per_participant = completers.case.sum() * (
            np.square(self._with_least_variance(fits["aipw"].influence, weights)).T
            @ (1 / completers.case)
        )
        for name, fit in fits.items():
            influence, df = plain[name], None
            if self.settings.small_sample:
                influence = self._rows(name, fit, weights, True)
                df = np.maximum(weights.sum(axis=0) ** 2 / np.square(weights).sum(axis=0) - 1, 1)
            effective_n = float(np.mean(per_participant / variances[name]))
            estimates[name] = Estimate(
                names, fit.values, influence.T @ influence, influence, effective_n, df
            )
        return estimates, fits

    def _rows(self, name: str, fit: ValueFit, weights: Floats, corrected: bool) -> Floats:
        """(n, R) influence rows for everyone enrolled, which may be `corrected` for leverage.

        The `weights` are the completers'.
        """
        known = self.sample.known
        influence, leverage = fit.influence.copy(), np.zeros(len(known))
        if name == "iaipw":
            leverage += fit.leverage
        else:
            influence, leverage[known] = self.sample.completers_influence(influence), fit.leverage
        if corrected:
            leverage[known] += _path_leverage(weights)
            influence /= np.sqrt(1 - np.minimum(leverage, _MOST_LEVERAGE))[:, None]
        influence[known] = self._with_least_variance(influence[known], weights)
        return influence

    def _with_least_variance(self, rows: Floats, weights: Floats) -> Floats:
        if not self.thin.any():
            return rows
        return with_least_variance(rows, self.outcomes, weights, self.thin, self.settings)


@dataclass(frozen=True)
class RegimeValues(EstimatorResult):
    """One estimator's `values` of the regimes, and the `dropped_terms` of each stage's model."""

    estimation: "SmartEstimation"
    values: Estimate
    dropped_terms: Sequence[int] = ()

    @cached_property
    def statistic(self) -> Statistic:
        data = self.estimation.data
        return statistic_of(
            self.values, data.placement.design, data.settings, data.options.alternative
        )

    @property
    def estimate(self) -> Estimate:
        return self.values

    @property
    def findings(self) -> Sequence[Finding]:
        return [*self.estimation.empty_cells, *self.estimation.data.thin_findings()]

    @property
    def orientation(self) -> int:
        return int(self.estimation.data.settings.hypothesis == "superiority")


@dataclass(frozen=True)
class SmartEstimation(Estimation[RegimeValues]):
    """The SMART estimators' input, with the `estimates` and `fits` that are made together."""

    data: SmartData
    empty_cells: list[Finding]
    estimates: Mapping[str, Estimate]
    fits: Mapping[str, ValueFit]

    @property
    def table(self) -> Mapping[str, Estimator["SmartEstimation", RegimeValues]]:
        return ESTIMATORS

    def values_by(self, estimator: str) -> RegimeValues:
        values = self.estimates[estimator]
        if self.data.has_score_tests:
            values = with_score_tests(values, self.data.settings.null_value, self.data.thin)
        return RegimeValues(self, values, self.fits[estimator].dropped_terms)

    def left_out(self, estimator: str, refusal: DataError) -> list[Finding]:
        """The refusal of ipw quotes the first empty path, and so names its columns."""
        columns = self.empty_cells[0].columns if estimator == "ipw" and self.empty_cells else ()
        return [replace(found, columns=columns) for found in super().left_out(estimator, refusal)]

    def describe(self, tested: RegimeValues) -> Description:
        data, (results, left_out) = self.data, self.with_supporting(tested)
        dropped = [
            Finding(
                "stage-terms-left-out",
                f"Terms of stage {stage}'s model that are left out, as the data so far cannot tell "
                f"them from the others: {count}. That affects precision only.",
                "remark",
            )
            for stage, count in enumerate(tested.dropped_terms, start=1)
            if count
        ]
        checks, doubts = rows_and_findings(self._checks(tested))
        doubts += tuple(data.dropout.findings())
        return Description(
            estimates={name: result.estimate for name, result in results.items()},
            findings=(*self.empty_cells, *doubts, *left_out, *dropped, *data.thin_findings()),
            details=self._details(),
            follow_up=data.dropout.follow_up,
            assumptions=checks,
            groups=data.placement.design.names,
            contrasts=self._contrasts(tested.statistic.tested) if tested.orientation else (),
        )

    def _checks(self, tested: RegimeValues) -> Iterator[CheckResult]:
        """Check the SMART's assumptions, the data's timeliness, and agreement with completers."""
        data, dropout = self.data, self.data.dropout
        yield from checked_assumptions(data.sample, dropout)
        yield from skewness_check(tested.statistic.tested, data.outcomes)
        if data.settings.control_value is not None and data.settings.hypothesis == "superiority":
            assumption = "The control value is exact, and holds for these participants"
            yield AssumptionCheck(
                CONTROL_VALUE, assumption, "No control was randomised.", "unknown"
            )
        cancels = data.settings.control_value is None and not data.settings.margin
        yield from timeliness_checks(data.sample, dropout, cancels=cancels)
        if dropout.is_due.all() or not dropout.is_due.any():
            return
        with suppress(DataError):
            part = prepare(dropout.cohort.among(dropout.is_due), data.settings, data.options)
            alone = part.estimation(None, self.wanted).fit(self.wanted[0]).statistic.tested
            if not part.thin.any():
                yield from completers_check(tested.statistic.tested, alone.expanded(dropout.is_due))

    def _details(self) -> dict[str, Any]:
        data, design = self.data, self.data.placement.design
        completers = (final_weights(data.sample) > 0).sum(axis=0).tolist()
        regimes = {
            name: {"words": design.in_words(regime), "completed": completers[regime]}
            for regime, name in enumerate(design.names)
        }
        details: dict[str, Any] = {
            "regimes": regimes,
            "tree": design_tree(data.placement, data.sample.known),
            "stages": data.dropout.table(),
            "score_tests": data.has_score_tests,
            "times_vary": any(stage.times_vary for stage in data.sample.follow_up),
            "completers_weighted": data.sample.completers_are_selected,
            "shares_by_stratum": any(stage.stratum.any() for stage in data.sample.stages),
        }
        if data.thin_names:
            details["unvarying"] = data.thin_names
        return details

    def _contrasts(self, tested: Estimate) -> list[Contrast]:
        settings = self.data.settings
        pairs = zip(tested.names, tested.relative_to(-settings.margin).pivots, strict=True)
        return [Contrast(name, settings.control_regime, effect) for name, effect in pairs]


def ipw(estimation: SmartEstimation) -> RegimeValues:
    """The inverse probability weighted (IPW) values: each regime's weighted mean of completers.

    It has no model for a path that nobody has completed.
    """
    if empty := estimation.empty_cells:
        raise TooFewData(f"{empty[0].text.partition('. ')[0]}, which ipw needs.")
    return estimation.values_by("ipw")


ESTIMATORS: dict[str, Estimator[SmartEstimation, RegimeValues]] = {
    "ipw": ipw,
    "aipw": lambda estimation: estimation.values_by("aipw"),
    "iaipw": lambda estimation: estimation.values_by("iaipw"),
}


def _untailored_findings(design: SmartDesign, settings: SmartSettings) -> list[Finding]:
    return [
        Finding(
            "response-not-tailored",
            f"Stage {k + 1} has the response {quoted(stage.response)}, but no regime is tailored "
            "to it, because the stage's options do not depend on it. To tailor, give them for "
            "each "
            'response, as in options = { yes = ["A", "B"], no = ["A", "B"] }.',
            columns=stage.response,
        )
        for k, stage in enumerate(design.stages)
        if settings.regimes == "all"
        and stage.response
        and not any(isinstance(rule, Mapping) for rules in design.rules for rule in rules[k:][:1])
    ]


def _path_leverage(weights: Floats) -> Floats:
    """(completers,) each one's share of the weight of a regime that they followed."""
    return (weights / weights.sum(axis=0)).max(axis=1)


def prepare(cohort: Cohort, settings: SmartSettings, options: Options) -> SmartData:
    """Place a cohort in the SMART's design, with each stage's follow-up and model terms."""
    if settings.hypothesis == "homogeneity" and options.alternative != "two-sided":
        raise PlanError("monitoring.alternative: homogeneity has no direction; remove the key.")
    columns = cohort.subjects.columns
    outcome = columns[settings.outcome]
    known = ~np.asarray(pd.isna(outcome))
    values = np.where(
        known, outcome if settings.event is None else is_among(outcome, settings.event), 0.0
    )
    placement = Placement(SmartDesign.of(settings), cohort.subjects, known)
    stratum, gaps = Strata.in_cohort(cohort).of, np.where(known, values, np.nan)
    stages = [with_shares_by_stratum(stage, stratum, gaps) for stage in placement.stages]
    findings = _untailored_findings(placement.design, settings)
    designs, follow_up = [], []
    for k, stage in enumerate(follow_up_of(cohort, placement, settings.outcome_date)):
        planned = settings.stages[k]
        design, found = stage_designs(placement, k, planned.model, planned.roles, stage.passed)
        stage, of_dropout = _with_dropout_terms(placement, k, stage)
        designs.append(design)
        follow_up.append(stage)
        findings += dict.fromkeys([*found, *of_dropout])
    findings += omitted_strata_findings(
        cohort.strata, settings.stages[0].roles, "the first stage's model"
    )
    case = np.ones(len(known))
    sample = SmartSample(stages, designs, values.astype(float), known, case, follow_up)
    dropout = SmartDropout(cohort, placement, follow_up)
    return SmartData(settings, options, placement, sample, dropout, tuple(findings))


def _with_dropout_terms(
    placement: Placement, k: int, stage: StageFollowUp
) -> tuple[StageFollowUp, list[Finding]]:
    planned = placement.design.stages[k]
    if planned.dropout_model is None:
        return stage, []
    designs, findings = stage_designs(
        placement, k, planned.dropout_model, planned.dropout_roles, stage.passed
    )
    given = stage.stage.given
    return replace(stage, dropout_design=designs[given, np.arange(len(given))]), findings
