"""Stand-ins for the visits of participants who are measured over time without a schedule."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.numerics.arrays import Flags, Floats, Integers

_STRETCHES = 6
# The gaps between visits, and the follow-up, are taken to be no longer than these quantiles.
_LONG_GAP, _FULL_FOLLOW_UP = 0.9, 0.95
# Measures are repeated if this share of the ids have rows at different times.
_REPEATED = 0.25
# Visits are planned if this share of the gaps are within half of the usual one. By chance 0.35 are.
_ALIKE = 0.6
# A usual gap is the median of at least so many.
_COMPARED = 5


@dataclass(frozen=True)
class UnscheduledVisits:
    """N rows of `owner`: the time `since` entry, that `to_the_next` or ∞, and `to_the_cutoff`.

    They are in order of owner. `earlier` counts the owner's rows before each.
    """

    owner: Integers
    earlier: Integers
    since: Floats
    to_the_next: Floats
    to_the_cutoff: Floats

    @classmethod
    def of(cls, cohort: Cohort, owner: Integers, times: Floats) -> "UnscheduledVisits":
        order, gaps = np.lexsort((times, owner)), np.full(len(owner), np.inf)
        gaps[order[:-1]] = np.where(np.diff(owner[order]) == 0, np.diff(times[order]), np.inf)
        earlier = order.argsort() - owner.searchsorted(owner)
        since = elapsed(times, cohort.entry[owner])
        return cls(owner, earlier, since, gaps, elapsed(cohort.cutoff, times))

    @property
    def is_repeated(self) -> bool:
        """A few retests, or second eyes that were seen a day later, are not enough."""
        again = self.owner[np.isfinite(self.to_the_next) & (self.to_the_next > 0)]
        return len(np.unique(again)) >= _REPEATED * len(np.unique(self.owner))

    @property
    def are_planned(self) -> bool:
        """Whether the ids' first gaps are alike, and so on. A cluster's members come at random."""
        gaps = pd.Series(self._gaps)
        alike = gaps.groupby(self.earlier[np.isfinite(self.to_the_next)])
        usual, is_compared = alike.transform("median"), alike.transform("size") >= _COMPARED
        return bool(((gaps - usual).abs() < usual / 2)[is_compared].mean() >= _ALIKE)

    @cached_property
    def stretch(self) -> Integers:
        """(N,) each row's stretch of follow-up. They are of equal numbers, after any at entry."""
        later = self.since[self.since > 0] if (self.since > 0).any() else self.since
        edges = np.quantile(later, np.arange(1, _STRETCHES) / _STRETCHES)
        return np.asarray(np.r_[min(0, edges[0]), edges].searchsorted(self.since))

    def next_visits(self) -> tuple[Flags, Flags, Integers]:
        """The rows (N,) after which another was due; and for those, whether none came, and when."""
        at_risk = (self.to_the_cutoff >= 2 * self._long_gap) & ~self._is_at_the_end
        return at_risk, np.isinf(self.to_the_next[at_risk]), self.stretch[at_risk]

    def died_before_the_end(self, cohort: Cohort) -> Flags:
        """(n,) who died within the others' follow-up, and has no row at its end."""
        timeline = cohort.timeline
        death = timeline.death_or_leaving
        lived_to_it = elapsed(death, cohort.entry) >= self._end
        lived_to_it[self.owner[self._is_at_the_end]] = True
        return timeline.is_dead & ~lived_to_it

    @property
    def _is_at_the_end(self) -> Flags:
        return self.since > self._end - 0.75 * self._long_gap

    @property
    def _end(self) -> float:
        return float(np.quantile(self.since[np.isinf(self.to_the_next)], _FULL_FOLLOW_UP))

    @property
    def _long_gap(self) -> float:
        return float(np.quantile(self._gaps, _LONG_GAP))

    @property
    def _gaps(self) -> Floats:
        return self.to_the_next[np.isfinite(self.to_the_next)]
