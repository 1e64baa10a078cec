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


@dataclass(frozen=True)
class DatedOutcome:
    """An outcome with one date a participant: an event if it `is_event`, or else an assessment.

    Follow-up beyond its `horizon`, from entry, does not matter. `censored` is its flag's column.
    An event such as recovery `is_welcome`. One that `is_a_share` is only counted, by the horizon.
    """

    column: str
    is_event: bool
    horizon: float
    censored: str | None = None
    is_welcome: bool = False
    is_a_share: bool = False

    @classmethod
    def of(cls, plan: OutcomePlan) -> "DatedOutcome | None":
        analysis = plan.analysis
        if isinstance(analysis, SurvivalAnalysis):
            is_welcome = analysis.good_side == (1 if analysis.is_ratio else -1)
            horizon = analysis.horizon or np.inf
            return cls(analysis.event_date, True, horizon, analysis.censored, is_welcome)
        if isinstance(analysis, LaggedAnalysis):
            column = analysis.event_date or analysis.outcome_date or ""
            is_event, is_welcome = analysis.event_date is not None, analysis.good_side == 1
            return cls(column, is_event, analysis.follow_up, None, is_welcome, is_a_share=True)
        return None

    def dates(self, cohort: Cohort) -> Floats:
        return np.asarray(cohort.subjects.columns[self.column], dtype=float)

    def is_open_at(self, cohort: Cohort, times: Floats) -> Flags:
        """Who has no outcome on file, and was short of the horizon at these times."""
        return np.isnan(self.dates(cohort)) & (elapsed(times, cohort.entry) < self.horizon)

    def goes_on_after(self, cohort: Cohort, exits: Floats) -> bool:
        """Whether the file shows that this outcome is still recorded after such `exits`.

        Deaths may come from a registry, and a score may be given to the dead at the day of the
        visit. To censor at the exit only those without an outcome would then bias the estimate.
        """
        dates = self.dates(cohort)
        after = np.count_nonzero(elapsed(dates, exits) > 0)
        if not after:
            return False
        if self.is_event:
            end = np.fmin(np.fmin(dates, cohort.timeline.exact_death), cohort.followed_until)
            beyond = np.nansum((end - exits).clip(min=0))
            before = (np.fmin(end, exits) - cohort.entry).clip(min=0).sum()
            earlier = np.count_nonzero(~np.isnan(dates)) - after
            return bool(after * before >= _STILL_FOLLOWED * earlier * beyond)
        is_due = elapsed(cohort.cutoff, cohort.entry) >= self.horizon
        without = np.count_nonzero(is_due & self.is_open_at(cohort, exits))
        return bool(after >= _STILL_FOLLOWED * (after + without))


def ended_by_exits(cohort: Cohort, outcome: DatedOutcome, has_contact: Flags) -> Cohort:
    """The cohort, followed no further than to death; nor to leaving, unless it `has_contact`.

    A last contact, or a date of censoring, says for itself whether follow-up outlasted the study.
    """
    timeline = cohort.timeline
    if timeline.is_ongoing.all():
        return cohort
    is_undated = timeline.died & np.isnan(timeline.death) & ~has_contact
    deaths = np.where(is_undated, timeline.last_seen, timeline.exact_death)
    leavings = timeline.end_of_study
    if np.isfinite(outcome.horizon):  # A last visit that is a little early completes it too.
        in_full = np.maximum(leavings, cohort.entry + outcome.horizon)
        leavings = np.where(timeline.completed, in_full, leavings)
    uncontacted = np.where(has_contact, np.nan, leavings)

    if outcome.is_event:
        is_closed, ends = timeline.died, deaths
        if not outcome.goes_on_after(cohort, uncontacted):
            is_contacted_since = has_contact & (cohort.followed_until > timeline.end_of_study)
            is_closed = is_closed | (timeline.has_left & ~is_contacted_since)
            ends = np.fmin(ends, uncontacted)
        if outcome.is_welcome and outcome.is_a_share:
            # The dead have failed to respond. To censor them would flatter the arm that kills.
            ends = np.where(timeline.died & ~(uncontacted < deaths), np.nan, ends)
    else:
        is_closed, ends = np.zeros(len(cohort), dtype=bool), np.full(len(cohort), np.nan)
        if not outcome.goes_on_after(cohort, deaths):
            is_closed, ends = timeline.died, deaths
        if not outcome.goes_on_after(cohort, np.where(timeline.died, np.nan, leavings)):
            is_closed = is_closed | (timeline.has_left & ~timeline.died)
            ends = np.fmin(ends, np.where(deaths <= leavings, np.nan, uncontacted))
    is_sooner = (ends < cohort.followed_until) & outcome.is_open_at(cohort, ends)
    return replace(
        cohort,
        followed_until=np.where(is_sooner, ends, cohort.followed_until),
        is_closed=is_closed,
        is_censored_by_exit=is_sooner,
    )
