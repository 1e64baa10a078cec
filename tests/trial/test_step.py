"""The pure step from statistics to decisions, and the fold of a trial's events."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import interlook
from interlook.errors import PlanError
from interlook.methods.monitoring.graph import AlphaGraph
from interlook.schemas.stored.results import Correction
from interlook.trial.events import Answered, Corrected, Looked
from interlook.trial.state import OutOfTurnError, advance
from tests.decisions import Course, protocol_of, secondary, statistic

RULES = st.sampled_from(
    [
        "",
        "futility = [0.0, 0.5]\nbinding = true",
        "futility = [0.0, 0.5]",
        'harm = "spending-pocock"',
    ]
)
BOUNDARIES = st.sampled_from(['"pocock"', '"spending-obrien-fleming"', '"haybittle-peto"'])
Z = st.floats(-4, 4)
SIZES = 66, 120, 204


@st.composite
def three_looks(draw):
    """Each look's Z, of one arm or of two."""
    one_look = draw(st.sampled_from([Z, st.fixed_dictionaries({"low": Z, "high": Z})]))
    return [draw(one_look) for _ in SIZES]


def outcome(result):
    return result.decision, result.decided_at, result.comparisons, result.harm_crossed


@given(three_looks(), BOUNDARIES, RULES)
def test_solving_boundaries_late_changes_no_decision(values, boundary, rules):
    protocol = protocol_of(rules, boundary=boundary)
    eager, lazy = Course(protocol, 2**12), Course(protocol, 2**12)
    for z, size in zip(values, SIZES, strict=True):
        final = size == SIZES[-1]
        expected = outcome(eager.look(z, size, final=final))
        assert outcome(lazy.look(z, size, final=final, lazy=True)) == expected
    assert lazy.boundaries() == eager.boundaries()[: len(lazy.boundaries())]


def test_a_lazy_step_solves_nothing_out_of_reach():
    course = Course(protocol_of())
    course.look(1.9, 80, lazy=True)
    assert course.boundaries() == []
    course.look(2.0, 140, lazy=True)
    assert len(course.boundaries()) == 2


@given(three_looks(), BOUNDARIES, st.sampled_from([{}, {"max_subjects": 400}, {"alpha": 0.05}]))
def test_a_secondary_hypothesis_that_copies_the_primary_has_its_boundaries(values, boundary, edit):
    course = Course(protocol_of(secondary("Twin"), boundary=boundary), 2**12)
    for z, size in zip(values, SIZES, strict=True):
        if edit and size == SIZES[1]:
            course.amend(protocol_of(secondary("Twin"), boundary=boundary, **edit))
        ending = ("Primary outcome", "Twin") if size == SIZES[-1] else ()
        course.look(z, size, {"Twin": statistic(z, size)}, final_for=ending)
    assert course.boundaries("Twin") == course.boundaries()


@given(three_looks(), RULES, Z)
def test_a_review_changes_no_test(values, rules, z_at_review):
    plain, reviewed = Course(protocol_of(rules), 2**12), Course(protocol_of(rules), 2**12)
    for z, size in zip(values, SIZES, strict=True):
        seen = dict.fromkeys(z, z_at_review) if isinstance(z, dict) else z_at_review
        assert reviewed.look(seen, size - 9, review=True).boundaries == ()
        assert reviewed.look(z, size).decision == plain.look(z, size).decision
        assert reviewed.decisions() == plain.decisions()
    assert reviewed.boundaries() == plain.boundaries()


def test_alpha_passes_down_the_order_within_one_look():
    course = Course(protocol_of(*map(secondary, "ABC")))

    def look(size, primary, a, b, c, **asked):
        others = {name: statistic(z, size) for name, z in zip("ABC", (a, b, c), strict=True)}
        course.look(primary, size, others, **asked)
        return [(course.result(name).decision, course.result(name).alpha) for name in "ABC"]

    assert look(80, 1, 5, 5, 5) == [("continue", 0)] * 3
    assert look(140, 3, 5, 1, 5) == [("reject", 0.025), ("continue", 0.025), ("continue", 0)]
    last = look(200, 0, 0, 1, 5, final=True, go_on="To the end")
    assert last == [("reject", 0.025), ("not-rejected", 0.025), ("not-rejected", 0)]
    rule = {"alpha": 0.025, "boundary": "spending-pocock", "alternative": "greater"}
    expected = interlook.boundaries([0.4, 0.7, 1], **rule)["boundary"]
    assert course.boundaries("C") == pytest.approx(list(expected))


def test_an_outcome_that_is_left_out_spends_nothing_and_holds_up_the_order():
    course = Course(protocol_of(secondary("A"), secondary("B")))
    course.look(4, 80, {"B": statistic(5, 80)})
    assert [course.result(name).alpha for name in "AB"] == [0.025, 0]
    assert (course.result("B").decision, course.boundaries("A")) == ("continue", [])
    course.look(4, 200, {"B": statistic(5, 200)}, final=True, go_on="More")
    assert [course.result(name).decision for name in "AB"] == ["not-rejected"] * 2
    course.look(4, 200, {"A": statistic(5, 200)}, review=True)
    assert course.result("A").decision == "not-rejected"


