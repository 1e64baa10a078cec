"""Alpha on a graph, from statistics alone: published figures, the closed test, and refusals."""

import tomllib
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import interlook
from interlook.errors import PlanError
from interlook.examples import TEMPLATES
from interlook.methods.monitoring.graph import AlphaGraph
from interlook.schemas.plan.loading import plan_of
from interlook.trial.protocol import compile_protocol
from tests.decisions import LAGGED, Course, protocol_of, secondary, statistic
from tests.several_outcomes import CAUTIOUS

THIRDS = "[0.3333333333, 0.6666666667, 1]"
HOLM, CO_PRIMARY = 'procedure = "holm"', 'procedure = "co-primary"'
CYCLE = "alpha = { H1 = 0.01, H2 = 0.015 }\ntransitions = { H1 = { H2 = 1 }, H2 = { H1 = 1 } }"


def protocol_with(graph, *additions, second=LAGGED, rules="", **edits):
    """Two primary outcomes, H1 and H2, in a trial of 300."""
    text = CAUTIOUS.replace("[analysis]", '[[analysis]]\nname = "H1"')
    further = f'[[analysis]]\nname = "H2"\n{second}\n[monitoring]\n{rules}'
    text = text.replace("[monitoring]", further)
    edits = {"max_subjects": 300, "looks": THIRDS} | edits
    return protocol_of(*additions, f"[graph]\n{graph}" if graph else "", text=text, **edits)


def look(course, size, first, *others, **asked):
    """Each hypothesis's decision, given each one's Z."""
    names = list(course.protocol.hypotheses)
    further = {name: statistic(z, size) for name, z in zip(names[1:], others, strict=True)}
    complete = frozenset(names if size == 300 else ())
    course.look(first, size, further, complete=complete, **asked)
    return [course.result(name).decision for name in names]


def alphas(course):
    return [course.result(name).alpha for name in course.protocol.hypotheses]


def sequential(alpha, fractions):
    keys = {"alternative": "greater", "boundary": "spending-obrien-fleming"}
    return list(interlook.boundaries(fractions, alpha=alpha, **keys)["boundary"])


def test_maurer_and_bretzs_example():
    graph = """alpha = { H1 = 0.0125, H2 = 0.0125 }
    [graph.transitions]
    H1 = { H2 = 0.5, H3 = 0.5 }
    H2 = { H1 = 0.5, H4 = 0.5 }
    H3 = { H2 = 1 }
    H4 = { H1 = 1 }"""
    course = Course(protocol_with(graph, secondary("H3"), secondary("H4")))
    assert look(course, 100, *stats.norm.isf([0.0062, 0.017, 0.009, 0.13])) == ["continue"] * 4
    second = look(course, 200, *stats.norm.isf([0.0002, 0.0035, 0.002, 0.06]))
    assert second == ["reject", "reject", "reject", "continue"]
    assert alphas(course) == pytest.approx([0.0125, 0.01875, 0.0125, 0.025])


def test_keynote_189s_survival_boundaries_before_and_after_alpha_arrives():
    graph = CYCLE.replace("0.01,", "0.0095,").replace("0.015", "0.0155")
    protocol = protocol_with(graph, looks="[0.58, 0.8, 1]")
    for last, published in (0, [2.9715, 2.4926, 2.2155]), (3, [2.7215, 2.2831, 2.0300]):
        course = Course(protocol)
        for size, z in (174, 0), (240, 0), (300, last):
            look(course, size, z, 0)
        assert course.boundaries("H2") == pytest.approx(published, abs=2e-4)


def test_keynote_181_spends_at_the_planned_time_and_correlates_by_its_events():
    keys = {"alpha": 0.008, "looks": "[0.76, 1]", "max_subjects": 1240}
    course = Course(protocol_of('spending_time = "planned"', text=CAUTIOUS, **keys))
    course.look(0, 4 * 251)
    assert course.look(0, 4 * 310).timing == "final"
    assert stats.norm.sf(course.boundaries()) == pytest.approx([0.0023, 0.0075], abs=1e-4)


