"""Compare the statistic with this look's boundary, and write down what the look found."""

from dataclasses import dataclass

import pandas as pd

from interlook.errors import DataError, TooFewData
from interlook.methods.analysis import Analysis
from interlook.methods.contract import Estimate, Statistic
from interlook.methods.imputation.draws import Imputations
from interlook.methods.monitoring.rule import Boundary, Rule
from interlook.methods.monitoring.tipping import tipping_shifts
from interlook.methods.safety.counts import counts
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.errata import METHODS_VERSION
from interlook.schemas.stored.estimates import EstimateResult, StatisticResult
from interlook.schemas.stored.results import CurrencyResult, Results, TippingResult, Unestimated
from interlook.schemas.stored.safety import SafetyCounts
from interlook.tasks.estimate import estimate
from interlook.tasks.impute import workers
from interlook.tasks.validate import Validated
from interlook.trial.cautions import cautions, on_the_cutoff
from interlook.trial.controls import period_warnings
from interlook.trial.decision import Verdict, decide, errata_after, standing
from interlook.trial.harm import direction_warnings, harms
from interlook.trial.pending import PendingLook
from interlook.trial.size import size_review

# In Monte Carlo standard errors. Beyond this, about one seed in 700 would decide otherwise.
_IN_DOUBT = 3.0


@dataclass(frozen=True)
class Monitored:
    """`rows` are the influence rows of all that is tested, by id."""

    analysis: Analysis
    verdict: Verdict
    results: Results
    rows: pd.DataFrame


@dataclass(frozen=True)
class Described:
    """A review without an estimate."""

    results: Unestimated


Found = Monitored | Described


def monitor(
    plan: Plan,
    look: PendingLook,
    data: Validated,
    imputations: Imputations | None,
    analysis: Analysis,
) -> Monitored:
    """It draws more imputations for as long as another seed could change the decision.

    That is no step of its own and reports no progress: more draws tell that a boundary is near.
    """
    verdict = decide(plan, look, data.cohort, data.prepared.currency, analysis)
    while imputations and _in_doubt(plan, analysis, verdict):
        if imputations := imputations.extended(workers()):
            analysis = estimate(data, imputations)
            verdict = decide(plan, look, data.cohort, data.prepared.currency, analysis)
    fields = _of_the_request(plan, look, data) | _of_the_verdict(verdict)
    fields |= _of_the_analysis(plan, look, analysis, verdict) | _advice(
        plan, look, data, analysis, verdict
    )
    return Monitored(
        analysis,
        verdict,
        Results.model_validate(fields),
        analysis.statistic.tested.rows(data.cohort.ids),
    )


def unestimated(plan: Plan, look: PendingLook, data: Validated, refusal: DataError) -> Unestimated:
    decision, decided_at = standing(plan, look.earlier)
    cause = refusal.cause if isinstance(refusal, TooFewData) else str(refusal)
    return Unestimated.model_validate(
        _of_the_request(plan, look, data)
        | {"final": False, "boundary": None, "alpha_spent": look.earlier.alpha_spent}
        | {"decision": decision, "decided_at": decided_at, "methods_version": METHODS_VERSION}
        | {
            "warnings": [
                f"There is no estimate yet. {cause}",
                *on_the_cutoff(look),
                *data.record.warnings,
            ]
        }
        | {"details": {}}
    )


def _in_doubt(plan: Plan, analysis: Analysis, verdict: Verdict) -> bool:
    if plan.imputing is None or plan.imputing.count or verdict.decided_at:
        return False
    distance = verdict.rule.distance(analysis.statistic.value, verdict.boundary)
    return distance < _IN_DOUBT * analysis.statistic.error


def _of_the_request(plan: Plan, look: PendingLook, data: Validated) -> dict[str, object]:
    return {
        "trial": plan.trial.id,
        "look": look.look,
        "revision": look.revision,
        "cutoff": look.cutoff.json,
        "review": look.review,
        "final_requested": look.final,
        "safety": SafetyCounts(**counts(data.safety)) if data.safety else None,
        "size_review": size_review(plan, data.cohort, look.cutoff),
        "enrolled": len(data.cohort),
        "currency": _currency(look, data),
        "method": plan.analysis.method,
        "edition": look.edition,
        "alternative": plan.monitoring.alternative,
        "continued_because": look.go_on,
        "acknowledged": data.acknowledged,
        "overrun": look.overrun,
        "amendments": look.amendments,
        "corrections": look.corrections,
        "masking": data.mask.kind if data.mask else None,
    }


