"""The information that a hypothesis plans for, and how far it has come."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from interlook.schemas.cutoff import Cutoff


@dataclass(frozen=True)
class PlannedInformation:
    """The planned `subjects`. They are the information, unless `events` or 1/SE² is given."""

    subjects: int
    events: int | None = None
    inverse_variance: float | None = None

    def fraction(self, effective_size: Any, variance: Any) -> Any:
        """The information fraction of a look, or of each of an array of looks."""
        if self.inverse_variance is None:
            return effective_size / (self.events or self.subjects)
        return 1 / variance / self.inverse_variance

    def is_reached(self, fraction: float) -> bool:
        """Whether the look is final: a plan with events or 1/SE² ends at the look that has them."""
        return fraction >= 1 and bool(self.events or self.inverse_variance)


def is_in_the_future(cutoff: Cutoff, today: date) -> bool:
    """Tomorrow is today in some time zone."""
    return cutoff.is_date and cutoff.time > Cutoff.parse(today).time + 1