@pytest.mark.parametrize(
    ("time", "size", "spent_at"),
    [("planned", 60, 0.4), ("planned", 220, 0.4), ("minimum", 60, 0.3), ("minimum", 120, 0.4)],
)
def test_a_first_look_spends_at_its_spending_time(time, size, spent_at):
    protocol = protocol_of(f'spending_time = "{time}"', text=CAUTIOUS, looks="[0.4, 0.7, 1]")
    course = Course(protocol)
    course.look(0, size, interim=time == "minimum")
    spent = 2 * stats.norm.sf(stats.norm.isf(0.0125) / spent_at**0.5)
    assert course.boundaries() == pytest.approx([stats.norm.isf(spent)], abs=1e-5)


def test_an_earlier_statistic_is_not_tried_again():
    """H2's first Z lies between its boundaries at 0.015 and at 0.025."""
    course = Course(protocol_with(CYCLE))
    assert look(course, 200, 0, 2.6) == ["continue", "continue"]
    assert look(course, 250, 4, 1.5) == ["reject", "continue"]
    assert course.boundaries("H2") == pytest.approx(sequential(0.025, [2 / 3, 5 / 6, 1])[:2])
    assert course.boundaries("H2")[0] < 2.6


@pytest.mark.parametrize(("z", "decision"), [(2.1, "reject"), (1.9, "not-rejected")])
def test_a_frozen_statistic_is_rejected_when_alpha_arrives(z, decision):
    course = Course(protocol_with(CYCLE, second=f"{LAGGED}\nfinal_look = 1"))
    assert look(course, 150, 0, z) == ["continue", "continue"]
    assert look(course, 220, 4, 9) == ["reject", decision]


def test_a_crossing_on_the_bad_side_passes_no_alpha():
    graph = CYCLE.replace("0.01,", "0.02,").replace("0.015", "0.03")
    protocol = protocol_with(graph, alpha=0.05, alternative='"two-sided"')
    for z, held in (4, 0.05), (-4, 0.03):
        course = Course(protocol)
        assert look(course, 200, z, 0) == ["reject", "continue"]
        assert alphas(course) == pytest.approx([0.02, held])


def test_co_primary_outcomes_must_cross_at_one_look():
    course = Course(protocol_with(CO_PRIMARY, secondary("H3")))
    assert look(course, 150, 4, 0, 4) == ["continue"] * 3
    assert course.result().awaits_the_others
    assert look(course, 200, 1, 4, 4) == ["continue"] * 3
    assert look(course, 250, 2.4, 2.4, 2.4) == ["reject"] * 3
    assert alphas(course) == [0.025] * 3


def test_a_co_primary_outcome_that_fails_ends_the_others_chance():
    course = Course(protocol_with(CO_PRIMARY, second=f"{LAGGED}\nfinal_look = 1"))
    assert look(course, 150, 4, 1) == ["not-rejected"] * 2


def test_a_further_primary_outcome_has_the_plans_futility_on_its_own_side():
    second = LAGGED.replace('"higher"', '"lower"')
    course = Course(protocol_with(HOLM, second=second, rules="futility = [0.3, 0.9]"))
    course.look(0.2, 100, {"H2": statistic(-0.2, 100, -1)})
    assert [course.result(name).decision for name in course.protocol.hypotheses] == ["futility"] * 2


@given(st.lists(st.floats(1.5, 3), min_size=3, max_size=3))
def test_holms_procedure_at_one_look_is_the_textbooks(z):
    third = f'{LAGGED}\n[[analysis]]\nname = "H3"\n{LAGGED}'
    course, p = Course(protocol_with(HOLM, second=third, looks="[1]")), stats.norm.sf(z)
    holm = np.maximum.accumulate(np.sort(p) * [3, 2, 1])[np.argsort(np.argsort(p))]
    assert [each == "reject" for each in look(course, 300, *z)] == list(holm <= 0.025)


@st.composite
def graphs(draw, count=4):
    """Weights and transitions. Some are 0, and some rows lose alpha."""
    parts = st.lists(st.integers(0, 3), min_size=count, max_size=count)
    weights = np.array(draw(parts.filter(any)), float)
    transitions = np.array([draw(parts) for _ in range(count)]) * (1 - np.eye(count))
    lost = np.array(draw(parts)) == 3
    totals = np.maximum(transitions.sum(axis=1) + lost, 1)
    return weights / weights.sum(), transitions / totals[:, None]


