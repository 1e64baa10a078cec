"""End each outcome's follow-up where the timeline says that a participant has died or left."""

from dataclasses import dataclass, replace

import numpy as np

from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.numerics.arrays import Flags, Floats
from interlook.schemas.plan.lagged import LaggedAnalysis
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.schemas.plan.survival import SurvivalAnalysis

# Outcomes after an exit are slips, unless they reach this share of what full follow-up would give.
_STILL_FOLLOWED = 1 / 3
# What comes within this share of the mean follow-up after a leaving may have been its cause.
_SOON = 0.2


@dataclass(frozen=True)
class DatedOutcome:
    """An outcome with one date a participant: an event if it `is_event`, or else an assessment.

    Follow-up beyond its `horizon`, from entry, does not matter. `censored` is its flag's column.
    An event such as recovery `is_welcome`. One that `is_a_share` is only counted, by the horizon.
    `competing` is the column of an event that forestalls it. A plan that has a missing_outcome
    `gives_the_missing_a_value`, so that nobody stands for them.
    """

    column: str
    is_event: bool
    horizon: float
    censored: str | None = None
    is_welcome: bool = False
    is_a_share: bool = False
    competing: str | None = None
    gives_the_missing_a_value: bool = False

    @classmethod
    def of(cls, plan: OutcomePlan) -> "DatedOutcome | None":
        analysis = plan.analysis
        if isinstance(analysis, SurvivalAnalysis):
            is_welcome = analysis.good_side == (1 if analysis.is_ratio else -1)
            horizon = analysis.horizon or np.inf
            event, competing = analysis.event_date, analysis.competing_date
            return cls(event, True, horizon, analysis.censored, is_welcome, competing=competing)
        if isinstance(analysis, LaggedAnalysis):
            column = analysis.event_date or analysis.outcome_date or ""
            is_event, is_welcome = analysis.event_date is not None, analysis.good_side == 1
            is_given = analysis.missing_outcome is not None
            return cls(column, is_event, analysis.follow_up, None, is_welcome, True, None, is_given)
        return None

    def dates(self, cohort: Cohort) -> Floats:
        return np.asarray(cohort.subjects.columns[self.column], dtype=float)

    def competing_dates(self, cohort: Cohort) -> Floats:
        if self.competing is None:
            return np.full(len(cohort), np.nan)
        return np.asarray(cohort.subjects.columns[self.competing], dtype=float)

    def is_undecided(self, cohort: Cohort) -> Flags:
        """Who has neither the outcome nor a competing event on file."""
        return np.isnan(self.dates(cohort)) & np.isnan(self.competing_dates(cohort))

    def is_open_at(self, cohort: Cohort, times: Floats) -> Flags:
        """Who has no outcome on file, and was short of the horizon at these times."""
        return self.is_undecided(cohort) & (elapsed(times, cohort.entry) < self.horizon)

    def soon(self, cohort: Cohort) -> float:
        """How long after a leaving an event or a death may still be why the study ended."""
        return _SOON * float(np.minimum(cohort.cutoff - cohort.entry, self.horizon).mean())

    def completers(self, cohort: Cohort) -> Flags:
        """Who was followed in full. Unless the reasons tell most, the time of leaving does."""
        named, likely = cohort.timeline.completed, cohort.timeline.may_have_completed(self.horizon)
        return named if 2 * named.sum() >= likely.sum() else likely

    def goes_on_after(self, cohort: Cohort, exits: Floats) -> bool:
        """Whether the file shows that this outcome is still recorded after such `exits`.

        Deaths may come from a registry, and a score may be given to the dead at the day of the
        visit. To censor at the exit only those without an outcome would then bias the estimate.
        """
        dates = self.dates(cohort)
        if self.is_event:
            end = np.fmin(np.fmin(dates, cohort.timeline.exact_death), cohort.followed_until)
            end = np.minimum(end, cohort.entry + self.horizon)
            is_event, since = elapsed(end, dates) >= 0, exits + self.soon(cohort)
            after = np.count_nonzero(is_event & (dates > since))
            beyond = np.nansum((end - since).clip(min=0))
            before = (np.fmin(end, since) - cohort.entry).clip(min=0).sum()
            earlier = np.count_nonzero(is_event) - after
            return bool(after and after * before >= _STILL_FOLLOWED * earlier * beyond)
        after = np.count_nonzero(elapsed(dates, exits) > 0)
        is_due = elapsed(cohort.cutoff, cohort.entry) >= self.horizon
        without = np.count_nonzero(is_due & self.is_open_at(cohort, exits))
        return bool(after and after >= _STILL_FOLLOWED * (after + without))


