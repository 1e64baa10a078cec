"""Futility as protocols state it: on each scale, on either side, and without an efficacy test."""

import numpy as np
import pytest
from scipy import stats

import interlook
from interlook.errors import PlanError
from interlook.methods.monitoring.power import plan_design
from tests.decisions import Course, protocol_of
from tests.several_outcomes import CAUTIOUS, TWO_SIDED, advice, trial_of

DESIGN = "[design]\neffect = 0.4\nsd = 1"
DRIFT = 0.4 / np.sqrt(4 / 200)
LOWER = CAUTIOUS.replace('"higher"', '"lower"')
BOTH_SIDES = {"alpha": 0.05, "alternative": '"two-sided"'}


def rule(scale, value):
    return f'futility = {value}\nfutility_scale = "{scale}"'


def first_bound(protocol, z=0.0, size=80):
    return Course(protocol).look(z, size).boundaries[-1].futility_bound


def final_boundary():
    keys = {"alternative": "greater", "boundary": "spending-obrien-fleming"}
    return interlook.boundaries([0.4, 0.7, 1], alpha=0.025, **keys).boundary.iloc[-1]


@pytest.mark.parametrize("scale", ["trend-power", "design-power", "predictive-power"])
def test_at_the_bound_a_simulated_future_has_that_power(scale):
    z, rng = (
        first_bound(protocol_of(rule(scale, 0.2), DESIGN, text=CAUTIOUS)),
        np.random.default_rng(0),
    )
    t, count = 0.4, 400_000
    drift = {
        "trend-power": z / t**0.5,
        "design-power": DRIFT,
        "predictive-power": rng.normal(z / t**0.5, t**-0.5, count),
    }[scale]
    final = z * t**0.5 + rng.normal(drift * (1 - t), (1 - t) ** 0.5, count)
    assert np.mean(final >= final_boundary()) == pytest.approx(0.2, abs=0.002)


@pytest.mark.parametrize(
    ("scale", "value", "mirrored"),
    [
        ("z", 0.3, -0.3),
        ("effect", 0.05, -0.05),
        ("trend-power", 0.1, 0.1),
        ("design-power", 0.5, 0.5),
        ("predictive-power", 0.1, 0.1),
        ("p-value", 0.3, 0.6),
    ],
)
def test_beside_a_two_sided_test_it_lies_away_from_benefit(scale, value, mirrored):
    one_sided = first_bound(protocol_of(rule(scale, value), DESIGN, text=CAUTIOUS))
    design = DESIGN.replace("0.4", "-0.4")
    protocol = protocol_of(rule(scale, mirrored), design, text=LOWER, **BOTH_SIDES)
    assert first_bound(protocol) == pytest.approx(-one_sided, abs=1e-5)
    decisions = [Course(protocol).look(z, 80).decision for z in (-4, -one_sided - 0.01, 2, 4)]
    assert decisions == ["reject", "continue", "futility", "reject"]


def test_a_p_value_is_that_of_its_bound():
    assert stats.norm.sf(first_bound(protocol_of(rule("p-value", 0.3)))) == pytest.approx(0.3)


def test_looks_may_be_for_futility_or_for_efficacy_alone():
    keys = 'levels = [0, 0.005, 0.023]\nfutility = [0.5, "none"]'
    course = Course(protocol_of(keys, boundary='"nominal"'))
    assert course.look(0.4, 80).decision == "futility"
    assert course.look(-1, 140, go_on="More data").decision == "continue"
    assert Course(course.protocol).look(9, 80).decision == "continue"


def test_a_look_for_futility_alone_has_rpacts_boundaries():
    keys = 'spent = [0, 0.025]\nfutility = "spending-obrien-fleming"\nbeta = 0.1'
    course = Course(protocol_of(keys, boundary='"spending-given"', looks="[0.54, 1]"))
    assert course.look(0.4, 108).boundaries[-1].futility_bound == pytest.approx(0.458, abs=0.001)
    assert course.result().decision == "futility"


def test_a_binding_look_for_futility_alone_lowers_the_final_boundary():
    keys = "spent = [0, 0.025]\nfutility = [0.8]\nbinding = true"
    course = Course(protocol_of(keys, boundary='"spending-given"', looks="[0.5, 1]"))
    course.look(1, 100)
    course.look(1, 200, final=True)
    law = stats.multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]], seed=0)
    assert law.cdf([-0.8, -course.boundaries()[-1]]) == pytest.approx(0.025, abs=1e-5)


