"""The information that a hypothesis plans for, and how far it has come."""

from dataclasses import dataclass, replace
from datetime import date
from math import ceil
from typing import Any

from interlook.schemas.cutoff import Cutoff


@dataclass(frozen=True)
class PlannedInformation:
    """The planned `subjects`. They are the information, unless `events` or 1/SE² is given.

    The trial may enrol `further_subjects`, in which case the outcome's data never all come in.
    An analysis of only some participants has all its data once the `whole_trial` is followed up.
    """

    subjects: int
    events: int | None = None
    inverse_variance: float | None = None
    further_subjects: int = 0
    whole_trial: int | None = None

    @property
    def enrolment(self) -> int:
        """All the participants that the trial plans for."""
        return self.subjects + self.further_subjects

    @property
    def size(self) -> int:
        """The planned events, or else the planned participants."""
        return self.events or self.subjects

    @property
    def trial_size(self) -> int:
        """All the participants of the trial, whether or not they are in the analysis."""
        return self.whole_trial or self.enrolment

    def resized(self, size: int) -> "PlannedInformation":
        """With that `size`. The trial grows with a population, which keeps its share."""
        if self.events:
            return replace(self, events=size)
        whole = self.whole_trial and ceil(self.whole_trial * size / self.subjects)
        further = self.further_subjects and max(self.enrolment - size, 0)
        return replace(self, subjects=size, further_subjects=further, whole_trial=whole)

    def fraction(self, effective_size: Any, variance: Any) -> Any:
        """The information fraction of a look, or of each of an array of looks."""
        if self.inverse_variance is None:
            return effective_size / self.size
        return 1 / variance / self.inverse_variance

    def is_reached(self, fraction: float) -> bool:
        """Whether that makes a final analysis. The trial's participants must all be followed up."""
        return fraction >= 1 and bool(self.events or self.inverse_variance or self.further_subjects)


def is_in_the_future(cutoff: Cutoff, today: date) -> bool:
    """Tomorrow is today in some time zone."""
    return cutoff.is_date and cutoff.time > Cutoff.parse(today).time + 1
