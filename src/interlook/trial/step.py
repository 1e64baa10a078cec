"""The one step from a look's statistics to its decisions: test, pass alpha on, and repeat.

It is a pure function. It reads no file and no clock, and its random draws have a seed.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from interlook.errors import PlanError, quoted, suggestion
from interlook.methods.monitoring.graph import AlphaGraph
from interlook.methods.monitoring.group_sequential import GroupSequentialTest
from interlook.methods.monitoring.monte_carlo import DRAWS
from interlook.methods.monitoring.stopping_rule import Boundary, Decision, overall
from interlook.trial.boundaries import new_boundaries
from interlook.trial.events import (
    ComparisonState,
    HypothesisAnalysis,
    HypothesisResult,
    Looked,
    Reviewed,
)
from interlook.trial.protocol import Hypothesis, Protocol
from interlook.trial.state import TrialState, advance
from interlook.trial.statistic import LookStatistic

_GOING_ON = ComparisonState("continue")
# A chi-square of several terms is one test, which goes by the name of no comparison.
_JOINTLY = ("",)


class StepRequest(NamedTuple):
    """What is asked of a look, and what its cohort shows apart from the estimates.

    `final`, `interim`, `overrun` and `review` are the look's options. `all_data_in` says that
    every planned `unit` is enrolled and past follow-up, and the `closed_arms` have stopped
    enrolling. Monte Carlo boundaries take so many `draws` from the `seed`. A `lazy` step solves a
    boundary only once a statistic comes within its reach, which changes no decision.
    """

    final: bool = False
    interim: bool = False
    overrun: bool = False
    review: bool = False
    all_data_in: bool = False
    unit: str = "participant"
    closed_arms: frozenset[str] = frozenset()
    seed: int = 0
    draws: int = DRAWS
    lazy: bool = False


def step(
    protocol: Protocol,
    state: TrialState,
    statistics: Mapping[str, LookStatistic],
    request: StepRequest,
) -> TrialState:
    """The trial's state after a look with these statistics, by their hypotheses' names.

    A hypothesis without a statistic could not be analysed; only in a review may that be the
    primary one. Each statistic covers what it did before, as `require_the_same_test` checks.

    Every hypothesis spends alpha at every test, whether or not it holds any yet: testing one at the
    nominal alpha when its turn comes would not hold the family-wise error (Glimm, Maurer and Bretz,
    Statistics in Medicine 2010).
    """
    look = _Step(protocol, state, statistics, request)
    graph, waiting = protocol.graph, dict(protocol.hypotheses)
    results: dict[str, HypothesisResult] = {}
    while name := _holder_of_alpha(graph, waiting):
        results[name] = look.result(waiting.pop(name), graph.weights[name])
        if waiting and results[name].is_wholly_rejected:
            graph = graph.after_rejecting(name)
    if waiting:
        within_reach = graph.within_reach(look.can_be_rejected(results))
        for name, hypothesis in waiting.items():
            results[name] = look.result(hypothesis, 0.0, is_barred=name not in within_reach)
    return advance(state, look.event(results), admitted=True)


def _holder_of_alpha(graph: AlphaGraph, waiting: Collection[str]) -> str | None:
    for name in waiting:
        if graph.weights[name]:
            return name
    return None


class _Crossings(NamedTuple):
    """The boundaries that a look solved, what each comparison reached, and the arms `harmed`."""

    boundaries: tuple[Boundary, ...]
    decisions: Mapping[str, Decision]
    harmed: tuple[str, ...]


_NO_CROSSINGS = _Crossings((), {}, ())


class _Step:
    """One look's view of the trial, from which it gives each hypothesis's result."""

    def __init__(
        self,
        protocol: Protocol,
        state: TrialState,
        statistics: Mapping[str, LookStatistic],
        request: StepRequest,
    ) -> None:
        self.protocol, self.state, self.statistics = protocol, state, statistics
        self.request, self.number = request, state.next_look
        self.dropped = state.dropped if state.drops else {}
        self.closed_arms = request.closed_arms.union(self.dropped)
        self.is_test = not (request.review or request.overrun)
        self.final = self.kept_interim = False
        if (primary := statistics.get(protocol.primary.name)) is None:
            return
        self.primary_fraction = _fraction(protocol.primary, primary)
        if self.dropped:
            require_droppable(protocol, state, primary.comparisons)
        if self.is_test:
            self.final, self.kept_interim = _finality(protocol, request, self.primary_fraction)

    def event(self, results: Mapping[str, HypothesisResult]) -> Looked | Reviewed:
        if self.request.review:
            return Reviewed(self.number, results)
        return Looked(self.number, results, self.final, self.kept_interim, self.request.overrun)

    def result(
        self, hypothesis: Hypothesis, weight: float, *, is_barred: bool = False
    ) -> HypothesisResult:
        """`weight` is its share of alpha. One that `is_barred` can never come to hold any."""
        last, analysis = self.state.last_result(hypothesis.name), self._analysis(hypothesis)
        names = self._comparisons_of(hypothesis.name, last)
        closed, crossings = self.state.closed_comparisons(hypothesis.name, names), _NO_CROSSINGS
        if analysis and self.is_test:
            crossings = self._test(hypothesis, analysis, closed)
        elif analysis and self.request.overrun:
            crossings = self._overrun(hypothesis, analysis, last)
        is_over = self.final or is_barred or self._has_ended_for(hypothesis)
        undecided: Decision = "not-rejected" if is_over else "continue"

        comparisons, decisions = {}, []
        for name in names or _JOINTLY:
            if name in closed:
                comparisons[name] = closed[name]
                continue
            decision = crossings.decisions.get(name, "continue")
            if decision == "continue" or (decision == "reject" and not weight):
                decision = undecided
            decisions.append(decision)
            if names:
                comparisons[name] = self._comparison(hypothesis, decision)
        fresh: Decision = overall(decisions) if decisions else "not-rejected"
        decision, decided_at = self._prior_decision(hypothesis, last) or (fresh, None)
        return HypothesisResult(
            weight * hypothesis.monitoring.alpha,
            decision,
            decided_at,
            decision in hypothesis.terminal_decisions,
            comparisons,
            analysis,
            crossings.boundaries,
            crossings.harmed,
        )

    def can_be_rejected(self, results: Mapping[str, HypothesisResult]) -> set[str]:
        """The hypotheses that have no comparison which was closed without being rejected."""
        found = set()
        for name in self.protocol.hypotheses:
            result, last = results.get(name), self.state.last_result(name)
            names = self._comparisons_of(name, last)
            arms = result.comparisons if result else self.state.closed_comparisons(name, names)
            if not any(arm.decided_at and arm.decision != "reject" for arm in arms.values()):
                found.add(name)
        return found

    def _analysis(self, hypothesis: Hypothesis) -> HypothesisAnalysis | None:
        if (statistic := self.statistics.get(hypothesis.name)) is None:
            return None
        is_paced = hypothesis.information is None or hypothesis is self.protocol.primary
        fraction = self.primary_fraction if is_paced else _fraction(hypothesis, statistic)
        return HypothesisAnalysis(self.number, statistic, fraction, self.closed_arms)

    def _comparisons_of(self, name: str, last: HypothesisResult | None) -> Collection[str]:
        if statistic := self.statistics.get(name):
            return statistic.comparisons
        return last.comparisons if last else ()

    def _test(
        self, hypothesis: Hypothesis, analysis: HypothesisAnalysis, closed: Collection[str]
    ) -> _Crossings:
        statistic, request = analysis.statistic, self.request
        if hypothesis.monitoring.harm and not statistic.from_no_effect:
            raise PlanError(
                "monitoring.harm needs a Z for each arm, and this test is a chi-square of several "
                "terms. Use analysis.test_at, or remove harm."
            )
        test = hypothesis.exact_test(statistic.df, statistic.good_side)
        if request.lazy and not _is_within_reach(test, statistic):
            return _NO_CROSSINGS
        solved = new_boundaries(
            hypothesis, self.state, analysis, request.seed, request.draws, final=self.final
        )
        harmed = tuple(
            name
            for name, z in statistic.from_no_effect.items()
            if solved[-1].shows_harm(z) and name not in self.dropped
        )
        values = statistic.comparisons or dict.fromkeys(_JOINTLY, statistic.value)
        decisions = {
            name: test.decision(value, solved[-1], final=self.final, harmed=name in harmed)
            for name, value in values.items()
            if value is not None and name not in closed
        }
        return _Crossings(solved, decisions, harmed)

    def _overrun(
        self, hypothesis: Hypothesis, analysis: HypothesisAnalysis, last: HypothesisResult | None
    ) -> _Crossings:
        """Late data spend nothing. The advice on each arm that led to the stop is repeated."""
        boundary = Boundary.untested(self.state.boundaries(hypothesis.name), analysis.fraction)
        before = last.comparisons if last else {}
        advice = {k: state.decision for k, state in before.items() if state.decision != "dropped"}
        return _Crossings((boundary,), advice, ())

    def _prior_decision(
        self, hypothesis: Hypothesis, last: HypothesisResult | None
    ) -> tuple[Decision, int] | None:
        """An earlier look's decision that this one only repeats, and that look."""
        if last and last.analysis and last.is_terminal:
            return last.decision, last.decided_at or last.analysis.look
        if self.request.overrun and hypothesis is self.protocol.primary:
            stop = (self.state.unanswered_stops or self.state.tests)[-1]
            return stop.primary.decision, stop.look
        return None

    def _comparison(self, hypothesis: Hypothesis, decision: Decision) -> ComparisonState:
        if decision == "continue":
            return _GOING_ON
        is_terminal = decision in hypothesis.terminal_decisions
        return ComparisonState(decision, self.number if is_terminal else None)

    def _has_ended_for(self, hypothesis: Hypothesis) -> bool:
        """The trial's end closes the other hypotheses. The primary one keeps its last decision."""
        if hypothesis is self.protocol.primary:
            return False
        return self.request.overrun or self.state.has_ended


