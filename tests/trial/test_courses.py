"""Arms that cross, are dropped, open late or close early; and the boundary for harm."""

import pytest
import statsmodels.formula.api as smf

import interlook
from interlook.trial.events import ComparisonState
from tests import visit_trials
from tests.decisions import Course, protocol_of
from tests.small_trial import subjects, three_arms
from tests.unsigned import UnsignedTrial

CONCURRENT = ('control = "placebo"', 'control = "placebo"\ncontrols = "concurrent"')


@pytest.fixture
def trial(small_unsigned):
    return small_unsigned


def states(results):
    return {k: (x["decision"], x["decided_at"]) for k, x in results["comparisons"].items()}


def test_a_later_crossing_by_another_arm_is_announced(trial):
    three_arms(trial, low=0.4, high=1.5, open_to_high=lambda entry: entry < 150)
    assert states(trial.look(150).json) == {"high": ("reject", 1), "low": ("continue", None)}
    assert "high is shown better than control. The rule advises continuing with low" in (
        trial.page_one()
    )
    assert "whether control can go on" in trial.page_one()
    last = trial.look(400, "--final").json
    assert states(last) == {"high": ("reject", 1), "low": ("reject", 2)}
    assert (last["decision"], last["decided_at"]) == ("reject", 1)
    assert "The final analysis shows benefit for low" in trial.page_one()
    assert "already decided" not in trial.text()
    assert trial.differences() == []


def test_a_dropped_arm_cannot_cross_and_leaves_its_alpha_unused():
    dropped, kept = Course(protocol_of()), Course(protocol_of())
    for course, drop in ((dropped, ["high"]), (kept, [])):
        course.look({"low": 0, "high": 1}, 66)
        course.look({"low": 0, "high": 4}, 204, final=True, drop=drop)
    assert dropped.result().comparisons == {
        "high": ComparisonState("dropped", 2),
        "low": ComparisonState("not-rejected", 2),
    }
    assert dropped.result().decision == "not-rejected"
    assert kept.decisions() == {"high": "reject", "low": "not-rejected"}
    assert dropped.boundaries() == pytest.approx(kept.boundaries(), abs=0.01)


def test_a_drop_is_checked_and_recorded(trial):
    three_arms(trial, high=0.45)
    trial.look(120)
    assert "Did you mean 'high'" in trial.look(400, "--final", "--drop", "hihg").err
    assert trial.look(400, "--final", "--drop", "high", "--drop", "low").code == 2
    dropped = trial.look(400, "--final", "--drop", "high").json
    assert states(dropped) == {"high": ("dropped", 2), "low": ("not-rejected", 2)}
    assert dropped["test"]["statistic"] > dropped["boundary"]
    assert (dropped["decision"], dropped["crossed"]) == ("not-rejected", [])
    assert trial.differences() == []


@pytest.mark.whole
def test_a_correction_inherits_a_drop_and_says_when_it_replaces_one(small):
    frame = three_arms(small)
    small.look(120, "--drop", "high")
    assert small.look(120, "--correct", "wrong arm", "--drop", "low").json["dropped"] == ["low"]
    assert "an earlier one, which dropped high from the test: wrong arm" in small.page_one()
    small.write(frame.assign(y=frame["y"].round(2)))
    assert small.look(120, "--correct", "new data").json["dropped"] == ["low"]
    assert "replaces an earlier one: new data" in small.page_one()
    ledger = (small.looks[0].parent / "ledger.jsonl").read_text()
    assert ('"high"' in ledger, '"low"' in ledger) == (False, False)
    assert small.cli("reproduce", small.looks[0].parent).code == 0


@pytest.mark.parametrize("binding", [False, True])
def test_each_arm_is_futile_on_its_own(trial, binding):
    three_arms(trial, low=-0.2, high=0.2)
    trial.add_to_plan(f"futility = [0, 0]\nbinding = {str(binding).lower()}")
    first = trial.look(150).json
    assert first["decision"] == "continue"
    assert states(first)["low"] == ("futility", 1 if binding else None)
    assert "stopping low for futility, and continuing with high" in trial.page_one()


@pytest.mark.usefixtures("quick")
def test_a_late_arm_is_refused_until_the_plan_chooses_its_controls(small):
    three_arms(small, trend=0.02, open_to_high=lambda entry: entry > 150)
    assert 'controls = "concurrent"' in small.validate(400).err
    assert (small.look(400, "--final").code, small.looks) == (3, [])


def test_a_late_arm_is_compared_with_its_concurrent_controls(trial):
    frame = three_arms(trial, trend=0.02, open_to_high=lambda entry: entry > 150)
    trial.edit_plan(*CONCURRENT)
    found = trial.look(400, "--final").json
    pair = frame.query("arm != 'low' and entry >= 152")
    expected = -smf.ols("y ~ arm", pair).fit().params["arm[T.placebo]"]
    assert found["estimates"]["aipw1"]["high"]["estimate"] == pytest.approx(expected)
    assert found["decision"] == "not-rejected"
    assert "49 of 100 on placebo" in trial.page_one()


