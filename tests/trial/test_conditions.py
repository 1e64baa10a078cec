"""A second condition on an early stop: on another outcome's p-value, or on an estimate."""

import pytest
from scipy import stats

from interlook.errors import PlanError
from tests.decisions import protocol_of, secondary
from tests.several_outcomes import TWO_SIDED, advice, outcome, trial_of
from tests.small_trial import PLAN

DEATH = outcome("Death", tested=False)


def requiring(keys, name="Death"):
    return f'stop_requires = [{{ outcome = "{name}", {keys} }}]\n'


def death_z(run):
    return run.json["secondary"]["Death"]["test"]["statistic"]


def test_a_crossing_counts_only_once_the_condition_holds_and_spends_either_way(tmp_path):
    columns = {"y": (30, 1.0), "z": (30, 0.3)}
    plain = trial_of(tmp_path / "plain", PLAN + DEATH, **columns)
    first = plain.look(110)
    assert first.json["decision"] == "reject"
    p_value = stats.norm.sf(death_z(first))
    met = trial_of(tmp_path / "met", PLAN + requiring(f"p = {1.001 * p_value}") + DEATH, **columns)
    assert met.look(110).json["decision"] == "reject"

    trial = trial_of(tmp_path, PLAN + requiring(f"p = {0.999 * p_value}") + DEATH, **columns)
    held = trial.look(110).json
    assert (held["decision"], held["alpha_spent"]) == ("continue", first.json["alpha_spent"])
    headline, text = advice(trial)
    assert "a further condition for stopping is not met" in headline
    assert f"Death must have a p-value for benefit of {0.999 * p_value:g} or less" in text
    later = trial.look(170).json
    assert later["decision"] == "reject"
    assert later["boundary"] == plain.look(170, "--go-on", "To compare").json["boundary"]


def test_a_crossing_that_was_held_back_is_not_taken_up_at_a_look_for_futility_alone(tmp_path):
    rule = '"nominal"\nlevels = [0.01, 0, 0.02]\nfutility = ["none", 0.0]'
    plan = PLAN.replace('"spending-pocock"', rule) + requiring("p = 0.004") + DEATH
    trial = trial_of(tmp_path, plan, y=(30, 1.0), z=(30, 0.5))
    first, second = trial.look(100), trial.look(200)
    assert stats.norm.sf(death_z(first)) > 0.004 > stats.norm.sf(death_z(second))
    assert (second.json["boundary"], second.json["decision"]) == (None, "continue")


def test_the_final_analysis_has_no_condition(tmp_path):
    trial = trial_of(tmp_path, PLAN + requiring("p = 0.001") + DEATH, y=(30, 1.0), z=(30, 0))
    assert trial.look(110).json["decision"] == "continue"
    assert trial.look(260, "--final").json["decision"] == "reject"


@pytest.mark.parametrize(("effect", "decision"), [(0.8, "reject"), (1.2, "continue")])
def test_an_outcome_may_need_an_estimate_of_its_own(tmp_path, effect, decision):
    plan = PLAN + requiring(f"effect = {effect}", "Primary outcome")
    assert trial_of(tmp_path, plan, y=(30, 1.0)).look(110).json["decision"] == decision


def test_p_values_against_a_margin_are_called_so(tmp_path):
    plan = TWO_SIDED.replace("[monitoring]", "margin = -0.5\n[monitoring]")
    plan += 'futility = 0.4\nfutility_scale = "p-value"\n' + requiring(
        "p = 1e-6", "Primary outcome"
    )
    trial = trial_of(tmp_path, plan, y=(30, 0.1))
    trial.look(130)
    assert "That p-value is against its margin." in advice(trial)[1]
    assert "the one-sided p-value against the margin" in advice(trial)[1]


def test_each_arm_meets_the_condition_by_itself(tmp_path):
    plan = PLAN + requiring("p = 0.01") + DEATH
    comparisons = trial_of(tmp_path, plan, y=(30, 1, 1), z=(30, 0, 1)).look(150).json["comparisons"]
    assert [comparisons[arm]["decision"] for arm in ("low", "high")] == ["continue", "reject"]


def test_a_crossing_for_harm_is_never_held_back(tmp_path):
    plan = TWO_SIDED + requiring("p = 0.001") + DEATH + "[report]\nmask_arms = true"
    results = trial_of(tmp_path, plan, y=(30, -1.0), z=(30, 0)).look(110).json
    assert (results["decision"], results["masking"]) == ("reject", "names")


def test_an_outcome_without_an_estimate_does_not_meet_it(tmp_path):
    plan = PLAN + requiring("p = 0.4") + outcome("Death", follow_up=150, tested=False)
    trial = trial_of(tmp_path, plan, y=(30, 1.0), z=(150, 1.0))
    assert trial.look(110).json["decision"] == "continue"
    assert "it has no estimate yet" in advice(trial)[1]


def test_a_crossing_that_is_held_back_passes_no_alpha(tmp_path):
    plan = PLAN + requiring("effect = 2", "Later") + outcome()
    hypotheses = trial_of(tmp_path, plan, y=(30, 1.0), z=(30, 1.0)).look(110).json["hypotheses"]
    assert (hypotheses["Later"]["alpha"], hypotheses["Later"]["decision"]) == (0, "continue")
    assert hypotheses["Primary outcome"]["adjusted_p_value"] == 1


@pytest.mark.parametrize(
    ("additions", "cause"),
    [
        ([requiring("p = 0.01", "Deaths"), DEATH], "Did you mean 'Death'"),
        (['stop_requires = [{ outcome = "Death" }]', DEATH], "needs p, effect or both"),
        ([requiring("p = 0.01"), DEATH.replace('better = "higher"', "")], "which side is benefit"),
        ([requiring("p = 0.01"), DEATH + "arm = 'low'"], "only about the arm 'low'"),
    ],
)
def test_a_condition_that_no_data_could_meet_is_refused(additions, cause):
    with pytest.raises(PlanError, match=cause):
        protocol_of(*additions)


def test_a_secondary_outcome_does_not_inherit_the_conditions():
    protocol = protocol_of(requiring("p = 0.01"), DEATH, secondary("Later"))
    assert not protocol.hypotheses["Later"].monitoring.stop_requires
