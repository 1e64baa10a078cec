"""Nominal levels decide as the protocol states them, and their true total is given."""

import numpy as np
import pytest
from scipy import stats

import interlook
from interlook.errors import PlanError
from interlook.methods.monitoring.efficacy import nominal_excess
from interlook.methods.monitoring.monte_carlo import DRAWS
from tests.decisions import Course, protocol_of
from tests.several_outcomes import trial_of
from tests.small_trial import PLAN

TWO_SIDED = {"alpha": 0.05, "alternative": '"two-sided"', "boundary": '"nominal"'}


def chance_to_cross(bounds, correlation):
    law = stats.multivariate_normal(cov=correlation, seed=0)
    return 1 - law.cdf(bounds, lower_limit=-np.asarray(bounds))


def test_petos_rule_has_any_number_of_looks_and_an_unadjusted_end():
    course = Course(protocol_of("levels = [0.0027, 0.05]", looks="[1]", **TWO_SIDED))
    sizes = np.array([40, 80, 120, 160, 200])
    for size in sizes[:-1]:
        assert course.look(2.99, size).decision == "continue"
    final = course.look(1.961, 200, final=True)
    assert final.decision == "reject"
    assert course.boundaries() == pytest.approx([3, 3, 3, 3, 1.96], abs=1e-4)
    correlation = np.sqrt(np.minimum.outer(sizes, sizes) / np.maximum.outer(sizes, sizes))
    total = chance_to_cross(course.boundaries(), correlation)
    assert final.boundaries[-1].alpha_spent == pytest.approx(total, abs=5e-5)


def test_each_arm_has_the_level_and_the_total_counts_them_all():
    course = Course(protocol_of("levels = [0.01, 0.02, 0.04]", **TWO_SIDED), DRAWS)
    first = course.look({"low": 2.5, "high": 2.6}, 90)
    assert course.decisions() == {"low": "continue", "high": "reject"}
    total = chance_to_cross([stats.norm.isf(0.005)] * 2, [[1, 0.5], [0.5, 1]])
    assert first.boundaries[-1].alpha_spent == pytest.approx(total, rel=0.01)


def test_a_level_of_0_is_no_test_and_a_level_holds_without_new_information():
    course = Course(protocol_of("levels = [0, 0.01, 0.045]", **TWO_SIDED))
    assert course.look(9, 80).decision == "continue"
    assert course.look(2.5, 120).decision == "continue"
    assert course.look(2.6, 120).decision == "reject"


def test_a_margin_has_half_of_two_sided_levels():
    text = PLAN.replace('estimator = "', 'margin = -0.2\nestimator = "')
    course = Course(protocol_of("levels = [0.01, 0.045]", text=text, **TWO_SIDED))
    course.look(0, 80)
    assert course.boundaries() == pytest.approx([stats.norm.isf(0.005)])


@pytest.mark.parametrize(
    ("levels", "cause"),
    [
        ("", "needs levels"),
        ("levels = [0.02]", "needs levels"),
        ("levels = [0.01, 0]", "needs levels"),
        ("levels = [0.001, 0.001, 0.001, 0.04]", "needs levels"),
        ("levels = [0.001, 0.5]", "alone is more than alpha"),
    ],
)
def test_levels_that_cannot_be_meant_are_refused(levels, cause):
    with pytest.raises(PlanError, match=cause):
        protocol_of(levels, **TWO_SIDED)


@pytest.mark.parametrize(("last", "warns"), [(0.025, True), (0.02, False)])
def test_design_and_the_report_say_when_the_total_exceeds_alpha(tmp_path, last, warns):
    plan = PLAN.replace('"spending-pocock"', f'"nominal"\nlevels = [0.001, 0.005, {last}]')
    trial = trial_of(tmp_path, plan, y=(30, 0.3))
    run = trial.look(110)
    assert ("true type I error of 0.02" in run.err) == warns
    assert ("true type I error of 0.02" in str(interlook.design(trial.plan).notes)) == warns
    p_value = stats.norm.sf(run.json["test"]["statistic"])
    assert run.json["guidance"]["repeated_p_value"] == pytest.approx(min(p_value * 25, 0.5))


@pytest.mark.parametrize(
    ("total", "is_simulated", "is_said"),
    [(0.02504, False, False), (0.0252, False, True), (0.0252, True, False), (0.0253, True, True)],
)
def test_only_a_simulated_total_may_exceed_alpha_by_its_error(total, is_simulated, is_said):
    assert bool(nominal_excess(total, 0.025, is_simulated=is_simulated)) == is_said


def test_levels_that_have_spent_all_of_alpha_cannot_give_way_to_a_spending_function(tmp_path):
    rule = '"nominal"\nlevels = [0.02, 0.02, 0.025]'
    trial = trial_of(tmp_path, PLAN.replace('"spending-pocock"', rule), y=(30, 0))
    trial.look(110)
    assert trial.look(170).json["alpha_spent"] > 0.025
    trial.edit_plan(rule, '"spending-pocock"')
    assert "have left nothing" in trial.look(240, "--final", "--amend", "Protocol 2").err