def absorbed(weights, transitions, kept):
    """Where alpha comes to rest, if it wanders as a Markov chain that stops at the `kept`."""
    moves = transitions.copy()
    moves[kept] = np.eye(len(weights))[kept]
    return (weights @ np.linalg.matrix_power(moves, 4096))[kept]


@given(graphs())
def test_the_graph_of_every_intersection_is_that_of_a_markov_chain(graph):
    weights, transitions = graph
    names = "abcd"
    whole = AlphaGraph.of(
        dict(zip(names, weights, strict=True)),
        {j: dict(zip(names, row, strict=True)) for j, row in zip(names, transitions, strict=True)},
    )
    for kept in (list(each) for size in (1, 2, 3) for each in combinations(range(4), size)):
        left = whole
        for rejected in sorted(set(range(4)) - set(kept), reverse=True):
            left = left.after_rejecting(names[rejected])
        assert list(left.weights.values()) == pytest.approx(absorbed(*graph, kept), abs=1e-9)


REFUSED = {
    "several primary outcomes need a .graph.": lambda: protocol_with(""),
    "sums to 1, which is more than": lambda: protocol_with("alpha = { H1 = 0.5, H2 = 0.5 }"),
    "from 'H1' that sum to 1.2": lambda: protocol_with(
        CYCLE.replace("H2 = 1", "H2 = 0.6, H3 = 0.6"), secondary("H3")
    ),
    "from 'H1' to itself": lambda: protocol_with(CYCLE.replace("{ H2 = 1", "{ H1 = 1")),
    "alpha can never reach 'H3'": lambda: protocol_with(CYCLE, secondary("H3")),
    "names 'H3', which is not in the plan": lambda: protocol_with("alpha = { H3 = 0.01 }"),
    "'H3', which is not tested": lambda: protocol_with(
        CYCLE.replace("H2 = 1", "H3 = 1"), secondary("H3", tested=False)
    ),
    "'haybittle-peto' cannot take more": lambda: protocol_with(CYCLE, boundary='"haybittle-peto"'),
    "futility boundary of 'H1' cannot bind": lambda: protocol_with(
        CYCLE, rules="futility = [0, 0]\nbinding = true"
    ),
    "each co-primary outcome has all": lambda: protocol_with(f"{CO_PRIMARY}\nalpha.H1 = 0.01"),
    "uses 'y', which is not known before": lambda: protocol_with(
        HOLM, second=f'{LAGGED}\npopulation = "y > 0"\nmax_information = 9'
    ),
    "needs its own max_subjects": lambda: protocol_with(
        HOLM, second=f'{LAGGED}\npopulation = "age > 60"'
    ),
    "must be a condition": lambda: protocol_with(HOLM, second=f'{LAGGED}\npopulation = "age + 1"'),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_plan_that_cannot_hold_its_alpha_is_refused(cause):
    with pytest.raises(PlanError, match=cause):
        REFUSED[cause]()


def test_a_boundary_that_cannot_take_more_alpha_may_hold_one_level():
    protocol = protocol_with("alpha = { H1 = 0.01, H2 = 0.015 }", boundary='"haybittle-peto"')
    assert look(Course(protocol), 100, 3.1, 2.9) == ["reject", "continue"]


@pytest.mark.parametrize("methods", [("gee", "mmrm"), ("mmrm", "gee")])
def test_the_plans_imputation_passes_over_a_mixed_model(methods):
    keys = tomllib.loads(TEMPLATES["mmrm"].plan.read_text("utf-8"))
    shared = {key: keys["analysis"][key] for key in ("formula", "test_at")}
    keys["analysis"] = [{"name": method, "method": method, **shared} for method in methods]
    keys |= {"graph": {"procedure": "holm"}, "imputation": {"count": 7}}
    specs = compile_protocol(plan_of(keys, "plan.toml")).analyses.values()
    imputations = {spec.title: spec.imputation and spec.imputation.count for spec in specs}
    assert imputations == {"gee": 7, "mmrm": None}
