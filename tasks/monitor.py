"""Compare the statistic with this look's boundary, given the archived looks."""

from collections.abc import Sequence

from interlook.errors import PlanError
from interlook.methods.contract import Analysis
from interlook.methods.monitoring.rule import Boundary, Rule
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan import Plan
from interlook.schemas.results import Decision, EstimateResult, Results, StatisticResult
from interlook.tasks.validate import Validated

_WRONG_WAY = (
    "The statistic is as large as the boundary, but in the other direction. The plan's one-sided "
    "test cannot stop the trial for that; the committee should consider whether it is harm."
)


def monitor(
    plan: Plan,
    data: Validated,
    analysis: Analysis,
    earlier: Sequence[Results],
    cutoff: Cutoff,
    final_requested: bool,
) -> Results:
    trial, statistic = plan.trial, analysis.statistic
    if trial.max_information is None:
        fraction, final = analysis.subjects_worth / trial.max_subjects, final_requested
    else:
        fraction = analysis.information / trial.max_information
        final = final_requested or fraction >= 1
    if not final and len(data.cohort) >= trial.max_subjects and not data.prepared.awaited:
        raise PlanError(
            "All planned participants are enrolled and past follow-up, so no more data are to "
            "come. Add --final, which spends the alpha that is left."
        )
    rule = Rule(plan.monitoring, statistic.df)
    boundary = rule.next(boundaries_used(earlier), fraction, final=final)
    decision: Decision = "not-rejected" if final else "continue"
    warnings = [*analysis.notes, *data.record.warnings]
    if not rule.crossed(statistic.value, boundary) and rule.crossed(-statistic.value, boundary):
        warnings.insert(0, _WRONG_WAY)
    if final and data.prepared.awaited:
        warnings.append(f"This is the final look, yet {data.prepared.awaited} are in follow-up.")
    return Results(
        trial=trial.id,
        look=len(earlier) + 1,
        cutoff=cutoff.json,
        final=final,
        final_requested=final_requested,
        enrolled=len(data.cohort),
        method=plan.analysis.method,
        primary_estimator=analysis.primary,
        estimates=_estimates(analysis),
        test=StatisticResult(scale=statistic.scale, statistic=statistic.value, df=statistic.df),
        alternative=plan.monitoring.alternative,
        information_fraction=1.0 if final else fraction,
        fraction_reached=fraction,
        boundary=boundary.value,
        boundary_note=boundary.note,
        alpha_spent=boundary.alpha_spent,
        decision="reject" if rule.crossed(statistic.value, boundary) else decision,
        warnings=[boundary.note, *warnings] if boundary.note else warnings,
        details=dict(analysis.details),
    )


def boundaries_used(looks: Sequence[Results]) -> list[Boundary]:
    return [Boundary(look.fraction_reached, look.boundary, look.alpha_spent) for look in looks]


def _estimates(analysis: Analysis) -> dict[str, dict[str, EstimateResult]]:
    return {
        estimator: {
            name: EstimateResult(estimate=value, se=se, effective_n=fit.effective_n, df=df)
            for name, value, se, df in fit.rows()
        }
        for estimator, fit in analysis.estimates.items()
    }