def _currency(look: PendingLook, data: Validated) -> CurrencyResult:
    found, cutoff = data.prepared.currency, look.cutoff
    return CurrencyResult(
        last_entry=cutoff.at(data.cohort.entry.max()).json,
        last_outcome=None if found.last_outcome is None else cutoff.at(found.last_outcome).json,
        awaited=found.awaited,
        overdue=found.overdue,
        lost=found.lost,
    )


def _of_the_verdict(verdict: Verdict) -> dict[str, object]:
    boundary = verdict.boundary
    return {
        "final": verdict.final,
        "kept_interim": verdict.kept_interim,
        "information_fraction": 1.0 if verdict.final else boundary.fraction,
        "fraction_reached": boundary.fraction,
        "boundary": boundary.value,
        "boundary_error": boundary.error,
        "boundary_note": boundary.note,
        "futility_boundary": boundary.floor,
        "alpha_spent": boundary.alpha_spent,
        "decision": verdict.decision,
        "decided_at": verdict.decided_at,
        "comparisons": verdict.comparisons,
        "harm_boundary": verdict.harm.boundary,
        "harm_spent": verdict.harm.spent,
        "harm_crossed": list(verdict.harm.crossed),
    }


def _of_the_analysis(
    plan: Plan, look: PendingLook, analysis: Analysis, verdict: Verdict
) -> dict[str, object]:
    oldest = min((each.methods_version for each in look.earlier.looks), default=METHODS_VERSION)
    return {
        "methods_version": METHODS_VERSION,
        "errata": list(errata_after(oldest, plan, look, analysis)),
        "events": analysis.description.events,
        "crossed": _crossed(analysis.statistic, verdict),
        "dropped": sorted(set(look.drop)),
        "tipping_point": _tipping_point(verdict.rule, analysis, verdict.boundary),
        "details": dict(analysis.description.details),
    } | estimates_of(plan, analysis)


def estimates_of(plan: Plan, analysis: Analysis) -> dict[str, object]:
    """The keys that the primary outcome and a secondary one have alike."""
    statistic = analysis.statistic
    return {
        "primary_estimator": analysis.primary,
        "estimates": {key: by_name(each) for key, each in analysis.description.estimates.items()},
        "test": StatisticResult(
            scale=statistic.scale,
            statistic=statistic.value,
            df=statistic.df,
            quantities=by_name(statistic.tested),
            covariance=statistic.tested.covariance.tolist(),
            imputed=statistic.imputed,
        ),
        "good_side": plan.analysis.good_side * analysis.orientation,
        "memory": dict(analysis.memory),
    }


def _advice(
    plan: Plan, look: PendingLook, data: Validated, analysis: Analysis, verdict: Verdict
) -> dict[str, object]:
    masked = data.mask is not None and data.mask.kind == "full"
    harm = harms(plan, analysis, masked=masked)
    return {
        "benefit_side": 0 if masked else plan.analysis.good_side * analysis.orientation,
        "harm_signals": [each.arm for each in harm],
        "harm": harm,
        "warnings": [
            *cautions(plan, look, len(data.cohort), data.prepared.currency, analysis, verdict),
            *period_warnings(plan, data.periods, look.cutoff),
            *direction_warnings(plan, analysis, masked=masked),
            *analysis.description.findings,
            *data.record.warnings,
        ],
    }


def _crossed(statistic: Statistic, verdict: Verdict) -> list[str]:
    """A chi-square test singles out no quantity, and an arm that has left the test cannot cross."""
    return [
        name
        for name, z in statistic.each.items()
        if statistic.scale == "z"
        and verdict.comparisons[name].decision == "reject"
        and verdict.rule.crossed(z, verdict.boundary)
    ]


def _tipping_point(rule: Rule, analysis: Analysis, boundary: Boundary) -> TippingResult | None:
    curve = analysis.description.sensitivity
    if curve is None or boundary.value is None:
        return None
    excess = [rule.excess(statistic, boundary.value) for statistic in curve.statistics]
    below, above = tipping_shifts(curve.shifts, excess)
    return TippingResult(
        arm=curve.arm, shifts=curve.shifts, statistics=curve.statistics, below=below, above=above
    )


def by_name(estimate: Estimate) -> dict[str, EstimateResult]:
    return {name: EstimateResult.model_validate(row) for name, row in estimate.by_name().items()}
