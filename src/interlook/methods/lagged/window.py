"""Find the visit window: the stretch at the end of follow-up that holds the scheduled assessments.

Someone without an outcome by its end has missed that assessment, and has not died, which would be
on file. So all who had the assessment stand for them, and no outcome that comes early by nature.
"""

import numpy as np

from interlook.methods.numerics.arrays import Flags, Floats, Integers

# A value seen less often before the window is an assessment that came a little soon.
_FEWEST_EARLY = 5


def scheduled_shares(time: Floats, outcome: Floats, due: Flags, follow_up: float) -> Floats:
    """(n,) for each known outcome, the chance that it comes from the scheduled assessment.

    That is judged from those `due`, who have had the whole follow-up, in all arms together.
    """
    # Many early deaths can hide the rise from the whole of follow-up, but not from its second half.
    rises = (_rise(np.sort(time[due & (time >= t)]), t, follow_up) for t in (0.0, follow_up / 2))
    if (start := next((found for found in rises if found is not None), None)) is None:
        return (time >= follow_up) * 1.0
    values, which = np.unique(outcome, return_inverse=True)
    return (time >= start) * _by_value(time[due], which[due], len(values), start)[which]


def _rise(times: Floats, origin: float, end: float) -> float | None:
    """From where outcomes come faster than on average, if by more than chance would make them."""
    if not (count := len(times)):
        return None
    excess = (times - origin) / (end - origin) - np.arange(count) / count
    return float(times[excess.argmax()]) if excess.max() > count**-0.5 else None


def _by_value(time: Floats, which: Integers, values: int, start: float) -> Floats:
    """The share of each value's outcomes in the window beyond those at the pace of just before."""
    before, lately, within = (
        np.bincount(which, rows, values)
        for rows in (time < start, (start / 2 <= time) & (time < start), time >= start)
    )
    day = np.diff(np.unique(time)).min(initial=start)
    ratio = (time.max() - start + day) / (start / 2)
    expected = ratio * lately
    only_early = (before > within) & (within <= expected + 2 * np.sqrt(expected * (1 + ratio)))
    beyond = np.maximum(1 - expected / np.maximum(within, 1), 0.0)
    return np.where(before < _FEWEST_EARLY, 1.0, beyond * ~only_early)
