"""Decide whether a snapshot is a look, from its cutoff and from counts over all arms together."""

from collections.abc import Callable
from functools import cache
from typing import Literal

from interlook.errors import ArchiveError, PlanError
from interlook.methods.contract import Options
from interlook.methods.numerics.arrays import Floats
from interlook.methods.table import prepare
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.due import Milestone
from interlook.schemas.plan.whole import Plan
from interlook.tasks.admit import Turn
from interlook.tasks.follow import last_seen
from interlook.tasks.history import History
from interlook.tasks.validate import Validated


def due(plan: Plan, data: Validated, turn: Turn) -> Literal["interim", "final"] | None:
    """One look serves for all the milestones that were reached since the last."""
    looks, final, enrolled = plan.due.looks, plan.due.final, len(data.cohort)

    def now(milestone: Milestone) -> bool:
        return _reached(milestone, turn.cutoff, enrolled, lambda: data.prepared.outcomes)

    complete = plan.trial.is_complete(enrolled, data.prepared.awaited)
    if now(final) if final else complete:
        return "final"
    if looks is not None and not any(map(now, _still_ahead(looks, turn.earlier))):
        return None
    return "final" if complete else "interim"


def require_no_futility_stop(history: History) -> None:
    """By hand a look may pass a boundary that does not bind. Unattended, nobody decided to."""
    if history.looks and (last := history.looks[-1]).decision == "futility" and not last.decided_at:
        raise ArchiveError(
            f"{history.folder}: look {last.look} crossed the futility boundary. If the committee "
            "goes on, take the next look by hand; the watcher then continues from there."
        )


def _still_ahead(milestones: tuple[Milestone, ...], history: History) -> list[Milestone]:
    """Those that the last look had not reached, on the data that it had."""
    if not history.looks:
        return list(milestones)
    cutoff, enrolled = Cutoff.parse(history.looks[-1].cutoff), history.looks[-1].enrolled

    @cache
    def outcomes() -> Floats:
        seen = last_seen(history)
        assert seen
        analysis = seen.snapshot.plan.analysis
        return prepare(seen.cohort, analysis, Options()).outcomes

    return [each for each in milestones if not _reached(each, cutoff, enrolled, outcomes)]


def _reached(
    milestone: Milestone, cutoff: Cutoff, enrolled: int, outcomes: Callable[[], Floats]
) -> bool:
    date = cutoff if milestone.date is None else Cutoff.parse(milestone.date)
    if date.is_date != cutoff.is_date:
        raise PlanError(
            f"due: the date {date} and the cutoff {cutoff} are not both dates, or both numbers. "
            "Correct the plan, or the folder's name."
        )
    return (
        cutoff.time >= date.time
        and enrolled >= (milestone.enrolled or 0)
        and (not milestone.outcomes or len(outcomes()) >= milestone.outcomes)
        and (not milestone.events or bool(outcomes().sum() >= milestone.events))
    )
