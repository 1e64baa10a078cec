"""Compare the statistic with this look's boundary, given the archived looks."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot

import pandas as pd

from interlook.errors import DataError, PlanError
from interlook.methods.contract import Analysis, Estimate, Statistic
from interlook.methods.monitoring.joint import Tested
from interlook.methods.monitoring.monte_carlo import ROUGH_DRAWS
from interlook.methods.monitoring.power import futility_of
from interlook.methods.monitoring.rule import Boundary, Rule
from interlook.methods.monitoring.tipping import tipping_shifts
from interlook.schemas.plan import Plan
from interlook.schemas.results import (
    EstimateResult,
    Results,
    StatisticResult,
    TippingResult,
)
from interlook.tasks.admit import Turn
from interlook.tasks.history import History
from interlook.tasks.validate import Validated

_WRONG_WAY = (
    "The statistic is as large as the boundary, but in the other direction. The plan's one-sided "
    "test cannot stop the trial for that; the committee should consider whether it is harm."
)
_ROUGH_FUTILITY = (
    "The futility boundary takes the share of visits for the share of information. Where late "
    "visits tell the most, it then advises stopping too readily."
)
_TOO_CLOSE = (
    "The statistic lies within two Monte Carlo standard errors of the boundary, so another seed "
    "could have changed the decision."
)


@dataclass(frozen=True)
class Monitored:
    """`ahead` holds the boundaries of the planned looks still to come."""

    results: Results
    boundary: Boundary
    rule: Rule
    tested: Sequence[Tested]
    ahead: Sequence[Boundary]


def monitor(
    plan: Plan,
    data: Validated,
    analysis: Analysis,
    turn: Turn,
) -> Monitored:
    statistic, settings, history = analysis.statistic, plan.monitoring, turn.earlier
    settings.require_suitable_futility(several=len(statistic.tested.names) > 1)
    variances = statistic.tested.covariance.diagonal().tolist()
    fraction, final = plan.trial.progress(analysis.subjects_worth, variances)
    final = final or turn.final or turn.overrun
    if not final and plan.trial.is_complete(len(data.cohort), data.prepared.awaited):
        raise PlanError(
            "All planned participants are enrolled and past follow-up, so no more data are to "
            "come. Add --final, which spends the alpha that is left."
        )
    tested = _tested(data, analysis, history, fraction)
    futility = futility_of(settings, settings.beta)
    rule = Rule(settings, statistic.df, tested, plan.trial.seed, futility=futility)
    deciding = history.deciding_look(futility_binds=settings.binding)
    if turn.overrun:
        deciding, final = deciding or history.looks[-1], False
        boundary = Boundary(fraction, None, history.looks[-1].alpha_spent)
    else:
        boundary = rule.next(history.boundaries, fraction, final=final)
    own = rule.decision(statistic.value, boundary, final=final)
    decision = deciding.decision if deciding else own
    warnings = [
        *_warnings(rule, statistic.value, statistic.error, boundary),
        *analysis.notes,
        *data.record.warnings,
    ]
    timed = analysis.worth_tracks_precision or plan.trial.max_information
    if isinstance(settings.futility, str | float) and boundary.floor is not None and not timed:
        warnings.insert(0, _ROUGH_FUTILITY)
    if turn.go_on and not deciding:
        warnings.append(f"The committee went on past the futility boundary: “{turn.go_on}”")
    if final and data.prepared.awaited:
        warnings.append(f"This is the final look, yet {data.prepared.awaited} are in follow-up.")
    results = Results(
        trial=plan.trial.id,
        look=turn.look,
        revision=turn.revision,
        cutoff=turn.cutoff.json,
        final=final,
        final_requested=turn.final,
        enrolled=len(data.cohort),
        method=plan.analysis.method,
        edition=turn.edition,
        primary_estimator=analysis.primary,
        estimates={key: _by_name(estimate) for key, estimate in analysis.estimates.items()},
        test=StatisticResult(
            scale=statistic.scale,
            statistic=statistic.value,
            df=statistic.df,
            quantities=_by_name(statistic.tested),
            covariance=statistic.tested.covariance.tolist(),
            imputed=statistic.imputed,
        ),
        alternative=plan.monitoring.alternative,
        information_fraction=1.0 if final else fraction,
        fraction_reached=fraction,
        boundary=boundary.value,
        boundary_error=boundary.error,
        boundary_note=boundary.note,
        futility_boundary=boundary.floor,
        alpha_spent=boundary.alpha_spent,
        decision=decision,
        decided_at=deciding.look if deciding else None,
        continued_because=turn.go_on,
        acknowledged=turn.acknowledged,
        overrun=turn.overrun,
        amendments=turn.amendments,
        corrections=turn.corrections,
        masking=data.mask.kind if data.mask else None,
        crossed=_crossed(rule, statistic, boundary),
        tipping_point=_tipping_point(rule, analysis, boundary),
        warnings=warnings,
        details=dict(analysis.details),
        memory=dict(analysis.memory),
    )
    ahead: list[Boundary] = []
    may_go_on = decision == "continue" or (decision == "futility" and not settings.binding)
    if may_go_on and not deciding:
        rough = Rule(settings, statistic.df, tested, plan.trial.seed, ROUGH_DRAWS, futility)
        ahead = rough.ahead([*history.boundaries, boundary])
    return Monitored(results, boundary, rule, tested, ahead)


def _tested(data: Validated, analysis: Analysis, history: History, fraction: float) -> list[Tested]:
    statistic = analysis.statistic
    now = statistic.tested
    if history.looks and set(before := history.looks[-1].test.quantities) != set(now.names):
        raise DataError(
            f"The test covered {', '.join(before)} at the last look, and would now cover "
            f"{', '.join(now.names)}. A test may not change between looks; restore the arms and "
            "levels, or leave new ones out of the snapshot."
        )
    if statistic.independent_increments:
        return []
    rows = pd.DataFrame(now.influence, data.cohort.ids)
    return [*history.tested(now.names), Tested(fraction, now.covariance, rows, statistic.imputed)]


def _warnings(rule: Rule, statistic: float, error: float, boundary: Boundary) -> list[str]:
    warnings = [boundary.note] if boundary.note else []
    if boundary.value is not None:
        if not rule.crossed(statistic, boundary) and rule.crossed(-statistic, boundary):
            warnings.append(_WRONG_WAY)
        if abs(rule.excess(statistic, boundary.value)) < 2 * hypot(error, boundary.error or 0.0):
            warnings.append(_TOO_CLOSE)
    return warnings


def _crossed(rule: Rule, statistic: Statistic, boundary: Boundary) -> list[str]:
    """A chi-square test is of its quantities together, and singles out none."""
    each = zip(statistic.tested.names, statistic.tested.z, strict=True)
    return [name for name, z in each if statistic.scale == "z" and rule.crossed(z, boundary)]


def _tipping_point(rule: Rule, analysis: Analysis, boundary: Boundary) -> TippingResult | None:
    curve = analysis.sensitivity
    if curve is None or boundary.value is None:
        return None
    excess = [rule.excess(statistic, boundary.value) for statistic in curve.statistics]
    below, above = tipping_shifts(curve.shifts, excess)
    return TippingResult(
        arm=curve.arm, shifts=curve.shifts, statistics=curve.statistics, below=below, above=above
    )


def _by_name(estimate: Estimate) -> dict[str, EstimateResult]:
    return {name: EstimateResult.model_validate(row) for name, row in estimate.by_name().items()}
