"""A tested secondary outcome goes by the primary outcome's rules, from look to look."""

import numpy as np
import pytest
from scipy import stats

from tests import visit_trials
from tests.decisions import LAGGED, secondary
from tests.small_trial import subjects, three_arms
from tests.unsigned import UnsignedTrial

GEE = 'method = "gee"\nformula = "w ~ arm * C(visit)"\ntest_at = 3\nbetter = "lower"\n'
AVAILABLE = 'imputation = { method = "none" }\n'
OWN_VISITS = '[secondary.visits]\nfile = "visits.csv"\nid = "id"\ndate = "date"\nvisit = "visit"\n'
OWN_VISITS += "schedule = { 1 = 30, 2 = 60, 3 = 90 }"


@pytest.fixture
def trial(small_unsigned):
    return small_unsigned


def lagged(column, follow_up=30):
    keys = LAGGED.replace('"y', f'"{column}')
    return keys.replace("follow_up = 30", f"follow_up = {follow_up}")


def with_a_score(keys, folder, cli, shift=0.0):
    """A trial with visits, whose secondary outcome w is y with a `shift` on the active arm."""
    people, visits = visit_trials.tables()
    visits["w"] = visits["y"] + shift * (visits["id"] % 2)
    plan = visit_trials.PLAN + secondary("Score", keys)
    return visit_trials.trial_of(people, visits, folder, cli, plan, UnsignedTrial)


def decisions(trial, name):
    return {arm: own.decision for arm, own in trial.outcome(name).hypothesis.comparisons.items()}


def test_more_imputations_are_drawn_near_its_boundary(tmp_path, cli, monkeypatch):
    # On the boundary itself the doubt can last until the cap.
    monkeypatch.setattr("interlook.methods.imputation.draws.MOST_COUNT", 120)

    def score(folder, keys="", shift=0.0):
        trial = with_a_score(GEE + keys, tmp_path / folder, cli, shift)
        assert trial.look(220).code == 0
        return trial.outcome("Score")

    far = score("far")
    test, boundary = far.analysis.test, far.hypothesis.boundary
    shift = (boundary - test.statistic) * test.quantities["active"].se
    near, fixed = score("near", "", shift), score("fixed", "imputation = { count = 30 }", shift)
    counts = [outcome.analysis.details["imputation"]["count"] for outcome in (far, near, fixed)]
    assert counts == [30, 120, 30]
    assert near.analysis.test.statistic != fixed.analysis.test.statistic


def test_one_whose_test_changes_is_left_out_and_spends_nothing(tmp_path, cli):
    keys = 'method = "gee"\nformula = "w ~ arm * site"\ntest = ["arm:site"]\n'
    trial = with_a_score(f'{keys}alternative = "two-sided"\n{AVAILABLE}', tmp_path, cli)
    people = trial.read()
    sites = np.where(people.index > 130, "z", np.where(people.index % 4 < 2, "m", "n"))
    trial.write(people.assign(site=sites))
    first, second = (trial.look(cutoff).json["secondary"]["Score"] for cutoff in (130, 220))
    assert len(first["test"]["quantities"]) == 1
    assert (second["test"], second["boundary"], second["decision"]) == (None, None, "continue")
    assert second["alpha_spent"] == first["alpha_spent"] > 0
    assert "A test may not change between looks" in trial.findings()["outcome-left-out"].text
    assert "“Score” is left out" in trial.page_one()


@pytest.mark.parametrize(("on_low", "after"), [(0, "continue"), (2, "reject")])
def test_one_that_is_left_out_passes_alpha_on_only_if_every_arm_was_rejected(trial, on_low, after):
    frame = three_arms(trial, low=2, high=2)
    first = frame["y"] + (on_low - 2) * (frame["arm"] == "low")
    trial.write(frame.assign(first=first, first_day=frame["y_day"]))
    trial.add_to_plan(secondary("First", lagged("first")) + secondary("Next", lagged("next")))
    trial.look(120)
    assert decisions(trial, "First") == {"high": "reject", "low": after}
    trial.write(frame.assign(next=frame["y"], next_day=frame["y_day"]))
    found = trial.look(200, "--go-on", "For the secondary outcomes").json["secondary"]
    assert found["First"]["omitted"]
    assert (found["Next"]["reached"], found["Next"]["decision"]) == (after == "reject", after)


def test_the_order_waits_for_an_arm_that_has_yet_to_join_a_slower_outcome(trial):
    frame = three_arms(trial, low=2, high=2, open_to_high=lambda entry: entry > 150)
    trial.write(frame.assign(slow=frame["y"], slow_day=frame["entry"] + 120))
    trial.edit_plan('control = "placebo"', 'control = "placebo"\ncontrols = "concurrent"')
    trial.add_to_plan(secondary("Slow", lagged("slow", 120)) + secondary("Next"))
    waiting = trial.look(260).json["secondary"]["Next"]
    assert decisions(trial, "Primary outcome") == {"high": "reject", "low": "reject"}
    assert decisions(trial, "Slow") == {"high": "continue", "low": "reject"}
    assert waiting["test"]["statistic"] > waiting["boundary"]
    assert (waiting["reached"], waiting["decision"]) == (False, "continue")
    last = trial.look(500, "--final", "--go-on", "For high").json["secondary"]
    assert last["Slow"]["rejected"] == {"low": 1, "high": 2}
    assert last["Next"]["rejected"] == {"low": 2, "high": 2}


