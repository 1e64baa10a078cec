"""A trial's state: the fold of its events, by the one function that says which may come next."""

from collections.abc import Iterable
from typing import NamedTuple

from interlook.errors import ArchiveError, quoted
from interlook.methods.monitoring.stopping_rule import Boundary
from interlook.trial.events import (
    Amended,
    Answered,
    ArmDropped,
    ArmRestored,
    ComparisonState,
    Corrected,
    Event,
    HypothesisAnalysis,
    HypothesisResult,
    Looked,
    Recommended,
    Reviewed,
)

_MOST_LOOKS = 200
_STOPS = ("reject", "futility", "harm", "not-rejected")


class OutOfTurnError(ArchiveError):
    """The event may not come next. The message does not name the trial."""


class TrialState(NamedTuple):
    """All that is in force in a trial: each look as last corrected, and what was decided between.

    The stopping rules know only of the `tests`, so a review changes no boundary.
    """

    tests: tuple[Looked, ...] = ()
    reviews: tuple[Reviewed, ...] = ()
    answers: tuple[Answered, ...] = ()
    drops: tuple[ArmDropped | ArmRestored, ...] = ()
    amendments: tuple[Amended, ...] = ()
    corrections: tuple[Corrected, ...] = ()
    recommendations: tuple[Recommended, ...] = ()

    @property
    def next_look(self) -> int:
        return len(self.tests) + len(self.reviews) + 1

    @property
    def latest(self) -> Looked | Reviewed:
        if self.reviews and self.reviews[-1].look == self.next_look - 1:
            return self.reviews[-1]
        return self.tests[-1]

    @property
    def has_ended(self) -> bool:
        return any(test.final or test.overrun for test in self.tests)

    @property
    def stopped_at(self) -> int | None:
        """The look on which the committee recommended stopping, if that is its last word."""
        last = self.recommendations[-1] if self.recommendations else None
        return last.look if last and last.recommendation == "stop" else None

    @property
    def dropped(self) -> dict[str, int]:
        """The look from which each arm is no longer tested."""
        since: dict[str, int] = {}
        for event in self.drops:
            if isinstance(event, ArmDropped):
                since.setdefault(event.arm, event.look)
            else:
                since.pop(event.arm, None)
        return since

    @property
    def goes_on(self) -> bool:
        """Whether some hypothesis could still be rejected at an analysis that is yet to come."""
        if not self.tests:
            return True
        results = self.tests[-1].hypotheses.values()
        return not self.has_ended and any(result.has_an_analysis_ahead for result in results)

    @property
    def unanswered_stops(self) -> list[Looked]:
        """The looks that advised stopping on the primary hypothesis, with no answer on record."""
        return self.unanswered_stops_on(next(iter(self.tests[0].hypotheses))) if self.tests else []

    def unanswered_stops_on(self, name: str) -> list[Looked]:
        """The looks that ended its test or advised so, with no record that the trial went on."""
        since = self.answers[-1].look if self.answers else 0
        return [
            test
            for test in self.tests
            if test.look >= since
            and (result := test.hypotheses.get(name))
            and result.decision in _STOPS
            and not result.decided_at
            and not (test.final and result.decision == "not-rejected")
        ]

    def rejected_before(self, look: int) -> set[str]:
        """The hypotheses of which a rejection had been seen before a look was taken as it stands.

        A version of that look which did not end the trial counts too.
        """
        tests = (test.hypotheses for test in self.tests if test.look < look)
        seen = {name for results in tests for name in results if results[name].has_a_rejection}
        for replaced in (event.correction for event in self.corrections):
            if replaced.look == look and not replaced.ended_was:
                seen |= {name for name, was in replaced.decisions_was.items() if was == "reject"}
        return seen

    def results(self, name: str) -> list[HypothesisResult]:
        """A hypothesis's, at each of its own analyses."""
        found = [test.hypotheses.get(name) for test in self.tests]
        return [result for result in found if result and result.is_tested]

    def final_analysis(self, name: str) -> HypothesisResult | None:
        """The result at which a hypothesis's statistic was frozen, once there is one."""
        for test in self.tests:
            if (result := test.hypotheses.get(name)) and result.is_last:
                return result
        return None

    def last_test_of(self, name: str) -> Looked | None:
        """The last look that could decide a hypothesis, which one that left it out could not."""
        tests: tuple[Looked, ...] = self.tests
        for test in tests[::-1]:
            result = test.hypotheses.get(name)
            if result and (result.analysis or result.timing == "frozen"):
                return test
        return None

    def last_result(self, name: str) -> HypothesisResult | None:
        test = self.last_test_of(name)
        return test.hypotheses[name] if test else None

    def closed_comparisons(self, name: str, arms: Iterable[str]) -> dict[str, ComparisonState]:
        """Those of these arms or regimes that a hypothesis no longer tests: decided, or dropped.

        One that was closed only because alpha could not reach it is not among them, since a
        mistaken drop can be taken back.
        """
        last, closed = self.last_result(name), {}
        dropped = self.dropped if self.drops else {}
        for arm in arms:
            if last and (before := last.comparisons.get(arm)) and before.decided_at:
                was_barred = before.is_not_rejected and not last.alpha
                if before.decision != "dropped" and not (was_barred and not self.has_ended):
                    closed[arm] = before
            if arm in dropped:
                closed.setdefault(arm, ComparisonState("dropped", dropped[arm]))
        return closed

    def analyses(self, name: str) -> list[HypothesisAnalysis]:
        return [result.analysis for result in self.results(name) if result.analysis]

    def boundaries(self, name: str) -> list[Boundary]:
        """Those of a hypothesis's analyses in order, for the share of alpha that it has now."""
        used: list[Boundary] = []
        for result in (test.hypotheses[name] for test in self.tests if name in test.hypotheses):
            used = [*([] if result.solved_again else used), *result.boundaries]
        if (since := self.rule_since(name)) == 1:
            return used
        return [
            boundary._replace(under_old_rule=analysis.look < since)
            for boundary, analysis in zip(used, self.analyses(name), strict=False)
        ]

    def share(self, name: str) -> float | None:
        """The share of alpha that a hypothesis's `boundaries` are for, once there is a test."""
        result = self.tests[-1].hypotheses.get(name) if self.tests else None
        return result.share if result else None

    def as_at(self, look: int) -> "TrialState":
        """With only the amendments that had been made by that look."""
        if not self.amendments:
            return self
        made = tuple(event for event in self.amendments if event.amendment.look <= look)
        return self._replace(amendments=made)

    def estimator_since(self, name: str) -> int:
        """The look from which a hypothesis has had today's estimator."""
        for amended in reversed(self.amendments):
            if name in amended.new_estimator:
                return amended.amendment.look
        return 1

    def schedule_since(self, name: str) -> int:
        """The look from which a hypothesis has had today's planned information and final look."""
        looks = (event.amendment.look for event in self.amendments if name in event.new_schedule)
        return max(looks, default=1)

    def rule_since(self, name: str) -> int:
        """The look from which a hypothesis has had today's efficacy boundary."""
        for amended in reversed(self.amendments):
            if name in amended.new_rule:
                return amended.amendment.look
        return 1


