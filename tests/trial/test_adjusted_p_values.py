"""Adjusted p-values against closed forms, published figures, and trials run at those levels."""

import numpy as np
import pytest
from scipy import stats

from interlook.trial.adjusted_p_values import adjusted_p_values
from tests.decisions import LAGGED, Course, protocol_of, secondary
from tests.several_outcomes import CAUTIOUS, TWO_SIDED, outcome, trial_of
from tests.trial.test_graph_looks import CYCLE as CYCLE_OF_FILES
from tests.trial.test_graph_looks import amend
from tests.trial.test_graphs import CO_PRIMARY, HOLM, look, protocol_with

TRANSITIONS = """[graph.transitions]
H1 = { H2 = 0.5, H3 = 0.5 }
H2 = { H1 = 0.5, H4 = 0.5 }
H3 = { H2 = 1 }
H4 = { H1 = 1 }"""
THIRD = f'[[analysis]]\nname = "H3"\n{LAGGED}'


def maurer_and_bretz(alpha=0.025, **keys):
    graph = f"alpha = {{ H1 = {alpha / 2}, H2 = {alpha / 2} }}\n{TRANSITIONS}"
    return protocol_with(graph, secondary("H3"), secondary("H4"), alpha=alpha, **keys)


def course_of(protocol, *looks):
    course = Course(protocol)
    for size, *z in looks:
        look(course, size, *z)
    return course


def adjusted(course):
    return list(adjusted_p_values(course.protocol, course.state).values())


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("p", [(0.011, 0.002, 0.04), (0.3, 0.02, 0.021), (0.45, 0.4, 1e-6)])
def test_one_look_gives_holms_p_values(p, sides):
    alternative = '"greater"' if sides == 1 else '"two-sided"'
    protocol = protocol_with(HOLM, THIRD, alternative=alternative)
    course, order = course_of(protocol, (300, *stats.norm.isf(np.divide(p, sides)))), np.argsort(p)
    holm = np.maximum.accumulate(np.sort(p) * [3, 2, 1]).clip(max=1)
    assert np.array(adjusted(course))[order] == pytest.approx(holm, rel=1e-5)


def test_one_look_gives_bretzs_p_values():
    """By hand: H2 has ½ of alpha, then H1 ¾, then H3 ½, and H4 all."""
    course = course_of(maurer_and_bretz(), (300, *stats.norm.isf([0.018, 0.01, 0.006, 0.105])))
    assert adjusted(course) == pytest.approx([0.024, 0.02, 0.024, 0.105], rel=1e-5)


def test_co_primary_outcomes_share_the_larger_p_value():
    protocol = protocol_with(CO_PRIMARY, secondary("H3"))
    course = course_of(protocol, (300, *stats.norm.isf([0.001, 0.04, 0.01])))
    assert adjusted(course) == pytest.approx([0.04] * 3, rel=1e-5)


def test_maurer_and_bretzs_repeated_p_values():
    """Each is an adjusted p-value times the share of alpha with which it is rejected."""
    first, second = stats.norm.isf([[0.0062, 0.017, 0.009, 0.13], [0.0002, 0.0035, 0.002, 0.06]])
    found = adjusted(course_of(maurer_and_bretz(), (100, *first), (200, *second)))
    shares = [0.5, 0.75, 0.5, 1]
    assert np.multiply(found, shares) == pytest.approx([0.0024, 0.0172, 0.0117, 0.1285], abs=2e-4)


def test_an_earlier_statistic_does_not_count_for_alpha_that_came_later():
    """With all of alpha H2's first look would have crossed, so its sequential p-value misleads."""
    course = course_of(protocol_with(HOLM), (200, 0, 2.6), (250, 4, 1.5))
    assert course.result("H2").decision == "continue"
    assert adjusted(course)[1] > 0.025 > adjusted(course_of(protocol_with(HOLM), (200, 9, 2.6)))[1]


def test_no_alpha_passes_a_gate_that_points_the_wrong_way():
    protocol = protocol_with(HOLM, secondary("H3"), alternative='"two-sided"')
    assert adjusted(course_of(protocol, (300, 3, -3, 4)))[2] == 1


