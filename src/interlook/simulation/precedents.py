"""The courses that a lone Z test has taken, by which most simulated trials need no step.

Given the information so far, each decision takes up one interval of Z on either side of 0. A Z
between two that the step has decided alike therefore gets that decision too. Under the
combination test that Z is the combined one, and the information is that which was planned.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from interlook.simulation.course import TrialCourse
from interlook.trial.protocol import Hypothesis

# The information fractions so far, and whether the latest Z is positive.
_Situation = tuple[tuple[float, ...], bool]


@dataclass
class _Interval:
    """The step gave both ends one decision. One of them was in this `course`, which it `ends`."""

    low: float
    high: float
    course: TrialCourse
    ends: bool


class Precedents:
    """For one protocol, and trials that all have the same number of looks."""

    def __init__(self) -> None:
        self._known: dict[_Situation, dict[str, _Interval]] = {}

    @staticmethod
    def can_decide(hypothesis: Hypothesis) -> bool:
        """Whether its decisions go by Z alone, and never by an estimate."""
        rules = hypothesis.monitoring
        return not (rules.futility_measure == "effect" or rules.stop_requires)

    def course_of(self, fractions: Sequence[float], z: Sequence[float]) -> TrialCourse | None:
        """An earlier trial's that had the same decisions as one with these looks, if any did."""
        for count, value in enumerate(z, start=1):
            for interval in self._known.get((tuple(fractions[:count]), value > 0), {}).values():
                if interval.low <= value <= interval.high:
                    break
            else:
                return None
            if interval.ends or count == len(z):
                return interval.course
        return None

    def add(self, fractions: Sequence[float], z: Sequence[float], course: TrialCourse) -> None:
        for count, (value, test) in enumerate(zip(z, course.state.tests, strict=False), start=1):
            intervals = self._known.setdefault((tuple(fractions[:count]), value > 0), {})
            first = _Interval(value, value, course, course.end == count - 1)
            interval = intervals.setdefault(test.primary.decision, first)
            interval.low, interval.high = min(interval.low, value), max(interval.high, value)