def advance(state: TrialState, event: Event, *, admitted: bool = False) -> TrialState:
    """The state after one more event. Raises OutOfTurnError if that event may not come next.

    An event that has been `admitted` is not questioned again: what an archive records is a fact,
    whichever release's rules let it in.
    """
    if not admitted:
        _require_in_turn(state, event)
    match event:
        case Looked():
            return TrialState((*state.tests, event), *state[1:])
        case Reviewed():
            return state._replace(reviews=(*state.reviews, event))
        case Answered():
            return state._replace(answers=(*state.answers, event))
        case Recommended():
            return state._replace(recommendations=(*state.recommendations, event))
        case ArmDropped() | ArmRestored():
            return state._replace(drops=(*state.drops, event))
        case Amended():
            return state._replace(amendments=(*state.amendments, event))
        case Corrected():
            look = event.correction.look
            return TrialState(
                tuple(test for test in state.tests if test.look < look),
                tuple(review for review in state.reviews if review.look < look),
                tuple(answer for answer in state.answers if answer.look < look),
                tuple(drop for drop in state.drops if drop.look < look),
                state.amendments,
                (*state.corrections, event),
                state.recommendations,
            )


def folded(events: Iterable[Event], state: TrialState | None = None) -> TrialState:
    """The state after these events, which have all been admitted."""
    state = state or TrialState()
    for event in events:
        state = advance(state, event, admitted=True)
    return state


