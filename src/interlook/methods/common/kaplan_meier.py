"""Kaplan and Meier's curve, with Greenwood's variance and intervals on the log(−log) scale."""

from dataclasses import dataclass

import numpy as np

from interlook.methods.common.event_times import EventTimes
from interlook.methods.numerics.arrays import Floats
from interlook.methods.numerics.pivots import Z_95

_ROUNDING = 1e-9


@dataclass(frozen=True)
class KaplanMeier:
    """The share `free` of the event after each of the event `times`. It is known up to `end`.

    `low` and `high` are its 95% limits, and NaN where it is 0.
    """

    times: Floats
    free: Floats
    low: Floats
    high: Floats
    end: float

    @classmethod
    def of(cls, sample: EventTimes) -> "KaplanMeier":
        times, events = np.unique(sample.time[sample.event], return_counts=True)
        at_risk = sample.at_risk(times)
        free = np.cumprod(1 - events / at_risk)
        with np.errstate(all="ignore"):
            log_se = np.sqrt(np.cumsum(events / at_risk / (at_risk - events)))
            stretch = np.exp(-Z_95 * log_se / np.log(free))
            end = np.inf if free.size and not free[-1] else sample.time.max(initial=-np.inf)
            return cls(times, free, free**stretch, free ** (1 / stretch), float(end))

    def at(self, time: float) -> tuple[float, float, float]:
        """The share and its limits. Those are NaN before any event, and all are after the end."""
        if time > self.end:
            return np.nan, np.nan, np.nan
        if not (passed := int(self.times.searchsorted(time, "right"))):
            return 1.0, np.nan, np.nan
        free, low, high = (float(curve[passed - 1]) for curve in (self.free, self.low, self.high))
        return free, low, high

    def area(self, horizon: float) -> float:
        edges = np.r_[0, self.times.clip(max=horizon), horizon]
        return float(np.diff(edges) @ np.r_[1, self.free])

    @property
    def median(self) -> tuple[float, float, float]:
        """With Brookmeyer and Crowley's limits. Each is infinite if it is not reached."""
        return self._halved(self.free), self._halved(self.low), self._halved(self.high)

    def _halved(self, curve: Floats) -> float:
        """Where it stays at just one half for a while, the middle of that."""
        reached, passed = (self.times[curve <= 0.5 + margin] for margin in (_ROUNDING, -_ROUNDING))
        if not reached.size:
            return np.inf
        return float(reached[0] + (passed[0] if passed.size else reached[0])) / 2
