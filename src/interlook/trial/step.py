"""The one step from a look's statistics to its decisions: test, pass alpha on, and repeat.

It is a pure function. It reads no file and no clock, and its random draws have a seed.
"""

from collections.abc import Collection, Mapping
from math import inf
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
from interlook.trial.overcount import on_true_fractions
from interlook.trial.protocol import Hypothesis, Protocol
from interlook.trial.schedule import Finality, Turn, turns_at_a_test
from interlook.trial.state import TrialState, advance
from interlook.trial.statistic import JOINTLY, LookStatistic

_GOING_ON, _HARMED = ComparisonState("continue"), ComparisonState("harm")


class StepRequest(NamedTuple):
    """What is asked of a look, and what its cohort shows apart from the estimates.

    `finality`, `overrun` and `review` are the look's options. For the `complete` hypotheses, every
    planned `unit` is enrolled and past follow-up. The `explained` ones lack outcomes only through
    deaths, leavings and missed visits. The `closed_arms` have stopped enrolling. A full mask may
    have put the active arm in the control's place, so that every sign `is_reversed`.
    Monte Carlo boundaries take so many `draws` from the `seed`. A `lazy` step solves a boundary
    only once a statistic comes within its reach, which changes no decision.
    """

    finality: Finality = Finality()
    overrun: bool = False
    review: bool = False
    complete: frozenset[str] = frozenset()
    unit: str = "participant"
    closed_arms: frozenset[str] = frozenset()
    is_reversed: bool = False
    explained: frozenset[str] = frozenset()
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

    Every hypothesis spends alpha at each of its analyses, whether or not it holds any yet: testing
    one at the nominal alpha when its turn comes would not hold the family-wise error (Glimm, Maurer
    and Bretz, Statistics in Medicine 2010).
    """
    look = _Step(protocol, state, statistics, request)
    graph, waiting = protocol.graph, dict(protocol.hypotheses)
    results: dict[str, HypothesisResult] = {}
    while name := _holder_of_alpha(graph, waiting):
        results[name] = look.result(waiting.pop(name), graph.weights[name])
        if waiting and results[name].is_wholly_rejected and look.can_pass_alpha(name, results):
            graph = graph.after_rejecting(name)
    if waiting:
        passing = {name for name in protocol.hypotheses if look.can_pass_alpha(name, results)}
        within_reach = graph.within_reach(passing)
        for name, hypothesis in waiting.items():
            results[name] = look.result(hypothesis, 0.0, is_barred=name not in within_reach)
    return advance(state, look.event(results), admitted=True)


def _holder_of_alpha(graph: AlphaGraph, waiting: Collection[str]) -> str | None:
    for name in waiting:
        if graph.weights[name]:
            return name
    return None


class _Crossings(NamedTuple):
    """The boundaries that a look solved, and what each comparison reached for efficacy or futility.

    The arms that are `harmed` have reached the harm boundary.
    """

    boundaries: tuple[Boundary, ...] = ()
    decisions: Mapping[str, Decision] = {}
    harmed: tuple[str, ...] = ()
    late_futility: Mapping[str, float | None] = {}


_NO_CROSSINGS = _Crossings()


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
        self.fractions = _fractions(protocol, statistics)
        if state.drops and (primary := statistics.get(protocol.primary.name)):
            require_droppable(protocol, state, primary.comparisons)
        if self.is_test:
            self.turns = turns_at_a_test(
                protocol,
                state,
                self.fractions,
                request.complete,
                request.finality,
                request.unit,
                request.explained,
            )
            self.turns = on_true_fractions(protocol, self.turns, statistics, self.fractions)
        else:
            self.turns = {name: self._turn_without_a_test(name) for name in protocol.hypotheses}
        self.ends_the_trial = self.is_test and (
            request.finality.ends_the_trial
            or all(turn.timing not in ("untested", "interim") for turn in self.turns.values())
        )

    def event(self, results: Mapping[str, HypothesisResult]) -> Looked | Reviewed:
        if self.request.review:
            return Reviewed(self.number, results)
        return Looked(self.number, results, self.ends_the_trial, self.request.overrun)

    def result(
        self, hypothesis: Hypothesis, weight: float, *, is_barred: bool = False
    ) -> HypothesisResult:
        """`weight` is its share of alpha. One that `is_barred` can never come to hold any."""
        turn, analysis = self.turns[hypothesis.name], self._analysis(hypothesis)
        last = self.state.last_result(hypothesis.name)
        names = self._comparisons_of(hypothesis.name, last)
        closed = self.state.closed_comparisons(hypothesis.name, names)
        crossings = self._crossings(hypothesis, analysis, closed)
        has_no_more = self.is_test and turn.timing not in ("untested", "interim") and bool(weight)
        is_over = self.ends_the_trial or is_barred or has_no_more or self._has_ended_for(hypothesis)
        undecided: Decision = "not-rejected" if is_over else "continue"

        states = dict(closed)
        for name in (name for name in names or (JOINTLY,) if name not in closed):
            reached = crossings.decisions.get(name, "continue")
            is_idle = (reached == "reject" and not weight) or (reached == "futility" and is_barred)
            states[name] = self._comparison(
                hypothesis,
                undecided if is_idle or reached in ("continue", "not-rejected") else reached,
                last.comparisons.get(name) if last else None,
                is_harmed=name in crossings.harmed,
            )
        tested = [state for name, state in states.items() if name not in closed]
        decision, is_terminal = _overall(tested)
        decided_at, alpha = None, weight * hypothesis.monitoring.alpha
        if prior := self._prior_decision(hypothesis, (decision, is_terminal)):
            decision, decided_at = prior
            is_terminal = True
            if alpha and last and last.alpha and not last.is_open:  # An amendment came too late.
                alpha = last.alpha
        return HypothesisResult(
            alpha,
            decision,
            decided_at,
            is_terminal,
            {name: states[name] for name in names},
            analysis,
            crossings.boundaries,
            crossings.harmed,
            *turn,
            crossings.late_futility,
        )

    def can_pass_alpha(self, name: str, results: Mapping[str, HypothesisResult]) -> bool:
        """Whether all that is decided of a hypothesis is a rejection, and for benefit.

        `results` are those that this step has given so far.
        """
        if (result := results.get(name)) is None:
            names = self._comparisons_of(name, self.state.last_result(name))
            arms: Mapping[str, ComparisonState] = self.state.closed_comparisons(name, names)
        elif result.is_wholly_rejected or result.has_an_analysis_ahead:
            arms = result.comparisons
        else:
            return False
        return all(
            state.is_rejected and self._is_for_benefit(name, arm, state.decided_at)
            for arm, state in arms.items()
            if state.decided_at
        )

    def _is_for_benefit(self, name: str, arm: str, decided_at: int) -> bool:
        """A crossing on either side counts where the plan does not say which is good."""
        analyses = [old for old in self.state.analyses(name) if old.look <= decided_at]
        seen = [old.statistic for old in analyses]
        now = self.statistics.get(name)
        if now and decided_at == self.number and self.turns[name].timing != "frozen":
            seen.append(now)
        good_side = (now or seen[-1]).good_side * (-1 if self.request.is_reversed else 1)
        side = self.protocol.hypotheses[name].monitoring.tested_side or good_side
        return side * seen[-1].signs.get(arm, 0) >= 0

    def _turn_without_a_test(self, name: str) -> Turn:
        """An overrun adds late data to the last test, and so not to one that was frozen before."""
        last = self.state.tests[-1].hypotheses.get(name) if self.state.tests else None
        if (
            self.request.overrun
            and name in self.fractions
            and not (last and last.timing == "frozen")
        ):
            return Turn("interim")
        return Turn("frozen" if self.state.final_analysis(name) else "untested")

    def _analysis(self, hypothesis: Hypothesis) -> HypothesisAnalysis | None:
        if (fraction := self.fractions.get(hypothesis.name)) is None:
            return None
        statistic = self.statistics[hypothesis.name]
        if self.turns[hypothesis.name].kept_interim:  # The user says that more data are to come.
            statistic = statistic._replace(forecast=None)
        elif hypothesis.information is None:
            primary = self.statistics[self.protocol.primary.name]
            statistic = statistic._replace(forecast=primary.forecast)
        return HypothesisAnalysis(self.number, statistic, fraction, self.closed_arms)

    def _comparisons_of(self, name: str, last: HypothesisResult | None) -> Collection[str]:
        if statistic := self.statistics.get(name):
            return statistic.comparisons
        return last.comparisons if last else ()

    def _crossings(
        self, hypothesis: Hypothesis, analysis: HypothesisAnalysis | None, closed: Collection[str]
    ) -> _Crossings:
        timing = self.turns[hypothesis.name].timing
        if self.request.overrun and analysis and timing == "interim":
            return self._overrun(hypothesis, analysis)
        if timing == "frozen" and self.is_test:
            return _Crossings((), dict.fromkeys(self._beyond_the_last(hypothesis), "reject"))
        if analysis is None or timing in ("untested", "frozen"):
            return _NO_CROSSINGS
        return self._test(hypothesis, analysis, closed)

    def _test(
        self, hypothesis: Hypothesis, analysis: HypothesisAnalysis, closed: Collection[str]
    ) -> _Crossings:
        statistic, request = analysis.statistic, self.request
        if hypothesis.monitoring.harm and not statistic.from_no_effect:
            raise PlanError(
                "monitoring.harm needs a Z for each arm, and this test is a chi-square of several "
                "terms. Use analysis.test_at, or remove harm."
            )
        timing = self.turns[hypothesis.name].timing
        test = hypothesis.exact_test(statistic.df, statistic.good_side)
        if request.lazy and not _is_within_reach(test, statistic):
            return _NO_CROSSINGS
        solved = new_boundaries(
            hypothesis, self.state, analysis, request.seed, request.draws, final=timing == "final"
        )
        boundary = solved[-1]
        harmed = tuple(
            name
            for name, z in statistic.from_no_effect.items()
            if boundary.shows_harm(z) and name not in self.dropped
        )
        late = self._late_futility(hypothesis, analysis, boundary) if statistic.late else {}
        decisions = {}
        for name, value in statistic.values.items():
            if value is not None and name not in closed:
                bounds = boundary._replace(futility_bound=late[name]) if name in late else boundary
                decisions[name] = test.decision(value, bounds, final=timing != "interim")
        if boundary.value is None:
            beyond = self._beyond_the_last(hypothesis, statistic)
            decisions |= dict.fromkeys(beyond & decisions.keys(), "reject")
        return _Crossings(solved, decisions, harmed, late)

    def _beyond_the_last(
        self, hypothesis: Hypothesis, now: LookStatistic | None = None
    ) -> set[str]:
        """The comparisons that reached the last boundary that was used, and still do `now`.

        A hypothesis that has no new boundary is held against that one when its turn comes.
        """
        name = hypothesis.name
        used = zip(self.state.analyses(name), self.state.boundaries(name), strict=False)
        if not (tests := [(old.statistic, bound) for old, bound in used if bound.value]):
            return set()
        then, boundary = tests[-1]
        test = hypothesis.exact_test(then.df, (now or then).good_side)
        return {
            arm
            for arm in then.values
            if all(
                (value := statistic.values.get(arm)) is not None and test.crossed(value, boundary)
                for statistic in (then, now or then)
            )
        }

    def _late_futility(
        self, hypothesis: Hypothesis, analysis: HypothesisAnalysis, boundary: Boundary
    ) -> dict[str, float | None]:
        """A futility value belongs to a comparison's own information, and not to the trial's."""
        statistic, rule, bounds = analysis.statistic, hypothesis.futility, {}
        if rule is None or boundary.futility_bound is None:
            return {}
        number, rules = len(self.state.analyses(hypothesis.name)) + 1, hypothesis.monitoring
        for arm in (arm for arm in statistic.quantities if arm in statistic.late):
            fraction = analysis.fraction * statistic.share_of_information(arm)
            bound = rule.for_a_late_arm(number, fraction, rules.looks)
            bounds[arm] = None if bound == -inf else rules.tested_side * bound
        return bounds

    def _overrun(self, hypothesis: Hypothesis, analysis: HypothesisAnalysis) -> _Crossings:
        """Late data spend nothing. The advice on each arm that led to the stop is repeated."""
        boundary = Boundary.untested(self.state.boundaries(hypothesis.name), analysis.fraction)
        last = self.state.last_result(hypothesis.name)
        before = last.comparisons if last else {}
        advice = {k: state.decision for k, state in before.items() if state.decision != "dropped"}
        return _Crossings((boundary,), advice)

    def _prior_decision(
        self, hypothesis: Hypothesis, fresh: tuple[Decision, bool]
    ) -> tuple[Decision, int] | None:
        """An earlier look's decision that this one only repeats, and that look.

        `fresh` is this look's own, and whether that is terminal.
        """
        if test := self.state.last_test_of(hypothesis.name):
            last = test.hypotheses[hypothesis.name]
            arms = last.comparisons.items()
            dropped = {arm for arm, state in arms if state.decision == "dropped"}
            is_restored = dropped - self.dropped.keys() and last.decision != "reject"
            has_run_out = any(state.efficacy == "not-rejected" for _, state in arms)
            was_barred = (last.decision == "not-rejected" or has_run_out) and not last.alpha
            is_reopened = (is_restored or was_barred) and fresh != (last.decision, True)
            if last.is_terminal and not is_reopened:
                return last.decision, last.decided_at or test.look
        if self.request.overrun and hypothesis is self.protocol.primary:
            return self._stop_before_the_overrun()
        return None

    def _stop_before_the_overrun(self) -> tuple[Decision, int] | None:
        """The primary hypothesis's advice and its look, unless the trial stopped for another."""
        stop = (self.state.unanswered_stops or self.state.tests)[-1]
        return None if stop.primary.decision == "continue" else (stop.primary.decision, stop.look)

    def _comparison(
        self,
        hypothesis: Hypothesis,
        reached: Decision,
        before: ComparisonState | None,
        *,
        is_harmed: bool,
    ) -> ComparisonState:
        """What it has `reached` for efficacy or futility is not undone by harm."""
        is_terminal = reached in hypothesis.terminal_decisions
        if before and before.efficacy == reached:
            return before
        if is_harmed:
            return ComparisonState("harm", self.number, reached) if is_terminal else _HARMED
        if reached == "continue":
            return _GOING_ON
        if before and before.decided_at and before.decision == reached:
            return before
        return ComparisonState(reached, self.number if is_terminal else None)

    def _has_ended_for(self, hypothesis: Hypothesis) -> bool:
        """The trial's end closes the other hypotheses. The primary one keeps its last decision."""
        if hypothesis is self.protocol.primary:
            return self.request.overrun and not self._stop_before_the_overrun()
        return self.request.overrun or self.state.has_ended


