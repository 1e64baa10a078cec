"""When further events will come, from the pooled data (after Bagiella and Heitjan, 2001)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.common.event_times import EventTimes
from interlook.methods.monitoring.accrual import recent_enrolment
from interlook.methods.numerics.arrays import Flags, Floats

_FUTURES, _MOST_PARTICIPANTS = 2000, 1000
_EVENTS_A_PIECE, _MOST_PIECES = 25, 4
# Visits at a fixed interval leave nobody silent for more than twice the median.
_LOST_AFTER_MEDIANS = 3.0
_INSTANT = 1e-9


@dataclass(frozen=True)
class Forecast:
    """Each future draws the rates of events, loss and enrolment, and then the participants."""

    cohort: Cohort
    times: EventTimes
    seed: int

    def __call__(self, events: int, planned: int) -> tuple[float, float, float]:
        rng, cohort = np.random.default_rng([self.seed, 2]), self.cohort
        waiting = np.flatnonzero(~self.times.event & ~self._lost)
        to_come = max(planned - len(cohort), 0)
        # In a very large trial one stands for several, which widens the interval a little.
        weight = max((len(waiting) + to_come) / _MOST_PARTICIPANTS, 1.0)
        waiting = rng.choice(waiting, round(len(waiting) / weight), replace=False)
        entry = self._entries(rng, round(to_come / weight), weight)
        followed = np.r_[self.times.time[waiting], np.zeros(entry.shape[1])]
        entry = np.c_[np.tile(cohort.entry[waiting], (_FUTURES, 1)), entry]
        until_event = self._event_times(rng, followed)
        loss = rng.gamma(self._lost_in_follow_up, 1, (_FUTURES, 1)) / (
            self.times.person_time + _INSTANT
        )
        is_seen = loss * (until_event - followed) < rng.exponential(size=entry.shape)
        dates = np.sort(np.where(is_seen, entry + until_event, np.inf), axis=1)
        needed = max(int(np.ceil((events - self.times.event.sum()) / weight)), 1)
        if needed > dates.shape[1]:
            return np.inf, np.inf, np.inf
        quantiles = np.quantile(dates[:, needed - 1], [0.5, 0.025, 0.975], method="higher")
        median, low, high = np.maximum(quantiles, cohort.cutoff).tolist()
        return median, low, high

    @cached_property
    def _lost(self) -> Flags:
        """Those who have died or left, or are silent for far longer than is usual."""
        silence = elapsed(self.cohort.cutoff, self.cohort.followed_until)
        is_gone = self.cohort.timeline.died_by_cutoff | self.cohort.is_censored_by_exit
        usual = silence[~self.times.event & ~is_gone & np.isfinite(silence)]
        limit = _LOST_AFTER_MEDIANS * np.median(usual) if usual.size else 0.0
        return ~self.times.event & (is_gone | (silence > limit))

    @property
    def _lost_in_follow_up(self) -> int:
        return int((self._lost & np.isfinite(self.times.time)).sum())

    def _entries(self, rng: np.random.Generator, count: int, weight: float) -> Floats:
        """(futures, count) at the recent rate."""
        recent, period = recent_enrolment(self.cohort.entry, self.cohort.cutoff)
        if not recent:
            return np.empty((_FUTURES, 0))
        gaps = rng.gamma(weight, period / rng.gamma(recent, 1, (_FUTURES, 1)), (_FUTURES, count))
        return self.cohort.cutoff + gaps.cumsum(axis=1)

    def _event_times(self, rng: np.random.Generator, followed: Floats) -> Floats:
        """(futures, n) by a hazard that is constant within pieces. The last goes on for ever."""
        seen = self.times.time[self.times.event]
        pieces = min(max(len(seen) // _EVENTS_A_PIECE, 1), _MOST_PIECES)
        inner = np.quantile(seen, np.arange(1, pieces) / pieces, method="lower")
        starts = np.unique(np.r_[0, inner[inner < seen.max()]])
        widths = np.diff(starts, append=np.inf)
        events = np.bincount(np.maximum(starts.searchsorted(seen) - 1, 0), minlength=len(starts))
        exposure = (self.times.time[:, None] - starts).clip(0, widths).sum(axis=0) + _INSTANT
        hazards = rng.gamma(events, 1 / exposure, (_FUTURES, len(starts)))
        left = rng.exponential(size=(_FUTURES, len(followed)))
        time = np.tile(followed, (_FUTURES, 1))
        for start, width, hazard in zip(starts, widths, hazards.T[..., None], strict=True):
            step = np.minimum(left / hazard, (start + width - time).clip(0))
            time, left = time + step, (left - step * hazard).clip(0)
        return time