def test_all_controls_can_be_kept_with_a_warning(trial):
    three_arms(trial, trend=0.02, open_to_high=lambda entry: entry > 150)
    trial.edit_plan(CONCURRENT[0], CONCURRENT[1].replace("concurrent", "all"))
    assert trial.look(400, "--final").json["crossed"] == ["high"]
    assert trial.findings()["non-concurrent-controls"].text.startswith("high and the control")
    assert "A trend over time can then pass for an effect" in trial.page_one()


def test_an_arm_can_join_after_the_first_look(trial):
    three_arms(trial, high=1.5, open_to_high=lambda entry: entry > 150)
    assert list(trial.look(120).json["comparisons"]) == ["low"]
    trial.edit_plan(*CONCURRENT)
    assert trial.look(170, "--amend", "New arm").code == 0
    assert trial.findings()["arm-not-yet-tested"].text.startswith("high is not in the test")
    last = trial.look(400, "--final").json
    assert (last["crossed"], last["alpha_spent"]) == (["high"], 0.025)
    assert trial.differences() == []


@pytest.mark.parametrize("method", ["mmrm", "gee"])
def test_concurrent_controls_at_a_visit(method, tmp_path, cli):
    people, visits = visit_trials.tables(n=270, effects=(0, 0))
    people = people.query("arm != 'other' or entry > 120")
    plan = visit_trials.PLAN.replace('"mmrm"', f'"{method}"').replace("= 180", "= 270")
    plan = plan.replace('control = "control"', 'control = "control"\ncontrols = "concurrent"')
    plan += '[imputation]\nmethod = "none"' * (method == "gee")
    trial = visit_trials.trial_of(
        people, visits[visits["id"].isin(people["id"])], tmp_path, cli, plan, UnsignedTrial
    )
    found = trial.look(1000, "--final").json
    pair = people.query("arm != 'active' and entry >= 122")
    keys = visit_trials.KEYS | ({"imputation": {"method": "none"}} if method == "gee" else {})
    keys["arm"] = "arm"
    expected = getattr(interlook, method)(pair, visits[visits["id"].isin(pair["id"])], **keys).table
    own = found["estimates"][method]["other"]
    assert [own["estimate"], own["se"]] == pytest.approx(
        list(expected.loc[method, "other"][["estimate", "se"]])
    )
    assert found["details"]["differences"]["3"]["other"]["estimate"] == pytest.approx(
        own["estimate"]
    )


def test_the_harm_boundary_is_from_no_effect_whatever_the_margin_and_does_not_bind(trial):
    trial.write(subjects(effect=-1))
    trial.edit_plan('better = "higher"', 'better = "higher"\nmargin = -1.0')
    trial.add_to_plan('harm = "spending-pocock"\nharm_alpha = 0.1')
    first = trial.look(110).json
    own = interlook.boundaries(
        [0.4, 0.7, 1],
        alpha=0.1,
        boundary="spending-pocock",
        alternative="less",
        observed=[first["fraction_reached"]],
    )
    assert (first["decision"], abs(first["test"]["statistic"]) < 1) == ("harm", True)
    assert first["harm_boundary"] == pytest.approx(own["boundary"][1])
    assert "The harm boundary is crossed. The rule advises stopping for harm." in trial.page_one()
    assert trial.look(170).json["decided_at"] is None
    assert "Look 1 crossed the harm boundary" in trial.page_one()


def test_one_arm_crosses_for_harm_and_the_other_goes_on(trial):
    three_arms(trial, high=-1)
    trial.add_to_plan('harm = "spending-pocock"')
    assert states(trial.look(150).json) == {"high": ("harm", None), "low": ("continue", None)}
    assert "stopping high for harm, and continuing with low" in trial.page_one()
    assert trial.look(200, "--drop", "high").json["decision"] == "continue"


def test_a_harm_boundary_needs_a_bad_side_and_the_true_control(trial):
    trial.edit_plan('"greater"', '"two-sided"')
    trial.add_to_plan('harm = "spending-pocock"\n[report]\nmask_arms = true')
    assert trial.look(110).json["masking"] == "names"
    trial.edit_plan('better = "higher"', "")
    assert "which side is bad" in trial.look(170).err


def test_an_arm_that_has_yet_to_join_goes_on_and_keeps_secondary_outcomes_waiting(trial):
    three_arms(trial, low=1.5, open_to_high=lambda entry: entry > 150)
    trial.edit_plan(*CONCURRENT)
    keys = 'method = "lagged"\neffect = "mean-difference"\noutcome = "y"\noutcome_date = "y_day"'
    trial.add_to_plan(f'[[secondary]]\nname = "Again"\ntested = true\nfollow_up = 30\n{keys}')
    first = trial.look(170).json
    assert "low is shown better than control in Primary outcome" in trial.page_one()
    assert "Tests that go on: Primary outcome; Again" in trial.page_one()
    assert not first["secondary"]["Again"]["reached"]
    second = trial.look(260, "--go-on", "For high").json
    last = trial.look(400, "--final", "--drop", "high").json
    assert "Rejections that stand: Primary outcome (low, look 1)" in trial.page_one()
    assert states(last)["high"] == ("dropped", 3)
    looks = trial.tables("record")["Primary outcome. Each look's test"]
    assert looks[2][3] == f"{second['fraction_reached']:.0%}"
