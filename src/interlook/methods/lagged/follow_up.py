"""Whose outcome is known at the cutoff, and since when."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from interlook.methods.arrays import Flags, Floats
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.lagged.settings import Settings
from interlook.methods.lagged.window import window_of
from interlook.methods.records import positions_among


@dataclass(frozen=True)
class FollowUp:
    """One entry a participant.

    `time` runs from entry to the outcome if it is `known`, else to censoring. `outcome` is a
    number, 0 or 1, or a position in the levels, and 0 where unknown. Those `due` entered at least
    the full follow-up before the cutoff; those `overdue` were followed for that long in vain.
    The `scheduled` outcomes stand for them, and censoring comes before the first of those.
    """

    time: Floats
    known: Flags
    outcome: Floats
    due: Flags
    overdue: Flags
    scheduled: Flags

    def window_start(self, end: float) -> float:
        return float(self.time[self.scheduled].min(initial=end))

    def among(self, members: Flags) -> "FollowUp":
        return FollowUp(*(values[members] for values in vars(self).values()))


def follow_up_of(cohort: Cohort, settings: Settings) -> FollowUp:
    subjects, end = cohort.subjects.columns, settings.follow_up
    followed = elapsed(cohort.followed_until, cohort.entry)
    dates = subjects[settings.event_date or settings.outcome_date or ""]
    lag = elapsed(dates, cohort.entry)
    if settings.outcome is None:
        had_event = lag <= end
        known, outcome = had_event | (followed >= end), had_event.astype(float)
    else:
        known = ~np.isnan(lag)
        outcome = np.where(known, _coded(subjects[settings.outcome], settings), 0.0)
    time, due = (
        np.where(known, np.fmin(lag, end), followed),
        elapsed(cohort.cutoff, cohort.entry) >= end,
    )
    # With an event date, surviving to the end is itself the outcome, and no visit is missed.
    window = window_of(time[known & due], outcome[known & due], end) if settings.outcome else None
    scheduled = known & (window.holds(time, outcome) if window else time >= end)
    just_before = np.nextafter(window.start if window else end, -np.inf)
    return FollowUp(
        time=np.where(scheduled, time, np.minimum(time, just_before)),
        known=known,
        outcome=outcome,
        due=due,
        overdue=~known & (followed >= end),
        scheduled=scheduled,
    )


def _coded(outcome: Any, settings: Settings) -> Floats:
    if settings.event is not None:
        return np.asarray(outcome == settings.event, dtype=float)
    if settings.levels is not None:
        return positions_among(settings.levels, outcome).astype(float)
    return np.asarray(outcome, dtype=float)
