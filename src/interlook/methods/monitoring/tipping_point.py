"""Where, along a range of shifts, the decision changes."""

from collections.abc import Sequence
from itertools import pairwise


def tipping_shifts(
    shifts: Sequence[float], excess: Sequence[float]
) -> tuple[float | None, float | None]:
    """The nearest shifts below and above 0 at which `excess` changes sign, interpolated."""
    changes = [
        left + (right - left) * before / (before - after)
        for (left, before), (right, after) in pairwise(zip(shifts, excess, strict=True))
        if (before >= 0) != (after >= 0)
    ]
    below = max((shift for shift in changes if shift < 0), default=None)
    return below, min((shift for shift in changes if shift >= 0), default=None)