def test_its_amended_schedule_measures_its_own_earlier_looks_again(tmp_path, cli):
    keys = 'method = "gee"\nformula = "w ~ arm + visit"\ntest = ["arm"]\n'
    trial = with_a_score(keys + AVAILABLE + OWN_VISITS, tmp_path, cli)
    first = trial.look(130).json
    text, days = trial.plan.read_text(), (30, 60, 90, 400)
    trial.plan.write_text(text.removesuffix(" }\n") + ", 4 = 400 }")
    assert trial.look(220, "--amend", "A later visit").code == 0
    state = trial.taken[-1].result.state
    due = [np.mean([min(max(at - day + 1, 0), 180) for day in days]) / 180 for at in (130, 220)]
    assert [analysis.fraction for analysis in state.analyses("Score")] == pytest.approx(due)
    assert first["secondary"]["Score"]["information_fraction"] == pytest.approx(due[0] * 4 / 3)
    assert state.analyses("Primary outcome")[0].fraction == first["fraction_reached"]
    assert [state.estimator_since(name) for name in ("Primary outcome", "Score")] == [1, 2]
    assert trial.differences() == []


@pytest.fixture
def after_a_look(trial):
    """Its secondary outcome comes last in the plan, so a key that is added goes to it."""
    frame = subjects()
    trial.write(frame.assign(pain=frame["y"], pain_day=frame["y_day"]))
    trial.add_to_plan(secondary("Pain", lagged("pain")))
    assert trial.look(110).code == 0
    return trial


def edit_the_secondary(trial, old, new):
    before, found, after = trial.plan.read_text().rpartition(old)
    assert found
    assert "[monitoring]" in before
    trial.plan.write_text(before + new + after)


@pytest.mark.parametrize(
    ("old", "new", "has_new_estimator"),
    [
        ("better", 'baseline = "x"\nbetter', True),
        ('"aipw1"', '"ipw"', True),
        ("better", 'boundary = "spending-obrien-fleming"\nbetter', False),
    ],
)
def test_its_estimator_and_its_boundary_can_be_amended(after_a_look, old, new, has_new_estimator):
    trial = after_a_look
    edit_the_secondary(trial, old, new)
    assert "give the reason with --amend" in trial.look(170).err
    assert trial.look(170, "--amend", "Plan 2").json["boundary_error"] is None
    state, own = trial.taken[-1].result.state, trial.outcome("Pain").hypothesis
    assert (state.rule_since("Pain"), state.rule_since("Primary outcome")) == (2, 1)
    assert (own.boundary_error is not None) == has_new_estimator
    by_obrien_fleming = 2 * stats.norm.sf(stats.norm.isf(0.0125) / own.fraction_reached**0.5)
    by_pocock = 0.025 * np.log1p((np.e - 1) * own.fraction_reached)
    # What the first look spent stays spent, whatever the new function gives.
    spent = trial.outcome("Pain", 0).hypothesis.alpha_spent
    expected = by_pocock if has_new_estimator else max(by_obrien_fleming, spent)
    assert own.alpha_spent == pytest.approx(expected)


def test_an_amendment_of_the_primary_estimator_leaves_it_as_it_was(after_a_look):
    trial = after_a_look
    trial.edit_plan("[monitoring]", 'baseline = "x"\n[monitoring]')
    assert trial.look(170, "--amend", "Adjust").json["boundary_error"]
    own = trial.outcome("Pain").hypothesis
    assert (own.boundary is not None, own.boundary_error) == (True, None)


@pytest.mark.parametrize(
    ("old", "new", "change"),
    [
        ("follow_up = 30", "follow_up = 40", "secondary 'Pain': follow_up was 30"),
        ('"pain"', '"y"', "secondary 'Pain': outcome was"),
        ("better", "margin = -0.5\nbetter", "secondary 'Pain': margin was"),
        ("better", 'alternative = "two-sided"\nbetter', "'Pain': monitoring.alternative was"),
        ('"higher"', '"lower"', "'Pain': monitoring.alternative was"),
        ("tested = true", "tested = false", "secondary.tested was"),
        ('"Pain"', '"Ache"', "secondary.tested was"),
        ("[[secondary]]", secondary("Ahead") + "[[secondary]]", "secondary.tested was"),
    ],
    ids=["follow-up", "outcome", "margin", "sides", "side", "untested", "name", "order"],
)
def test_its_question_and_its_place_cannot_be_amended(after_a_look, old, new, change):
    edit_the_secondary(after_a_look, old, new)
    run = after_a_look.look(170, "--amend", "Plan 2")
    assert (run.code, "changes the question" in run.err) == (4, True)
    assert change in run.err


def test_alpha_cannot_be_lowered_to_what_only_the_secondary_outcome_has_spent(trial):
    trial.edit_plan("spending-pocock", "spending-obrien-fleming")
    trial.add_to_plan(secondary("Pain", LAGGED + '\nboundary = "spending-pocock"'))
    first = trial.look(110).json
    spent = first["secondary"]["Pain"]["alpha_spent"]
    assert first["alpha_spent"] < 0.01 < spent
    trial.edit_plan("alpha = 0.025", "alpha = 0.01")
    run = trial.look(170, "--amend", "Stricter")
    assert (run.code, f"alpha of {spent:.5f} is spent" in run.err) == (4, True)
