import pytest

from interlook.methods.monitoring.graph import AlphaGraph
from interlook.report.figures.graph import graph_figure
from interlook.report.numbers import level, weight

TITLES = {
    name: f"Outcome {name.upper()} " + "at length " * 9 * (name == "c") for name in "abcdefgh"
}
MAURER_AND_BRETZ = AlphaGraph.of(
    {"a": 0.5, "b": 0.5, "c": 0, "d": 0},
    {"a": {"b": 0.5, "c": 0.5}, "b": {"a": 0.5, "d": 0.5}, "c": {"b": 1}, "d": {"a": 1}},
)


def test_it_describes_the_graph_that_a_rejection_leaves():
    said = graph_figure("", MAURER_AND_BRETZ, {k: k.upper() for k in "abcd"}, 0.025, ["a"])
    assert said.description.startswith(
        "A: Rejected. B: alpha = 0.01875. C: alpha = 0.00625. D: alpha = 0. "
        "B passes 0.333 of its alpha to C. B passes 0.667 of its alpha to D."
    )


@pytest.mark.parametrize(
    ("graph", "rejected"),
    [
        (MAURER_AND_BRETZ, "abcd"),
        (AlphaGraph.chain(list("abcdefgh")), "a"),
        (AlphaGraph.holm(dict.fromkeys("abcde", 0.2), list("fg")), "b"),
        (AlphaGraph.co_primary(list("ab")), ""),
        (AlphaGraph.of(dict.fromkeys("abcd", 0.25), {}), ""),
    ],
)
def test_every_hypothesis_is_drawn(graph, rejected):
    svg = graph_figure("", graph, TITLES, 0.025, list(rejected)).svg
    assert all(f"Outcome {name.upper()}" in svg for name in graph.weights)


def test_a_tiny_weight_is_not_rounded_away():
    assert list(map(weight, (1, 0.5, 0.999999, 1e-6))) == ["1", "0.5", "0.999999", "0.000001"]
    assert list(map(level, (0, 0.025, 0.025 / 3, 2.5e-8))) == [
        "0",
        "0.025",
        "0.008333",
        "0.000000025",
    ]
