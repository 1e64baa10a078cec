"""Whose outcome is known at the cutoff and since when, and who has missed the visit window."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.common.event_times import EventTimes
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.records import is_among, positions_among
from interlook.methods.settings import LaggedSettings

# A value seen less often before the window is an assessment that came a little soon.
_FEWEST_EARLY = 5


@dataclass(frozen=True)
class FollowUp:
    """One entry a participant.

    `time` runs from entry to the outcome if it is `known`, else to censoring. `outcome` is a
    number, 0 or 1, or a position in the levels, and 0 where unknown. Those `due` entered at least
    the full follow-up before the cutoff; those `overdue` were followed for that long in vain.
    Those who `missed` the scheduled assessment are the overdue, and others lost within its window.
    `scheduled` is the chance that an outcome comes from that assessment, and so stands for them.
    """

    time: Floats
    known: Flags
    outcome: Floats
    due: Flags
    overdue: Flags
    missed: Flags
    scheduled: Floats

    def window_start(self, end: float) -> float:
        return float(self.time[self.scheduled > 0].min(initial=end))

    def among(self, members: Flags) -> "FollowUp":
        return FollowUp(*(values[members] for values in vars(self).values()))


def follow_up_of(cohort: Cohort, settings: LaggedSettings) -> FollowUp:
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
    time = np.fmin(np.where(known, lag, followed), end)
    due, scheduled = elapsed(cohort.cutoff, cohort.entry) >= end, np.zeros(len(known))
    # With an event date, reaching the end is itself the outcome, and there is no visit to miss.
    if settings.outcome is not None:
        scheduled[known] = scheduled_shares(time[known], outcome[known], due[known], end)
    missed = ~known & (due | _after_the_last(time, scheduled > 0, cohort))
    missed &= time >= time[scheduled > 0].min(initial=end)
    overdue = ~known & (followed >= end)
    return FollowUp(np.where(missed, end, time), known, outcome, due, overdue, missed, scheduled)


def events_after_follow_up(cohort: Cohort, settings: LaggedSettings) -> int:
    if settings.event_date is None:
        return 0
    times = EventTimes.of(cohort, settings.event_date)
    return int((times.event & (times.time > settings.follow_up)).sum())


def in_a_silence(follow_up: FollowUp, until_last_event: Floats) -> int:
    """How many finished after the last event on file, if events seem not to be entered since."""
    if not EventTimes(follow_up.time, follow_up.outcome == 1).is_silent_since(until_last_event):
        return 0
    return int((follow_up.known & follow_up.due & (follow_up.time > until_last_event)).sum())


def _after_the_last(time: Floats, assessed: Flags, cohort: Cohort) -> Flags:
    """Who has waited longer than anyone in their arm did for the assessment."""
    last = np.full(len(cohort.arms), -np.inf)
    np.maximum.at(last, cohort.arm[assessed], time[assessed])
    return (time >= last[cohort.arm]) & np.isfinite(last[cohort.arm])


def _coded(outcome: Any, settings: LaggedSettings) -> Floats:
    if settings.event is not None:
        return is_among(outcome, settings.event).astype(float)
    if settings.levels is not None:
        return positions_among(settings.levels, outcome).astype(float)
    return np.asarray(outcome, dtype=float)


def scheduled_shares(time: Floats, outcome: Floats, due: Flags, follow_up: float) -> Floats:
    """For each known outcome (n,), the chance that it comes from the scheduled assessment.

    The visit window is the stretch at the end of follow-up that holds those assessments. Someone
    without an outcome by its end has missed the assessment, and has not died, which would be on
    file. So all who had the assessment stand for them, and no outcome that comes early by nature.

    It is judged from those `due`, who have had the whole follow-up, in all arms together.
    """
    # Many early deaths can hide the rise from the whole of follow-up, but not from its second half.
    rises = (_rise(np.sort(time[due & (time >= t)]), t, follow_up) for t in (0.0, follow_up / 2))
    if (start := next((found for found in rises if found is not None), None)) is None:
        return (time >= follow_up) * 1.0
    values, which = np.unique(outcome, return_inverse=True)
    return (time >= start) * _by_value(time[due], which[due], len(values), start)[which]


def _rise(times: Floats, origin: float, end: float) -> float | None:
    """From where outcomes come faster than on average, if by more than chance would make them."""
    if not (count := len(times)):
        return None
    excess = (times - origin) / (end - origin) - np.arange(count) / count
    return float(times[excess.argmax()]) if excess.max() > count**-0.5 else None


def _by_value(time: Floats, which: Integers, values: int, start: float) -> Floats:
    """The share of each value's outcomes in the window beyond those at the pace of just before."""
    before, lately, within = (
        np.bincount(which, rows, values)
        for rows in (time < start, (start / 2 <= time) & (time < start), time >= start)
    )
    day = np.diff(np.unique(time)).min(initial=start)
    ratio = (time.max() - start + day) / (start / 2)
    expected = ratio * lately
    only_early = (before > within) & (within <= expected + 2 * np.sqrt(expected * (1 + ratio)))
    beyond = np.maximum(1 - expected / np.maximum(within, 1), 0.0)
    return np.where(before < _FEWEST_EARLY, 1.0, beyond * ~only_early)
