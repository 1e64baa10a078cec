"""Estimate the secondary outcomes, and test those that the plan says. None can block a look."""

from dataclasses import replace
from typing import Any

from interlook.errors import DataError, PlanError
from interlook.methods.analysis import Analysis
from interlook.methods.table import imputed
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.questions import SecondaryResult
from interlook.tasks.estimate import in_full
from interlook.tasks.monitor import Monitored, estimates_of
from interlook.tasks.outcomes import Outcome, Unavailable, unavailable
from interlook.tasks.validate import Validated
from interlook.trial.history import influence_key
from interlook.trial.pending import PendingLook
from interlook.trial.secondary import is_passed, is_wholly_rejected, sequential_test, standing


def secondary(plan: Plan, look: PendingLook, data: Validated, found: Monitored) -> Monitored:
    primary, rows, warnings, results = found.results, found.rows, [], {}
    reached = is_wholly_rejected(primary)
    for settings, outcome in zip(plan.secondary, data.secondary, strict=True):
        name, analysis = settings.name, _analysis(settings.name, outcome)
        fields: dict[str, Any] = {"tested": settings.tested, "reached": reached and settings.tested}
        if isinstance(analysis, Unavailable):
            warnings += [analysis.warning] * (analysis is not outcome)
            fields |= {"omitted": analysis.cause}
            fields |= standing(look, name, primary, {}) if settings.tested else {}
        else:
            assert isinstance(outcome, Outcome)
            fields |= _estimated(outcome, analysis)
            if settings.tested:
                ids = data.cohort.ids
                fields |= sequential_test(
                    outcome.plan, name, look, primary, analysis, ids, reached=reached
                )
                rows = rows.join(
                    analysis.statistic.tested.rows(ids).add_prefix(influence_key("", name))
                )
        results[name] = SecondaryResult.model_validate(fields)
        reached &= is_passed(results[name]) or not settings.tested
    changes = {"secondary": results, "warnings": [*primary.warnings, *warnings]}
    return replace(found, results=primary.model_copy(update=changes), rows=rows)


def _analysis(name: str, outcome: Outcome | Unavailable) -> Analysis | Unavailable:
    if isinstance(outcome, Unavailable):
        return outcome
    try:
        analysis = in_full(outcome.prepared, imputed(outcome.prepared, outcome.options))
    except (DataError, PlanError) as refusal:
        return unavailable(name, refusal)
    return analysis if analysis.effective_size > 0 else Unavailable(name, "No data are due yet.")


def _estimated(outcome: Outcome, analysis: Analysis) -> dict[str, Any]:
    return estimates_of(outcome.plan, analysis) | {
        "effective_size": analysis.effective_size,
        "warnings": [*analysis.description.findings, *outcome.prepared.findings, *outcome.warnings],
    }