def _require_in_turn(state: TrialState, event: Event) -> None:
    match event:
        case Looked():
            _require_going_on(state, event)
        case Answered():
            _require_a_stop(state)
        case ArmRestored():
            _require_dropped(state, event.arm)
        case Corrected() if event.correction.look != state.next_look - 1:
            raise OutOfTurnError("only the latest look can be corrected.")


def _require_dropped(state: TrialState, arm: str) -> None:
    if arm not in state.dropped:
        fix = f"It can name {quoted(state.dropped)}." if state.dropped else "Leave it out."
        raise OutOfTurnError(f"--restore {arm!r}: no arm of that name has been dropped. {fix}")


def _require_a_stop(state: TrialState) -> None:
    if not state.tests:
        fix = "Leave out --go-on and --overrun" + (
            ", and give --no-test" if state.stopped_at else ""
        )
        raise OutOfTurnError(f"no test yet, so no stop to follow. {fix}.")
    last = state.tests[-1]
    results = last.hypotheses.values()
    decisions = {arm.decision for result in results for arm in result.comparisons.values()}
    decisions.update(result.decision for result in results)
    if decisions == {"continue"} and not state.unanswered_stops:
        raise OutOfTurnError(
            f"look {last.look} did not stop the trial. Leave out --go-on and --overrun."
        )


def _require_not_stopped(state: TrialState) -> None:
    if state.stopped_at:
        late = "added once with --overrun, or " if state.tests else ""
        raise OutOfTurnError(
            f"the committee recommended stopping at look {state.stopped_at}, so no test can "
            f"follow. Late data can be {late}reviewed with --no-test. If the trial is to go on, "
            "record that recommendation first."
        )


def _require_going_on(state: TrialState, look: Looked) -> None:
    if len(state.tests) >= _MOST_LOOKS and not (look.final or look.overrun):
        raise OutOfTurnError(
            f"look {state.tests[-1].look} reached the limit of {_MOST_LOOKS} looks. Only the final "
            "look can follow; take it by hand, with --final."
        )
    if state.tests and state.tests[-1].overrun:
        fix = " If tests were to go on, take it again with --correct REASON --interim."
        raise OutOfTurnError(
            f"look {state.tests[-1].look} was the overrun analysis, and no look can follow it."
            + (fix if state._replace(tests=state.tests[:-1]).goes_on else "")
        )
    if look.overrun:
        if not (state.stopped_at and state.tests):
            _require_a_stop(state)
        return
    if state.tests and state.tests[-1].final:
        raise OutOfTurnError(
            f"look {state.tests[-1].look} was the final look. Late data can be added with "
            "--overrun. If it should not have been final, take it again with --correct REASON "
            "--interim; or, if it was final for some outcomes only, with --final-for NAME."
        )
    _require_not_stopped(state)
    # The watcher goes on as if nothing had happened: a refusal would show the crossing to all.
    if state.goes_on or look.unattended:
        return
    if any(isinstance(arm, ArmRestored) and arm.look > state.tests[-1].look for arm in state.drops):
        return
    if deciding := [stop for stop in state.unanswered_stops if stop.primary.is_terminal]:
        cause = f"look {deciding[0].look} crossed a stopping boundary, so the test is decided"
        if len(deciding[0].hypotheses) > 1:
            cause = f"since look {state.tests[-1].look}, every hypothesis is decided"
        raise OutOfTurnError(
            f"{cause}. If the committee goes on regardless, file that with `interlook record`, or "
            "give its reason with --go-on; to add late data once, give --overrun."
        )
