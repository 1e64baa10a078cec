"""The participants' timeline: what had happened to each by the cutoff, whatever the outcome."""

from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Any

import numpy as np

from interlook.methods.numerics.arrays import Flags, Floats, Integers

# A last visit may come this share of the follow-up early.
_VISIT_WINDOW = 0.2


class Status(IntEnum):
    """A participant's place in the study. One who `DIED` has no record of leaving it."""

    ONGOING = 0
    COMPLETED = 1
    DISCONTINUED = 2
    DIED = 3


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """The dates of n participants. Every array is (n,), and no time is after the `cutoff`.

    A time is NaN for what has not happened. With dates it is a whole day, and a `_clock` is the
    fraction of that day where the file has one.

    `first_dose` is the time of randomisation if the plan names no column. `last_dose` is the last
    so far, also for those still `on_treatment`. `end_of_study` is the time of leaving or completing
    it, with its `reason`; it is NaN also for someone who `has_left` at an unknown time, and `death`
    likewise for someone who `died`. A death that `is_dated_by_leaving` may have come later.
    The reason may say that they `dropped_out`, or in particular `left_by_death`.
    `dies_later` and `stops_later` say that the file has a death, or a last dose, after the cutoff.
    """

    cutoff: float
    randomised: Floats
    first_dose: Floats
    first_dose_clock: Floats
    last_dose: Floats
    on_treatment: Flags
    end_of_study: Floats
    has_left: Flags
    completed: Flags
    dropped_out: Flags
    left_by_death: Flags
    reason: "np.ndarray[Any, np.dtype[np.object_]]"
    death: Floats
    died: Flags
    is_dated_by_leaving: Flags
    last_contact: Floats
    dies_later: Flags
    stops_later: Flags

    @classmethod
    def of_entries(cls, randomised: Floats, cutoff: float) -> "Timeline":
        """The timeline of participants of whom only the time of randomisation is known."""
        never, nobody = np.full(len(randomised), np.nan), np.zeros(len(randomised), dtype=bool)
        return cls(
            cutoff=cutoff,
            randomised=randomised,
            first_dose=randomised,
            first_dose_clock=never,
            last_dose=never,
            on_treatment=~nobody,
            end_of_study=never,
            has_left=nobody,
            completed=nobody,
            dropped_out=nobody,
            left_by_death=nobody,
            reason=np.empty(len(randomised), dtype=object),
            death=never,
            died=nobody,
            is_dated_by_leaving=nobody,
            last_contact=never,
            dies_later=nobody,
            stops_later=nobody,
        )

    def among(self, members: Flags) -> "Timeline":
        return replace(self, **{name: getattr(self, name)[members] for name in _BY_PARTICIPANT})

    @property
    def status(self) -> Integers:
        """Each participant's `Status`."""
        ends = [Status.COMPLETED, Status.DISCONTINUED, Status.DIED]
        return np.select([self.completed, self.has_left, self.died], ends, Status.ONGOING)

    @property
    def is_ongoing(self) -> Flags:
        return ~(self.died | self.has_left)

    @property
    def is_dead(self) -> Flags:
        """Who has a death on file, or left the study because of one."""
        return self.died | self.left_by_death

    @property
    def death_or_leaving(self) -> Floats:
        """The time of death where it is dated, and otherwise that of leaving the study."""
        return np.where(self.died_by_cutoff, self.death, self.end_of_study)

    @property
    def died_by_cutoff(self) -> Flags:
        """Whose death has a date. One without may follow the cutoff."""
        return ~np.isnan(self.death)

    @property
    def exact_death(self) -> Floats:
        """The time of death, where more is known than that it was no sooner than the leaving."""
        return np.where(self.is_dated_by_leaving, np.nan, self.death)

    @property
    def exit(self) -> Floats:
        """The end of the study or death, whichever came first."""
        return np.fmin(self.end_of_study, self.death)

    @property
    def death_on_study(self) -> Floats:
        """The time of a death that ended the study, rather than followed its end."""
        death = np.where(self.exact_death > self.end_of_study, np.nan, self.exact_death)
        return np.where(self.left_by_death, self.exit, death)

    def may_have_completed(self, follow_up: float) -> Flags:
        """Who completed the study, or left it near the end of `follow_up` and not as a dropout."""
        return self.completed | (self.ended_near(follow_up) & ~self.dropped_out & ~self.died)

    def ended_near(self, follow_up: float) -> Flags:
        """Whose study ended in the last fifth of `follow_up`, or after it."""
        return self.end_of_study - self.randomised >= (1 - _VISIT_WINDOW) * follow_up

    @property
    def end_of_treatment(self) -> Floats:
        """The last dose of those who have stopped; without its date, their exit or the cutoff."""
        end = np.where(np.isnan(self.last_dose), np.fmin(self.exit, self.cutoff), self.last_dose)
        return np.where(self.on_treatment | np.isnan(self.first_dose), np.nan, end)

    @property
    def end_of_follow_up(self) -> Floats:
        """The first of the exit, the last contact and the cutoff. A dose is a contact too."""
        dose = np.where(self.stops_later, np.nan, self.last_dose)
        contact = np.where(
            np.isnan(self.last_contact), self.cutoff, np.fmax(self.last_contact, dose)
        )
        return np.maximum(np.fmin(self.exit, contact), self.randomised)


_BY_PARTICIPANT = [field.name for field in fields(Timeline) if field.name != "cutoff"]