def test_each_arm_is_held_to_the_power_of_crossing_dunnetts_boundary():
    course = Course(protocol_of(rule("predictive-power", 0.5), text=CAUTIOUS, looks="[0.3, 1]"))
    result = course.look({"low": 1.2, "high": 1.23}, 60)
    assert result.boundaries[-1].futility_bound == pytest.approx(2.212 * 0.3**0.5, abs=0.005)
    assert course.decisions() == {"low": "futility", "high": "continue"}


@pytest.mark.parametrize("drift", [0, 2.5])
def test_the_design_of_a_two_sided_test_has_the_chances_of_simulated_paths(drift):
    rules = protocol_of("futility = [-0.5, 0.6]", **BOTH_SIDES).primary.monitoring
    planned, t = plan_design(rules, 0.2), np.array(rules.looks)
    steps = np.diff(t, prepend=0)
    z = np.random.default_rng(0).normal(drift * steps, steps**0.5, (10**6, 3)).cumsum(1) / t**0.5
    upper = np.array([look.value for look in planned.boundaries])
    crosses, is_low = np.abs(z) >= upper, z <= [-0.5, 0.6, -np.inf]
    is_reached = np.c_[np.ones(len(z)), np.cumprod(~(crosses | is_low), axis=1)[:, :2]] > 0
    futile, crossing = planned.stopping(drift)
    assert futile == pytest.approx((is_reached & is_low & ~crosses).mean(axis=0), abs=0.0015)
    assert crossing == pytest.approx((is_reached & crosses).mean(axis=0), abs=0.0015)


def test_on_the_effect_each_arms_own_estimate_decides(tmp_path):
    trial = trial_of(tmp_path, CAUTIOUS + rule("effect", 0.1), y=(30, 0, 0.3))
    estimates = trial.look(120).json["test"]["quantities"]
    for shift, decision in (1e-4, "futility"), (-1e-4, "continue"):
        plan = CAUTIOUS + rule("effect", estimates["high"]["estimate"] + shift)
        trial = trial_of(tmp_path / decision, plan, y=(30, 0, 0.3))
        comparisons = trial.look(120).json["comparisons"]
        assert [comparisons[arm]["decision"] for arm in ("low", "high")] == ["futility", decision]


def test_page_one_gives_the_rule_and_the_result_in_its_own_scale(tmp_path):
    plan = TWO_SIDED + f"{rule('design-power', 0.1)}\n[report]\nmask_arms = true\n{DESIGN}"
    trial = trial_of(tmp_path, plan, y=(30, 0.1))
    results = trial.look(110).json
    assert results["masking"] == "names"
    final = interlook.design(trial.plan).table["boundary"].iloc[-1]
    z, t = results["test"]["statistic"], results["fraction_reached"]
    power = stats.norm.cdf((z * t**0.5 + DRIFT * (1 - t) - final) / (1 - t) ** 0.5)
    said = f"under the design's effect is {power:.1%}; the rule stops at 10% or less"
    assert said in advice(trial)[1]


@pytest.mark.parametrize(
    ("keys", "edits", "cause"),
    [
        ("futility = 0.1\nbinding = true", BOTH_SIDES, "needs a one-sided alternative"),
        (rule("effect", 0) + "\nbinding = true", {}, "whose Z is not known in advance"),
        (rule("design-power", 0.1), {}, "has no design.effect"),
        (rule("design-power", 0.1) + "\n[design]\neffect = 0.4", {}, "design needs sd"),
        (rule("design-power", 0.1) + "\n" + DESIGN.replace("0.4", "-1"), {}, "side of benefit"),
        (rule("predictive-power", 10), {}, "between 0 and 1"),
        ("futility = 0", {}, 'futility_scale = "z"'),
        (rule("p-value", 1), {}, "p-values between 0 and 1"),
        (rule("z", '"spending-pocock"'), {}, "needs thresholds"),
        ('futility = ["none", "none"]', {}, "at every look"),
    ],
)
def test_a_rule_that_cannot_be_applied_is_refused(keys, edits, cause):
    with pytest.raises(PlanError, match=cause):
        protocol_of(keys, **edits)


def test_a_two_sided_test_must_say_which_side_is_benefit():
    with pytest.raises(PlanError, match=r"needs analysis\.better"):
        protocol_of("futility = 0.1", text=TWO_SIDED.replace('better = "higher"', ""))


def test_a_test_beyond_the_list_is_said_to_have_no_threshold(tmp_path):
    trial = trial_of(tmp_path, CAUTIOUS + "futility = [-3, -3]", y=(30, 0))
    warned = ["has no futility boundary" in trial.look(cutoff).err for cutoff in (80, 110, 140)]
    assert warned == [False, False, True]