def deaths_go_on_after_leaving(cohort: Cohort) -> bool:
    """Whether the file shows that deaths are still recorded then, as from a registry."""
    timeline, deaths = cohort.timeline, DatedOutcome("death", is_event=True, horizon=np.inf)
    to_the_cutoff = replace(
        cohort,
        subjects=cohort.subjects.having({deaths.column: timeline.exact_death}),
        followed_until=np.full(len(cohort), cohort.cutoff),
    )
    leavings = np.where(timeline.left_by_death, np.nan, timeline.end_of_study)
    return deaths.goes_on_after(to_the_cutoff, leavings)


def ended_by_competing_event(cohort: Cohort, outcome: DatedOutcome) -> Cohort:
    """The cohort with only the first of each participant's two events. A tie is the outcome's.

    Like the outcome's event, a competing one shows that they were followed until then.
    """
    if outcome.competing is None:
        return cohort
    dates, competing = outcome.dates(cohort), outcome.competing_dates(cohort)
    is_first = ~np.isnan(competing) & ~(elapsed(competing, dates) >= 0)
    return replace(
        cohort,
        subjects=cohort.subjects.having({outcome.column: np.where(is_first, np.nan, dates)}),
        followed_until=np.where(is_first, competing, cohort.followed_until),
        is_closed=cohort.is_closed | is_first,
    )


def ended_by_exits(cohort: Cohort, outcome: DatedOutcome, has_contact: Flags) -> Cohort:
    """The cohort, followed no further than to death; nor to leaving, unless it `has_contact`.

    A last contact, or a date of censoring, says for itself whether follow-up outlasted the study.
    A date of censoring stands even after death, as plans for time to recovery prescribe. A death
    without a date censors nobody, since it may follow the cutoff.
    """
    timeline = cohort.timeline
    if timeline.is_ongoing.all():
        return cohort
    deaths, leavings = timeline.exact_death, timeline.end_of_study
    if np.isfinite(outcome.horizon):  # A last visit that is a little early completes it too.
        in_full = np.maximum(leavings, cohort.entry + outcome.horizon)
        leavings = np.where(outcome.completers(cohort), in_full, leavings)
    uncontacted = np.where(has_contact, np.nan, leavings)
    is_dead = timeline.is_dead

    if outcome.is_event:
        stands = has_contact & bool(outcome.censored or outcome.is_welcome)
        is_closed = timeline.died_by_cutoff | timeline.left_by_death
        ends = np.fmin(deaths, np.where(timeline.left_by_death, uncontacted, np.nan))
        ends = np.where(stands, np.nan, ends)
        if not outcome.goes_on_after(cohort, np.where(timeline.left_by_death, np.nan, uncontacted)):
            is_contacted_since = has_contact & (cohort.followed_until > timeline.end_of_study)
            is_closed = is_closed | (timeline.has_left & ~is_contacted_since)
            ends = np.fmin(ends, uncontacted)
        if outcome.is_welcome and outcome.is_a_share:
            # The dead have failed to respond. To censor them would flatter the arm that kills.
            had_left = ~timeline.left_by_death & (uncontacted + outcome.soon(cohort) < deaths)
            ends = np.where(is_dead & ~had_left, np.nan, ends)
    else:
        is_closed, ends = np.zeros(len(cohort), dtype=bool), np.full(len(cohort), np.nan)
        if not outcome.goes_on_after(cohort, deaths):
            is_closed, ends = timeline.died, deaths
        if not outcome.goes_on_after(cohort, np.where(is_dead, np.nan, leavings)):
            is_closed = is_closed | (timeline.has_left & ~timeline.died)
            ends = np.fmin(ends, np.where(deaths <= leavings, np.nan, uncontacted))
    is_sooner = (ends < cohort.followed_until) & outcome.is_open_at(cohort, ends)
    return replace(
        cohort,
        followed_until=np.where(is_sooner, ends, cohort.followed_until),
        is_closed=is_closed | ~np.isnan(outcome.competing_dates(cohort)),
        is_censored_by_exit=is_sooner,
    )


def open_while_attending(cohort: Cohort, outcomes: list[str]) -> Cohort:
    """The cohort, in which those who left are not closed if visits show that they still attend.

    If many do, leaving is only the end of treatment, and the others may attend too.
    """
    timeline, visits = cohort.timeline, cohort.visits
    has_left = timeline.has_left & ~timeline.is_dead
    if visits is None or not has_left.any():
        return cohort
    is_after = elapsed(visits.time, timeline.end_of_study[visits.owner]) > 0
    is_after &= visits.records.frame[outcomes].notna().all(axis="columns").to_numpy()
    attends = has_left & np.isin(np.arange(len(cohort)), visits.owner[is_after])
    could = has_left & ~timeline.completed
    if visits.days is not None:
        due = cohort.entry[:, None] + visits.days
        could = has_left & ((due > timeline.end_of_study[:, None]) & (due <= cohort.cutoff)).any(1)
    if attends.any() and attends.sum() >= _STILL_FOLLOWED * (could | attends).sum():
        attends = has_left
    return replace(cohort, is_closed=cohort.is_closed & ~attends)
