"""The status of a cohort's follow-up: whose outcomes are awaited, overdue or lost."""

from dataclasses import dataclass

import numpy as np

from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.numerics.arrays import Flags, Floats


@dataclass(frozen=True)
class FollowUpStatus:
    """How complete a cohort's follow-up is at the cutoff.

    Counts of participants, and the time of the `last_outcome` on file.

    Those `awaited` have an outcome that is not due yet; None if the plan cannot tell. Those
    `overdue` have one that is due and may still be entered. Those `lost` had their last contact
    before one was due.
    """

    awaited: int | None
    last_outcome: float | None
    overdue: int = 0
    lost: int = 0

    @classmethod
    def of(cls, cohort: Cohort, due_after: Floats, seen: Flags, times: Floats) -> "FollowUpStatus":
        """Outcomes are `due_after` (T,) so long from entry; those `seen` (n, T) have `times`."""
        due = elapsed(cohort.cutoff, cohort.entry)[:, None] >= due_after
        followed = elapsed(cohort.followed_until, cohort.entry)[:, None] >= due_after
        # An early last contact shows a loss only if the file goes on past the time that was due.
        file_goes_on = elapsed(cohort.followed_until.max(), cohort.entry)[:, None] >= due_after
        lost = ~seen & ~followed & file_goes_on
        each = (~seen & ~due, ~seen & due & ~lost, lost)
        awaited, overdue, gone = (int(flags.any(axis=1).sum()) for flags in each)
        return cls(awaited, latest(times), overdue, gone)


def latest(times: Floats) -> float | None:
    return None if np.isnan(times).all() else float(np.nanmax(times))