def require_droppable(protocol: Protocol, state: TrialState, names: Collection[str]) -> None:
    """The arms that the next look drops must be among the primary hypothesis's, and not be all."""
    for drop in state.drops:
        if drop.look == state.next_look and drop.arm not in names:
            others = f" It can name {quoted(names)}." if names else ""
            raise PlanError(
                f"--drop {drop.arm!r}: the report has no comparison of that name."
                + (suggestion(drop.arm, names) or others)
            )
    closed = state.closed_comparisons(protocol.primary.name, names).values()
    drops_one = ComparisonState("dropped", state.next_look) in closed
    has_a_result = any(comparison.decision == "reject" for comparison in closed)
    if drops_one and len(closed) == len(names) and not has_a_result:
        raise PlanError("--drop would leave nothing to test. Leave it out; --final ends a trial.")


def _fraction(hypothesis: Hypothesis, statistic: LookStatistic) -> float:
    assert hypothesis.information
    return float(hypothesis.information.fraction(statistic.effective_size, statistic.variance))


def _finality(protocol: Protocol, request: StepRequest, fraction: float) -> tuple[bool, bool]:
    """Whether the look is final, and whether it is kept from being so."""
    if request.final:
        return True, False
    has_planned_information = protocol.information.is_reached(fraction)
    if request.interim:
        return False, has_planned_information or request.all_data_in
    if request.all_data_in and not has_planned_information:
        raise PlanError(
            f"All planned {request.unit}s are enrolled and past follow-up, so no more data are "
            "to come. Add --final, which spends the alpha that is left; or --interim, if more are."
        )
    return has_planned_information, False


def _is_within_reach(test: GroupSequentialTest, statistic: LookStatistic) -> bool:
    """The statistic is that of the comparison which is furthest towards the alternative."""
    loosest = test.loosest
    if test.decision(statistic.value, loosest, final=False) != "continue":
        return True
    return any(map(loosest.shows_harm, statistic.from_no_effect.values()))