def random_trial(rng):
    """A protocol for each total alpha, and the looks."""
    keys = {
        "alternative": rng.choice(['"greater"', '"two-sided"']),
        "boundary": rng.choice(['"spending-obrien-fleming"', '"spending-pocock"', '"pocock"']),
        "second": LAGGED + rng.choice(["", "\nfinal_look = 1", "\nfirst_look = 2"]),
    }
    if keys["alternative"] == '"greater"' and rng.random() < 0.4:
        keys["rules"] = "futility = [0.5, 1]"
    graph = rng.choice(["own", HOLM, CO_PRIMARY])
    sizes = np.sort(rng.choice([90, 150, 150, 210, 300], rng.integers(1, 4), replace=False))
    steps = rng.normal(size=(len(sizes), 4)) * np.sqrt(np.diff(sizes, prepend=0))[:, None]
    z = (steps.cumsum(axis=0) + np.outer(sizes, rng.uniform(0.05, 0.25, 4))) / np.sqrt(sizes)[
        :, None
    ]

    def protocol_at(alpha):
        if graph == "own":
            return maurer_and_bretz(alpha, **keys)
        return protocol_with(graph, secondary("H3"), secondary("H4"), alpha=alpha, **keys)

    return protocol_at, [(int(size), *row) for size, row in zip(sizes, z, strict=True)]


@pytest.mark.parametrize("seed", range(24))
def test_a_trial_rejects_at_its_adjusted_p_value_and_not_below(seed):
    protocol_at, looks = random_trial(np.random.default_rng(seed))
    course = course_of(protocol_at(0.025), *looks)
    for name, p in adjusted_p_values(course.protocol, course.state).items():
        assert (p <= 0.025) == (course.result(name).decision == "reject")
        for alpha in {min(p * 0.999, 0.49), p * 1.001} if p > 1e-7 else ():
            if alpha < 0.5:
                again = course_of(protocol_at(float(alpha)), *looks)
                assert (p <= alpha) == (again.result(name).decision == "reject")


def test_several_arms_get_dunnetts_p_value_and_pass_alpha_on_once_all_are_rejected():
    """Dunnett's one-sided critical values for two arms are 2.558 at 0.01 and 1.916 at 0.05."""
    course = course_of(
        protocol_of(secondary("H2"), max_subjects=300), (300, {"a": 2.558, "b": 1.916}, 5)
    )
    assert adjusted(course) == pytest.approx([0.01, 0.05], rel=0.02)


def test_an_amended_rule_keeps_the_earlier_looks_own(tmp_path):
    """Only the first look, which spent as Pocock does, comes near to crossing."""
    plan = (
        CAUTIOUS.replace("spending-obrien-fleming", "spending-pocock") + outcome() + CYCLE_OF_FILES
    )
    trial = trial_of(tmp_path, plan, y=(30, 0), z=(30, 0.5))
    first = trial.look(90).json["hypotheses"]["Later"]
    amend(trial, "spending-pocock", "spending-obrien-fleming")
    frame = trial.read().astype({"z": float, "id": int})
    trial.write(frame.assign(z=frame.z - (frame.id > 60) * (frame.arm == "active")))
    later = trial.look(150, "--amend", "Protocol 2").json["hypotheses"]["Later"]
    spent = np.log(1 + (np.e - 1) * first["information_fraction"]) * 0.015 / 0.025
    expected = pytest.approx(stats.norm.sf(first["statistic"]) / spent, rel=1e-4)
    assert [first["adjusted_p_value"], later["adjusted_p_value"]] == [expected] * 2
    assert trial.look(160, "--no-test").json["hypotheses"]["Later"]["adjusted_p_value"] == expected
    assert trial.differences() == []


@pytest.mark.parametrize(
    ("plan", "why"),
    [
        (TWO_SIDED + outcome() + "[report]\nmask_arms = true", "which arm is the control"),
        (CAUTIOUS + outcome(keys="monitoring.boundary = 'haybittle-peto'"), "one alpha only"),
    ],
    ids=["mask", "haybittle-peto"],
)
def test_the_report_says_why_there_are_none(tmp_path, plan, why):
    trial = trial_of(tmp_path, plan, y=(30, 0.3), z=(30, 0.3))
    assert [h["adjusted_p_value"] for h in trial.look(120).json["hypotheses"].values()] == [
        None
    ] * 2
    assert why in trial.page_one()