def _overall(tested: Collection[ComparisonState]) -> tuple[Decision, bool]:
    """The decision on the comparisons that were still being made, and whether it is terminal."""
    if not tested:
        return "not-rejected", True
    decision = overall([state.decision for state in tested if state.decision != "dropped"])
    return decision, decision == "reject" or all(state.decided_at for state in tested)


def require_droppable(protocol: Protocol, state: TrialState, names: Collection[str]) -> None:
    """The arms that the next look drops must be among the primary hypothesis's, and not be all."""
    for arm, look in state.dropped.items():
        if look == state.next_look and arm not in names:
            others = f" It can name {quoted(names)}." if names else ""
            raise PlanError(
                f"--drop {arm!r}: the report has no comparison of that name."
                + (suggestion(arm, names) or others)
            )
    closed = state.closed_comparisons(protocol.primary.name, names).values()
    drops_one = ComparisonState("dropped", state.next_look) in closed
    has_a_result = any(comparison.is_rejected for comparison in closed)
    if drops_one and len(closed) == len(names) and not has_a_result:
        raise PlanError("--drop would leave nothing to test. Leave it out; --final ends a trial.")


def _fractions(protocol: Protocol, statistics: Mapping[str, LookStatistic]) -> dict[str, float]:
    """One without information of its own has the primary hypothesis's, if that has any."""
    fractions: dict[str, float] = {}
    for name, hypothesis in protocol.hypotheses.items():
        if (statistic := statistics.get(name)) is None:
            continue
        if planned := hypothesis.information:
            fractions[name] = float(planned.fraction(statistic.effective_size, statistic.variance))
        elif protocol.primary.name in fractions:
            fractions[name] = fractions[protocol.primary.name]
    return fractions


def _is_within_reach(test: GroupSequentialTest, statistic: LookStatistic) -> bool:
    """The statistic is that of the comparison which is furthest towards the alternative."""
    loosest = test.loosest
    if test.decision(statistic.value, loosest, final=False) != "continue":
        return True
    return any(map(loosest.shows_harm, statistic.from_no_effect.values()))
