"""When each arm was open beside the control, as far as the times of entry show."""

from dataclasses import dataclass

import numpy as np

from interlook.methods.cohort import Cohort
from interlook.methods.numerics.arrays import Flags, Floats

# Chances that randomisation alone leaves such a run of entries to one of two arms.
_LIKELY, _CERTAIN = 1e-3, 1e-6


@dataclass(frozen=True)
class Period:
    """An end is infinite unless one of the two arms enrolled alone beyond it."""

    start: float = -np.inf
    end: float = np.inf
    is_certain: bool = False

    def holds(self, entry: Floats) -> Flags:
        return (self.start <= entry) & (entry <= self.end)


def periods_of(cohort: Cohort) -> dict[str, Period]:
    """For the arms that opened late or closed early. Those who enter at one time count as one."""
    control, *others = (np.unique(cohort.entry[cohort.arm == k]) for k in range(len(cohort.arms)))
    found = {}
    for name, own in zip(cohort.arms[1:], others, strict=True):
        if own.size and control.size:
            late, early = _chance_of_run(own, control), _chance_of_run(-own[::-1], -control[::-1])
            start = max(own[0], control[0]) if late < _LIKELY else -np.inf
            end = min(own[-1], control[-1]) if early < _LIKELY else np.inf
            if min(late, early) < _LIKELY:
                found[name] = Period(float(start), float(end), min(late, early) < _CERTAIN)
    return found


def _chance_of_run(first: Floats, second: Floats) -> float:
    """That so many of the earliest of these rising times are all one arm's."""
    leading, other = sorted((first, second), key=lambda times: times[0])
    before = np.arange(leading.searchsorted(other[0]))
    return float(np.prod((len(leading) - before) / (len(leading) + len(other) - before)))
