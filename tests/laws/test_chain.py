"""Chain: writing the fixed order of the hypotheses out as a graph changes nothing."""

from itertools import pairwise, takewhile

import pytest

from tests.laws.courses import Course, course_of
from tests.laws.draws import TRIALS, Draws
from tests.laws.pairs import answer_to
from tests.laws.plans import draw_trial


def has_a_fixed_order(number):
    inputs = draw_trial(Draws(number))
    may_be_a_graph = "combination" not in inputs.plan["monitoring"]
    return len(inputs.tested) > 1 and "graph" not in inputs.plan and may_be_a_graph


def write_out(inputs):
    alpha = {inputs.primary: inputs.plan["monitoring"]["alpha"]}
    transitions = {earlier: {later: 1} for earlier, later in pairwise(inputs.tested)}
    inputs.plan["graph"] = {"alpha": alpha, "transitions": transitions}


@pytest.mark.parametrize("number", list(filter(has_a_fixed_order, TRIALS)))
def test_a_fixed_order_is_a_graph(number):
    """Up to any amendment of alpha, which a graph refuses."""
    attempts = course_of(number).attempts
    alpha = attempts[0].inputs.plan["monitoring"]["alpha"]
    ours = list(takewhile(lambda each: each.inputs.plan["monitoring"]["alpha"] == alpha, attempts))
    for first, second in zip(ours, Course(number, ours).again(write_out), strict=True):
        assert answer_to(first) == answer_to(second), first
        if first.record:
            assert first.record.outcomes == second.record.outcomes, first
            assert first.record.findings == second.record.findings, first
            assert first.results["hypotheses"] == second.results["hypotheses"], first
