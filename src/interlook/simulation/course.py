"""One simulated trial's decisions: each look's step, and what a committee does on its advice."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from interlook.errors import PlanError
from interlook.methods.monitoring.stopping_rule import Decision
from interlook.schemas.plan.simulation import Simulation
from interlook.schemas.stored.results import ReestimatedSize
from interlook.trial.as_tested import as_tested
from interlook.trial.conditions import needed_for_conditions
from interlook.trial.events import ArmDropped, HypothesisResult
from interlook.trial.protocol import PRIMARY, Protocol
from interlook.trial.reestimation import reestimated
from interlook.trial.state import TrialState, folded
from interlook.trial.statistic import JOINTLY, LookStatistic
from interlook.trial.step import StepRequest, require_droppable, step

_AGAINST = ("futility", "harm")


class SimulatedLook(NamedTuple):
    """A look that was not refused: its position among the planned ones, and what the step takes.

    The `statistics` include those of any outcome that only a condition on an early stop asks for.
    """

    position: int
    statistics: Mapping[str, LookStatistic]
    request: StepRequest


class Ending(NamedTuple):
    """The position of the look that ends the first hypothesis's test, and its decision."""

    position: int
    decision: Decision


class TrialCourse:
    """The committee follows all advice, binding or not.

    A hypothesis that is futile is tested no further, and harm ends the trial, unless arms are
    dropped for those. Unless the trial goes `to_the_end`, so does the first rejection.
    """

    def __init__(self, protocol: Protocol, *, to_the_end: bool) -> None:
        self.protocol, self.to_the_end, self.state = protocol, to_the_end, TrialState()
        self.settings = protocol.plan.simulation
        self.drops_arms = bool(self.settings and self.settings.drops_arms)
        self.ending: Ending | None = None
        self.end: int | None = None
        self.rejected_at: dict[str, int] = {}
        self.given_up: set[str] = set()
        self.looks_taken = 0
        self.reestimated: ReestimatedSize | None = None
        self.in_conditions = needed_for_conditions(protocol)

    def needs(self, name: str) -> bool:
        """Whether an outcome's next statistic could change anything."""
        if name in self.in_conditions:
            return self.end is None
        if self.end is not None or name in self.given_up or name not in self.protocol.hypotheses:
            return False
        # Others may be timed by the first hypothesis, and a dropped arm is chosen by any.
        if name == PRIMARY or self.drops_arms or not self.state.tests:
            return True
        return self.state.tests[-1].hypotheses[name].has_an_analysis_ahead

    def take(self, look: SimulatedLook) -> None:
        """Step the trial, unless it has come to its `end`."""
        if self.end is not None:
            return
        position, seen, request = look
        tested = self.protocol.hypotheses.keys() - self.given_up
        own = {name: statistic for name, statistic in seen.items() if name in tested}
        statistics = as_tested(self.protocol, self.state, own, seen, request)
        self.state = step(self.protocol, self.state, statistics, request)
        test = self.state.tests[-1]
        if test.primary.decision == "continue":
            self.reestimated = reestimated(self.protocol, test.primary) or self.reestimated
        for name, result in test.hypotheses.items():
            if name not in self.rejected_at and result.has_a_rejection:
                self.rejected_at[name] = position
            if result.decision == "futility":
                self.given_up.add(name)
        decision = test.primary.decision
        is_news = not self.ending or decision == "reject" != self.ending.decision
        if decision != "continue" and is_news:
            self.ending = Ending(position, decision)
        if not self.to_the_end:
            self.end = self.ending.position if self.ending else None
            return
        if self.settings and self.drops_arms:
            self._drop(self.settings, position)
        if self.end is None and (cause := self._cause_to_stop()):
            self._stop(position, cause)

    def rejects_any(self, nulls: Mapping[str, Collection[str]]) -> bool:
        """Of these comparisons, by hypothesis. A chi-square of several terms is `JOINTLY`."""
        return any(
            _rejects(self.state.tests[-1].hypotheses[name], nulls[name])
            for name in self.rejected_at
        )

    def _stop(self, position: int, cause: Decision) -> None:
        self.end, self.ending = position, self.ending or Ending(position, cause)

    def _cause_to_stop(self) -> Decision | None:
        results, dropped = self.state.tests[-1].hypotheses, self.state.dropped
        for result in results.values():
            if any(arm not in dropped for arm in result.harm_crossed):
                return "harm"
        if any(self.protocol.hypotheses[name].is_co_primary for name in self.given_up):
            return "futility"
        # Alpha moves only from a hypothesis that holds some.
        if self.state.goes_on and any(
            result.alpha and result.has_an_analysis_ahead and name not in self.given_up
            for name, result in results.items()
        ):
            return None
        return "futility" if self.given_up else "not-rejected"

    def _drop(self, settings: Simulation, position: int) -> None:
        """The trial ends where that would leave nothing to test."""
        results = self.state.tests[-1].hypotheses
        if settings.drop_futile:
            for name in self.protocol.primaries:
                states = results[name].comparisons.items()
                self._without([arm for arm, state in states if state.decision in _AGAINST])
        for drop in settings.drops:  # One that was due after a refused look is made now.
            if self.looks_taken < drop.after_look <= position + 1:
                self._without([drop.arm] if drop.arm else self._worst_arm())
        self.looks_taken = position + 1
        try:
            compared = {k: x.comparisons for k, x in results.items() if k not in self.given_up}
            require_droppable(self.protocol, self.state, compared)
        except PlanError:
            self._stop(position, "futility")

    def _without(self, arms: Collection[str]) -> None:
        look, dropped = self.state.next_look, self.state.dropped
        self.state = folded((ArmDropped(look, x) for x in arms if x not in dropped), self.state)

    def _worst_arm(self) -> list[str]:
        """By each open arm's Z in the first hypothesis about it. The last arm is not the worst."""
        benefits: dict[str, float] = {}
        for name, result in self.state.tests[-1].hypotheses.items():
            hypothesis = self.protocol.hypotheses[name]
            side = hypothesis.side_of_benefit
            for arm, z in result.analysis.statistic.comparisons.items() if result.analysis else ():
                if z is not None and arm not in self.state.dropped:
                    benefits.setdefault(arm, side * z)
        return [min(benefits, key=benefits.__getitem__)] if len(benefits) > 1 else []


def _rejects(result: HypothesisResult, nulls: Collection[str]) -> bool:
    if not result.comparisons:
        return JOINTLY in nulls
    return any(state.is_rejected and arm in nulls for arm, state in result.comparisons.items())
