"""The status of a cohort's follow-up: which outcomes are awaited, late, missed or lost."""

from dataclasses import dataclass

import numpy as np

from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.numerics.arrays import Flags, Floats

# If more than this share of the participants finished without an outcome, data entry is behind.
_FEW_MISS = 0.05


@dataclass(frozen=True)
class MissingOutcomes:
    """Why each scheduled outcome that is not on file is missing. Each field is (n, T).

    One is `awaited` until it is due, and then `late` while it may still be entered. It was `missed`
    if the participant has since had a later one, died or left. It `cannot_come` if they died, left
    or were last seen before it was due.
    """

    awaited: Flags
    late: Flags
    missed: Flags
    cannot_come: Flags

    @classmethod
    def of(
        cls, cohort: Cohort, due_after: Floats, seen: Flags, last: float | None
    ) -> "MissingOutcomes":
        """Outcomes are `due_after` (T,) so long from entry; `last` dates the latest on file."""

        def is_due_by(times: Floats | float) -> Flags:
            return elapsed(times, cohort.entry)[:, None] >= due_after

        timeline = cohort.timeline
        is_closed = (cohort.is_closed & ~_backlog(cohort, seen[:, -1], due_after[-1]))[:, None]
        is_due = is_due_by(cohort.cutoff)
        is_passed = np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
        # An early last contact shows a loss only if the file goes on past the time that was due.
        is_lost = ~is_due_by(cohort.followed_until) & is_due_by(cohort.followed_until.max())
        is_ended = is_closed & ~is_due_by(timeline.exit) & ~is_passed
        cannot_come = ~seen & (is_lost | is_ended)
        # The last visit of someone who has just completed may not have been entered yet.
        is_recent = timeline.completed & (
            timeline.end_of_study > (-np.inf if last is None else last)
        )
        is_over = is_passed | (is_closed & ~is_recent[:, None])
        gaps = ~seen & is_due & ~cannot_come
        return cls(~seen & ~is_due & ~is_closed, gaps & ~is_over, gaps & is_over, cannot_come)


@dataclass(frozen=True)
class FollowUpStatus:
    """How complete a cohort's follow-up is at the cutoff.

    Counts of participants by their `MissingOutcomes`, and the time of the `last_outcome` on file.

    `awaited` is None if the plan cannot tell. Those `lost` have an outcome that cannot come, and
    `exited` are those of them who have died or left the study. Those `overdue` have a late one, or
    are still in the study and have `missed` one; those of them with no late one `skipped` it.
    """

    awaited: int | None
    last_outcome: float | None
    overdue: int = 0
    lost: int = 0
    skipped: int = 0
    missed: int = 0
    exited: int = 0

    @property
    def late(self) -> int:
        """Those with an outcome that is due, and may still be entered."""
        return self.overdue - self.skipped

    @property
    def gaps_are_explained(self) -> bool:
        """Whether outcomes are missing, but only for a death, a leaving or a missed visit."""
        return bool(self.exited or self.missed) and self.lost == self.exited

    @classmethod
    def of(cls, cohort: Cohort, due_after: Floats, seen: Flags, times: Floats) -> "FollowUpStatus":
        """Outcomes are `due_after` (T,) so long from entry; those `seen` (n, T) have `times`."""
        last = latest(times)
        missing = MissingOutcomes.of(cohort, due_after, seen, last)
        awaited, late, missed, lost = (flags.any(axis=1) for flags in vars(missing).values())
        skipped = missed & ~late & ~cohort.is_closed
        exited = lost & ~cohort.timeline.is_ongoing & ~_backlog(cohort, seen[:, -1], due_after[-1])
        counts = (int(flags.sum()) for flags in (late | skipped, lost, skipped, missed, exited))
        return cls(int(awaited.sum()), last, *counts)

    @classmethod
    def unscheduled(cls, cohort: Cohort, seen: Flags, times: Floats) -> "FollowUpStatus":
        """Of an outcome with no due date, which is awaited until it is `seen` (n,) or cannot be."""
        exited = int((~seen & cohort.is_closed & ~_backlog(cohort, seen, np.inf)).sum())
        return cls(int((~seen).sum()) - exited, latest(times), lost=exited, exited=exited)


def _backlog(cohort: Cohort, has_last: Flags, due_after: float) -> Flags:
    """Who finished the study without the last outcome, if they are too many to have missed it."""
    timeline = cohort.timeline
    lacks = timeline.may_have_completed(due_after) & ~timeline.died & ~has_last
    return lacks & (lacks.sum() > _FEW_MISS * len(cohort))


def latest(times: Floats) -> float | None:
    return None if np.isnan(times).all() else float(np.nanmax(times))
