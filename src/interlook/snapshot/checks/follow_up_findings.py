"""What a report must say of each inference about where an outcome's follow-up ended."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from interlook.errors import name_ids
from interlook.findings import Finding, Severity
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.common.checks import FEW_DEATHS
from interlook.methods.numerics.arrays import Flags
from interlook.snapshot.follow_up import DatedOutcome
from interlook.snapshot.names import distinct_ids
from interlook.snapshot.tables import Snapshot

# Up to this share of the participants, deaths before an assessment stay off page one.


def counted(cohort: Cohort, who: Flags) -> str:
    """Such as "2 participants (the ids 'P1', 'P2')"."""
    ids = cohort.ids[who]
    return f"{len(ids)} participant{'s' if len(ids) > 1 else ''} ({name_ids(ids, most=3)})"


@dataclass(frozen=True)
class OutcomeFindings:
    """A maker of the findings about some participants' dates of one outcome."""

    snapshot: Snapshot
    cohort: Cohort
    outcome: DatedOutcome

    def about(
        self, code: str, who: Flags, before: str, after: str, severity: Severity = "warning"
    ) -> Iterator[Finding]:
        """The finding, if `who` has anyone. They are counted between the two parts of its text."""
        if who.any():
            name, ids = self.outcome.column, distinct_ids(self.cohort.ids[who])
            source = self.snapshot.tables["subjects"].source_of(name)
            text = f"{source}: {before} {counted(self.cohort, who)}. {after}"
            yield Finding(code, text, severity, columns=(name,), participants=ids)


class FollowUpFindings(OutcomeFindings):
    """The findings on what `snapshot.follow_up` has made of deaths and leavings."""

    def __iter__(self) -> Iterator[Finding]:
        if self.outcome.censored:
            return
        if self.outcome.is_event:
            yield from self._of_deaths_without_the_event()
            yield from self._of_completers()
            yield from self._of_leavers()
        elif not self.outcome.gives_the_missing_a_value:
            yield from self._of_assessments()

    @cached_property
    def _lacks_contact(self) -> Flags:
        return np.isnan(self.cohort.timeline.last_contact)

    @cached_property
    def _is_dead(self) -> Flags:
        return self.cohort.timeline.is_dead

    @property
    def _fix(self) -> str:
        verb = "Fill in" if self.snapshot.plan.subjects.last_contact else "Give"
        return f"{verb} subjects.last_contact, the time up to which each was followed for it."

    def _of_deaths_without_the_event(self) -> Iterator[Finding]:
        cohort, outcome, name = self.cohort, self.outcome, self.outcome.column
        timeline, is_open = cohort.timeline, outcome.is_undecided(cohort)
        yield from self.about(
            "at-risk-after-undated-death",
            timeline.died & np.isnan(timeline.exit) & is_open & self._lacks_contact,
            f"follow-up for {name!r} is taken to go on, for want of a date of death, for",
            "If they died before the cutoff, that biases the estimate; supply the dates.",
        )
        if outcome.is_welcome and outcome.is_a_share:
            has_failed = self._is_dead & outcome.is_open_at(cohort, timeline.exit)
            yield from self.about(
                "dead-count-as-no-event",
                has_failed & (cohort.followed_until > timeline.exit),
                f"{name!r} is a good event, so death does not censor it for",
                "They count as not having had it.",
                "remark",
            )

    def _of_completers(self) -> Iterator[Finding]:
        cohort, outcome, name = self.cohort, self.outcome, self.outcome.column
        timeline = cohort.timeline
        is_extended = outcome.completers(cohort) & self._lacks_contact
        is_extended &= outcome.is_open_at(cohort, timeline.end_of_study)
        yield from self.about(
            "taken-to-have-completed",
            is_extended & ~timeline.completed,
            f"follow-up for {name!r} counts as complete, as the study ended just short of it, for",
            "List the reasons that mean completion in conduct.completed, or give "
            "subjects.last_contact.",
        )
        if np.isfinite(outcome.horizon):
            yield from self.about(
                "completed-well-before-horizon",
                is_extended & timeline.completed & ~timeline.ended_near(outcome.horizon),
                f"follow-up for {name!r} counts as complete, although the study was completed "
                "well before its end, for",
                f"If nobody looked for the event since, its risk is understated. {self._fix}",
            )

    def _of_leavers(self) -> Iterator[Finding]:
        cohort, outcome, name = self.cohort, self.outcome, self.outcome.column
        timeline = cohort.timeline
        has_left = timeline.has_left & ~(timeline.exact_death <= timeline.end_of_study)
        has_left &= outcome.is_open_at(cohort, np.fmin(timeline.end_of_study, cohort.cutoff))
        has_left &= ~(timeline.end_of_study == cohort.cutoff) & self._lacks_contact
        if outcome.is_welcome and outcome.is_a_share:  # The dead are not censored, but have failed.
            has_left &= ~self._is_dead | cohort.is_censored_by_exit
        has_left &= ~outcome.completers(cohort) | np.isinf(outcome.horizon)
        is_censored = has_left & (cohort.followed_until == timeline.end_of_study)
        is_later = elapsed(outcome.dates(cohort), timeline.end_of_study) > 0
        bias = ""
        if later := np.count_nonzero(is_later & self._lacks_contact & ~timeline.left_by_death):
            bias = (
                f"Events after leaving still count ({later:,}), which can overstate the risk in "
                "the arm that more have left. "
            )
        yield from self.about(
            "censored-at-leaving",
            is_censored,
            f"there is no last contact, so {name!r} is censored on leaving the study for",
            bias + self._fix,
        )
        yield from self.about(
            "followed-after-leaving",
            has_left & ~is_censored,
            f"there is no last contact, and follow-up for {name!r} is taken to go on after leaving "
            "the study, since events are dated after it or the day is unknown, for",
            f"If only some were followed, that flatters the arm that more have left. {self._fix}",
        )

    def _of_assessments(self) -> Iterator[Finding]:
        cohort, outcome, name = self.cohort, self.outcome, self.outcome.column
        timeline = cohort.timeline
        is_open = outcome.is_open_at(cohort, timeline.exit)
        is_ended = cohort.followed_until <= timeline.exit
        is_dead = is_open & is_ended & self._is_dead & outcome.is_open_at(cohort, timeline.death)
        yield from self.about(
            "assessment-censored-at-death",
            is_dead,
            f"death came before the assessment in {name!r} for",
            "The survivors of their arm stand for them, which can flatter the arm with more "
            "deaths. Compare the arms' deaths too, or derive an outcome that scores death.",
            "warning" if is_dead.mean() > FEW_DEATHS else "remark",
        )
        yield from self.about(
            "assessment-censored-at-leaving",
            cohort.is_censored_by_exit & ~self._is_dead,
            f"there is no last contact, so follow-up for {name!r} ends on leaving the study for",
            "Those who stayed in their arm stand for them.",
            "remark",
        )
        is_due = elapsed(cohort.cutoff, cohort.entry) >= outcome.horizon
        yield from self.about(
            "assessment-expected-after-exit",
            is_open & is_due & ~is_ended & ~cohort.is_closed & self._lacks_contact,
            f"others have {name!r} dated after their death or leaving, so it is still expected of",
            "They are not censored, and count as overdue. If it cannot come, give "
            "their subjects.last_contact.",
        )
