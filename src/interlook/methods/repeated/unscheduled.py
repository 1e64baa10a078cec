"""Stand-ins for the visits of participants who are measured over time without a schedule."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.numerics.arrays import Flags, Floats, Integers

_STRETCHES = 6
# The gaps between visits, and the follow-up, are taken to be no longer than these quantiles.
_LONG_GAP, _FULL_FOLLOW_UP = 0.9, 0.95


@dataclass(frozen=True)
class UnscheduledVisits:
    """N rows: the time `since` entry, that `to_the_next` row or ∞, and that `to_the_cutoff`."""

    since: Floats
    to_the_next: Floats
    to_the_cutoff: Floats

    @classmethod
    def of(cls, cohort: Cohort, owner: Integers, times: Floats) -> "UnscheduledVisits":
        order, gaps = np.lexsort((times, owner)), np.full(len(owner), np.inf)
        gaps[order[:-1]] = np.where(np.diff(owner[order]) == 0, np.diff(times[order]), np.inf)
        return cls(elapsed(times, cohort.entry[owner]), gaps, elapsed(cohort.cutoff, times))

    @property
    def is_repeated(self) -> bool:
        return bool(self._gaps.any())

    @cached_property
    def stretch(self) -> Integers:
        """(N,) each row's stretch of follow-up. They are of equal numbers, after any at entry."""
        later = self.since[self.since > 0] if (self.since > 0).any() else self.since
        edges = np.quantile(later, np.arange(1, _STRETCHES) / _STRETCHES)
        return np.asarray(np.r_[min(0, edges[0]), edges].searchsorted(self.since))

    def next_visits(self) -> tuple[Flags, Flags, Integers]:
        """The rows (N,) after which another was due; and for those, whether none came, and when."""
        gap = np.quantile(self._gaps, _LONG_GAP)
        end = np.quantile(self.since[np.isinf(self.to_the_next)], _FULL_FOLLOW_UP)
        at_risk = (self.to_the_cutoff >= 2 * gap) & (self.since <= end - 0.75 * gap)
        return at_risk, np.isinf(self.to_the_next[at_risk]), self.stretch[at_risk]

    @property
    def _gaps(self) -> Floats:
        return self.to_the_next[np.isfinite(self.to_the_next)]
