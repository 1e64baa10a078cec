"""The watcher's rules: when a look is due, by counts over all arms, and when a refusal stands."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

from interlook.errors import PlanError
from interlook.methods.numerics.arrays import Floats
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.due import Milestone
from interlook.schemas.stored.manifest import Entry
from interlook.schemas.stored.record import LookRecord
from interlook.trial.analysis import OutcomeData
from interlook.trial.history import History
from interlook.trial.pending import PendingLook


def if_due(look: PendingLook, data: OutcomeData) -> PendingLook | None:
    """One look serves for all the milestones that were reached since the last, reviews' too."""
    due, planned, enrolled = look.protocol.plan.due, look.protocol.information, len(data.cohort)
    looks, final = due.looks, due.final

    def now(milestone: Milestone) -> bool:
        return _reached(milestone, look.cutoff, enrolled, lambda: data.prepared.outcomes)

    is_full = bool(planned.events) and now(Milestone(events=planned.events))
    if now(final) if final else is_full or data.all_in(planned):
        return replace(look, final=True)
    history = look.earlier
    if looks is None or any(map(now, _still_ahead(looks, history.tests, history))):
        return replace(look, interim=final is not None)
    is_due = any(map(now, _still_ahead(due.reviews, history.looks, history)))
    return replace(look, review=True) if is_due else None


def _still_ahead(
    milestones: Sequence[Milestone], looks: Sequence[LookRecord], history: History
) -> list[Milestone]:
    """Those that the last of these looks had not reached, on the data that it had."""
    if not looks:
        return list(milestones)
    last = looks[-1]
    cutoff, outcomes = Cutoff.parse(last.cutoff), cache(lambda: history.evidence.outcomes(last))
    return [due for due in milestones if not _reached(due, cutoff, last.enrolled, outcomes)]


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


def refusal_stands(refusal: Entry, ledger: Sequence[Entry], *, same_plan: bool) -> bool:
    """Another plan, or any look since, may have removed the cause; unless one has overtaken it."""
    looks = {entry.look: entry for entry in ledger if entry.event == "look"}.values()
    cutoff = Cutoff.parse(refusal.cutoff).time
    if any(Cutoff.parse(look.cutoff).time >= cutoff for look in looks):
        return True
    return same_plan and all(look.sequence < refusal.sequence for look in looks)