def test_a_dropped_arm_is_tested_on_no_outcome_and_ends_the_order():
    course = Course(protocol_of(secondary("A"), secondary("B")))
    strong = {name: statistic({"low": 6, "high": 6}, 120) for name in "AB"}
    course.look({"low": 0, "high": 5}, 66)
    course.look({"low": 5, "high": 5}, 120, strong, go_on="High stops", drop=["high"])
    assert course.decisions() == {"low": "reject", "high": "reject"}
    assert course.decisions("A") == {"low": "reject", "high": "dropped"}
    assert (course.result("B").decision, course.result("B").alpha) == ("not-rejected", 0)


def test_an_arm_that_is_futile_for_good_cannot_cross_later():
    course = Course(protocol_of("futility = [0.0, 0.0]\nbinding = true", secondary("A")))
    course.look({"low": -1, "high": 1}, 66, {"A": statistic({"low": 6, "high": 6}, 66)})
    assert course.result("A").decision == "not-rejected"
    assert course.look({"low": 6, "high": 1}, 120).decision == "continue"
    assert course.decisions() == {"low": "futility", "high": "continue"}


@pytest.mark.parametrize(
    ("drop", "message"), [(["hihg"], "Did you mean 'high'"), (["low", "high"], "nothing to test")]
)
def test_only_some_of_the_arms_can_be_dropped(drop, message):
    with pytest.raises(PlanError, match=message):
        Course(protocol_of()).look({"low": 0, "high": 0}, 66, drop=drop)


def test_a_hypothesis_without_its_own_information_spends_as_the_primary_does():
    death = secondary("Death", 'method = "survival"\nevent_date = "died"\neffect = "hazard-ratio"')
    course = Course(protocol_of(death), 2**18)
    course.look(0, 80, {"Death": statistic(0, 10)})
    course.look(0, 200, {"Death": statistic(0, 90)}, final=True)
    assert [analysis.fraction for analysis in course.state.analyses("Death")] == [0.4, 1]
    # Its looks are correlated by its own 10 and 90 events, and not by those fractions.
    law = stats.multivariate_normal(cov=[[1, 1 / 3], [1 / 3, 1]], seed=0)
    assert 1 - law.cdf(course.boundaries("Death")) == pytest.approx(0.025, abs=5e-5)


def test_a_change_of_estimator_without_influence_rows_takes_the_looks_as_uncorrelated():
    course = Course(protocol_of(), 2**18)
    for size in (80, 200):
        if size == 200:
            course.amend(protocol_of(estimator='"ipw"'))
        bare = statistic(0, size)._replace(influence=None)
        course.look(0, size, {"Primary outcome": bare}, final=size == 200)
    assert 1 - np.prod(stats.norm.cdf(course.boundaries())) == pytest.approx(0.025, abs=5e-5)


@pytest.mark.parametrize(
    ("z", "asked", "event", "message"),
    [
        (0, {}, Answered(2, "Why not"), "did not stop"),
        (0, {}, Looked(2, {}, overrun=True), "did not stop"),
        (5, {}, Looked(2, {}), "crossed a stopping boundary"),
        (0, {"final": True}, Looked(2, {}), "was the final look"),
        (0, {}, Corrected(Correction(look=2, revision=2, reason="")), "only the latest"),
    ],
)
def test_an_event_out_of_turn_is_refused_unless_it_is_on_record(z, asked, event, message):
    course = Course(protocol_of())
    course.look(z, 80, **asked)
    with pytest.raises(OutOfTurnError, match=message):
        advance(course.state, event)
    assert advance(course.state, event, admitted=True) != course.state


def test_a_correction_takes_back_the_look_and_its_answers_but_not_its_amendment():
    course = Course(protocol_of())
    course.look({"low": 0, "high": 5}, 66)
    before = course.state
    course.amend(protocol_of(max_subjects=300))
    course.look({"low": 0, "high": 5}, 120, go_on="High stops", drop=["high"])
    after = advance(course.state, Corrected(Correction(look=2, revision=2, reason="Slips")))
    assert (after.next_look, after.dropped, after.rule_since("Primary outcome")) == (2, {}, 2)
    assert [stop.look for stop in after.unanswered_stops] == [1]
    assert after.tests[0] is before.tests[0]


def test_the_graph_is_updated_as_in_bretz_and_others():
    """Holm's procedure for three hypotheses: thirds, then halves, then all."""
    names = ["H1", "H2", "H3"]
    edges = {j: {k: 0.5 for k in names if k != j} for j in names}
    graph = AlphaGraph(dict.fromkeys(names, 1 / 3), edges).after_rejecting("H1")
    assert graph.weights == pytest.approx({"H2": 0.5, "H3": 0.5})
    assert graph.transitions == {"H2": {"H3": 1}, "H3": {"H2": 1}}
    assert graph.after_rejecting("H3").weights == pytest.approx({"H2": 1})
    assert AlphaGraph.chain(names).within_reach({"H1", "H3"}) == {"H1", "H2"}
