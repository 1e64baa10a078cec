"""Find the visit window: the stretch at the end of follow-up that holds the scheduled assessments.

Someone without an outcome by then has missed that assessment, and has not died, which would be on
file. So all who had the assessment stand for them, and nobody whose outcome comes early by nature.
"""

from dataclasses import dataclass

import numpy as np

from interlook.methods.arrays import Flags, Floats


@dataclass(frozen=True)
class Window:
    """Outcomes dated from `start` on are scheduled, unless they have one of the `early` values."""

    start: float
    early: Floats

    def holds(self, time: Floats, outcome: Floats) -> Flags:
        return (time >= self.start) & ~np.isin(outcome, self.early)


def window_of(time: Floats, outcome: Floats, follow_up: float) -> Window | None:
    """From the known outcomes of those who have had the whole follow-up, in all arms together."""
    # Many early deaths can hide the rise from the whole of follow-up, but not from its second half.
    rises = (_rise(np.sort(time[time >= t]), t, follow_up) for t in (0.0, follow_up / 2))
    if (start := next((found for found in rises if found is not None), None)) is None:
        return None
    early = _early_values(time, outcome, start)
    scheduled = Window(start, early).holds(time, outcome)
    return Window(float(time[scheduled].min()), early) if scheduled.any() else None


def _rise(times: Floats, origin: float, end: float) -> float | None:
    """From where outcomes come faster than on average, if by more than chance would make them."""
    if not (count := len(times)):
        return None
    excess = (times - origin) / (end - origin) - np.arange(count) / count
    return float(times[excess.argmax()]) if excess.max() > count**-0.5 else None


def _early_values(time: Floats, outcome: Floats, start: float) -> Floats:
    """Those that come mostly before `start`, and from then on mostly at the pace of just before."""
    values, which = np.unique(outcome, return_inverse=True)
    before, lately, within = (
        np.bincount(which, rows, len(values))
        for rows in (time < start, (start / 2 <= time) & (time < start), time >= start)
    )
    ratio = (time.max() - start) / (start / 2) if start else 0.0
    expected = ratio * lately
    return values[(before > within) & (within <= 2 * expected + np.sqrt(expected) + 1)]
