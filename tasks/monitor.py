"""Compare the statistic with this look's boundary, given the archived looks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import hypot

import pandas as pd

from interlook.errors import DataError, PlanError
from interlook.methods.contract import Analysis, Estimate, Statistic
from interlook.methods.monitoring.joint import Tested
from interlook.methods.monitoring.monte_carlo import ROUGH_DRAWS
from interlook.methods.monitoring.power import futility_of
from interlook.methods.monitoring.rule import Boundary, Rule
from interlook.methods.monitoring.tipping import tipping_shifts
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.errata import METHODS_VERSION, RELEASES, Erratum, errata_since
from interlook.schemas.stored.results import (
    EstimateResult,
    Results,
    StatisticResult,
    TippingResult,
)
from interlook.tasks.admit import Turn
from interlook.tasks.history import History
from interlook.tasks.validate import Validated
from interlook.trial.harm import direction_warnings, harms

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
    fraction, final = plan.trial.progress(analysis.effective_size, variances)
    final = final or turn.final or turn.overrun
    if not final and plan.trial.is_complete(len(data.cohort), data.prepared.awaited):
        raise PlanError(
            f"All planned {data.cohort.unit}s are enrolled and past follow-up, so no more data are "
            "to come. Add --final, which spends the alpha that is left."
        )
    tested = _tested(plan, data, analysis, history, fraction)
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
    masked = data.mask is not None and data.mask.kind == "full"
    warnings = [
        *_futility_warnings(plan, analysis, boundary),
        *_warnings(rule, statistic.value, statistic.error, boundary),
        *direction_warnings(plan, analysis, masked=masked),
        *_errata_warnings(plan, analysis, history),
        *analysis.notes,
        *data.record.warnings,
    ]
    if turn.go_on and not deciding:
        warnings.append(f"The committee went on past the futility boundary: “{turn.go_on}”")
    if final and data.prepared.awaited:
        warnings.append(f"This is the final look, yet {data.prepared.awaited} are in follow-up.")
    harm = harms(plan, analysis, masked=masked)
    oldest = min((look.methods_version for look in history.looks), default=METHODS_VERSION)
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
        methods_version=METHODS_VERSION,
        errata=list(errata_since(oldest, plan, analysis.details)),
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
        benefit_side=0 if masked else plan.analysis.good_side * analysis.orientation,
        harm_signals=[each.arm for each in harm],
        harm=harm,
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


def _tested(
    plan: Plan, data: Validated, analysis: Analysis, history: History, fraction: float
) -> list[Tested]:
    statistic = analysis.statistic
    now, before = statistic.tested, history.looks[-1].test.quantities if history.looks else None
    if before and set(before) - set(statistic.left_out) != set(now.names):
        raise DataError(
            f"The test covered {', '.join(before)} at the last look, and would now cover "
            f"{', '.join(now.names)}. A test may not change between looks; restore the arms and "
            "levels, or leave new ones out of the snapshot."
        )
    superseded = [_moved(_errata(plan, analysis, look), analysis) for look in history.looks]
    if statistic.independent_increments and not any(superseded):
        return []
    earlier = (
        replace(history.tested(look, now.names), superseded=is_superseded)
        for look, is_superseded in zip(history.looks, superseded, strict=True)
    )
    rows = pd.DataFrame(now.influence, data.cohort.ids)
    return [*earlier, Tested(fraction, now.covariance, rows, statistic.imputed)]


def _errata(plan: Plan, analysis: Analysis, look: Results) -> list[Erratum]:
    return list(errata_since(look.methods_version, plan, analysis.details).values())


def _moved(errata: Sequence[Erratum], analysis: Analysis) -> bool:
    return any(analysis.primary in each.moves for each in errata)


def _errata_warnings(plan: Plan, analysis: Analysis, history: History) -> list[str]:
    """At the first look after a release that corrects this trial's figures."""
    if not (history.looks and (errata := _errata(plan, analysis, last := history.looks[-1]))):
        return []
    boundary = " The boundary allows for the change of estimator." * _moved(errata, analysis)
    return [
        f"Look {last.look} was computed by Interlook {RELEASES[last.methods_version]}. This look "
        f"applies later corrections, to {'; '.join(each.title for each in errata)}. The earlier "
        f"figures stand as filed.{boundary}"
    ]


def _futility_warnings(plan: Plan, analysis: Analysis, boundary: Boundary) -> list[str]:
    timed = analysis.size_tracks_precision or plan.trial.max_information
    is_derived = isinstance(plan.monitoring.futility, str | float) and boundary.floor is not None
    return [_ROUGH_FUTILITY] if is_derived and not timed else []


def _warnings(rule: Rule, statistic: float, error: float, boundary: Boundary) -> list[str]:
    warnings = [boundary.note] if boundary.note else []
    if not rule.crossed(statistic, boundary) and rule.crossed(-statistic, boundary):
        warnings.append(_WRONG_WAY)
    if rule.distance(statistic, boundary) < 2 * hypot(error, boundary.error or 0.0):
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
