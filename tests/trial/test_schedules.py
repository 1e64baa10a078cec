"""Each hypothesis has its own schedule: when it is tested, and when for the last time."""

import numpy as np
import pytest
from scipy import stats

from tests.decisions import Course, protocol_of, secondary, statistic
from tests.several_outcomes import CAUTIOUS, PLAN, advice, outcome, participants, trial_of

NOMINAL = stats.norm.isf(0.025)
OBRIEN_FLEMING = '"spending-obrien-fleming"'


def later(run):
    return run.json["hypotheses"]["Later"]


@pytest.fixture
def crossed(tmp_path):
    """The primary outcome crosses at look 1, where the slower one has Z = 2.4 at 35%."""
    trial = trial_of(tmp_path, CAUTIOUS + outcome(follow_up=60), y=(30, 1.2), z=(60, 0.52))
    first = trial.look(130)
    assert (first.json["decision"], later(first)["decision"]) == ("reject", "continue")
    assert NOMINAL < later(first)["statistic"] < later(first)["boundary"]
    return trial


def test_survival_outlives_the_primary_outcome_at_rpacts_boundaries():
    """rpact 4's getDesignGroupSequential, "asOF", at 27, 59, 115 and 280 of 280."""
    keys = 'method = "survival"\nevent_date = "d"\neffect = "hazard-ratio"\nmax_events = 280'
    protocol = protocol_of(
        secondary("OS", keys + '\nalternative = "greater"'),
        boundary=OBRIEN_FLEMING,
        max_subjects=400,
    )
    course = Course(protocol)
    for z, size, deaths in ((1, 160, 27), (2, 280, 59), (3, 400, 115), (3, 400, 280)):
        complete = frozenset(["Primary outcome"] if size == 400 else [])
        course.look(
            z, size, {"OS": statistic(2.3 if deaths < 280 else 1.9, deaths)}, complete=complete
        )
    assert course.boundaries("OS") == pytest.approx([7.123, 4.744, 3.308, 1.963], abs=0.002)
    assert (len(course.boundaries()), course.result("OS").decision) == (3, "not-rejected")
    assert [test.final for test in course.state.tests] == [False, False, False, True]


def test_the_trial_goes_on_for_an_open_hypothesis_without_go_on(crossed):
    assert "whether control can go on" in advice(crossed)[1]
    primary_complete = crossed.look(230).json
    assert (primary_complete["final"], primary_complete["ended"]) == (True, False)


@pytest.mark.parametrize("asked", [(131, "--final"), (130, "--final", "--correct", "It stops")])
def test_an_end_after_a_rejection_spends_only_the_fractions_alpha(crossed, asked):
    run = crossed.look(*asked)
    assert (later(run)["decision"], run.json["ended"]) == ("not-rejected", True)
    spent = 2 * stats.norm.sf(stats.norm.isf(0.0125) / later(run)["information_fraction"] ** 0.5)
    assert run.json["secondary"]["Later"]["alpha_spent"] == pytest.approx(spent, rel=1e-4)
    assert "cut-short" in crossed.findings()
    # The finding's advice works.
    again = crossed.look(asked[0], "--correct", "As planned", "--final", "--final-for", "Later")
    assert (later(again)["decision"], "final-by-choice" in crossed.findings()) == ("reject", True)
    assert "changes the decision on Later" in advice(crossed)[1]


def test_the_planned_end_is_not_cut_short_by_outcomes_that_never_came(crossed):
    frame = participants(y=(30, 1.2), z=(60, 0.52))
    frame.loc[frame["id"] >= 170, ["z", "z_day"]] = np.nan
    crossed.write(frame)
    run = crossed.look(400, "--final")
    assert later(run)["information_fraction"] < 0.9
    assert run.json["secondary"]["Later"]["alpha_spent"] == pytest.approx(0.025)


def test_a_final_analysis_that_is_amended_in_after_a_rejection_has_a_caution(crossed):
    crossed.edit_plan("follow_up = 60", "follow_up = 60\nfinal_look = 2")
    assert later(crossed.look(131, "--amend", "Sooner"))["decision"] == "reject"
    assert "final-by-amendment" in crossed.findings()


def test_an_overrun_says_which_test_it_ends_and_can_be_taken_back(crossed):
    assert later(crossed.look(150, "--overrun"))["decision"] == "not-rejected"
    assert "ended-by-overrun" in crossed.findings()
    assert "--correct REASON --interim" in crossed.look(270).err
    assert later(crossed.look(150, "--correct", "A slip", "--interim"))["decision"] == "continue"
    assert later(crossed.look(270))["decision"] == "reject"
    assert crossed.differences() == []


def test_an_overrun_after_the_last_test_stays_one(tmp_path):
    trial = trial_of(tmp_path, PLAN, y=(30, 1))
    trial.look(120), trial.look(150, "--overrun")
    assert "--interim" not in trial.look(200).err
    assert "Leave out --interim" in trial.look(150, "--correct", "A slip", "--interim").err


@pytest.fixture
def frozen(tmp_path):
    """The secondary outcome's final analysis crosses before its turn has come."""
    plan = CAUTIOUS + outcome(keys="final_look = 1")
    trial = trial_of(tmp_path, plan, y=(30, 0.42), z=(30, 0.7))
    first = later(trial.look(105))
    assert (first["decision"], first["final"], first["alpha"]) == ("continue", True, 0)
    assert first["statistic"] > first["boundary"] == pytest.approx(NOMINAL)
    return trial


def test_a_frozen_hypothesis_is_held_against_its_last_boundary(frozen):
    tested = frozen.outcome("Later").analysis.effects["active"].estimate
    frame = participants(y=(30, 0.42), z=(30, 0.7))
    frozen.write(frame.assign(z=frame["z"] - 2 * ((frame["arm"] == "active") & (frame["id"] > 80))))
    run = frozen.look(240)
    assert run.json["secondary"]["Later"]["test"]["statistic"] < 0
    assert (later(run)["decision"], later(run)["tested_at"]) == ("reject", 1)
    assert f"at its final analysis, look 1: {tested:.2f}" in frozen.page_one()
    assert run.json["harm_by_outcome"]["Later"] == ["active"]


def test_alpha_cannot_fall_below_what_a_frozen_hypothesis_has_spent(frozen):
    frozen.edit_plan("alpha = 0.025", "alpha = 0.005")
    run = frozen.look(240, "--amend", "Stricter")
    assert (run.code, "awaits its turn" in run.err) == (4, True)


def test_first_look_puts_off_the_test_and_its_harm_boundary(tmp_path):
    keys = 'first_look = 2\nmonitoring = { harm = "spending-pocock" }'
    trial = trial_of(tmp_path, PLAN + outcome(keys=keys), y=(30, 0), z=(30, -1))
    first = trial.look(110).json
    assert (first["secondary"]["Later"]["alpha_spent"], first["harm_by_outcome"]["Later"]) == (
        0,
        ["active"],
    )
    assert "no-harm-boundary-yet" in trial.findings()
    second = later(trial.look(150))
    spent = 0.025 * np.log1p((np.e - 1) * second["information_fraction"])
    assert (second["decision"], second["boundary"]) == (
        "harm",
        pytest.approx(stats.norm.isf(spent)),
    )


def test_interim_cannot_put_off_a_final_look_but_an_amendment_can(tmp_path):
    trial = trial_of(tmp_path, PLAN.replace("follow_up", "final_look = 1\nfollow_up"), y=(30, 0))
    assert trial.look(130).json["ended"]
    assert "raise final_look" in trial.look(130, "--correct", "A slip", "--interim").err
    trial.edit_plan("final_look = 1", "final_look = 2")
    assert not trial.look(130, "--correct", "A slip", "--amend", "As the protocol").json["ended"]


def test_a_hazard_ratio_without_planned_events_says_that_it_ends_with_the_primary(tmp_path):
    keys = 'method = "survival"\nevent_date = "died"\neffect = "hazard-ratio"\nbetter = "lower"'
    trial = trial_of(tmp_path, PLAN + secondary("Later", keys), y=(30, 0))
    frame = participants(y=(30, 0))
    trial.write(frame.assign(died=frame["entry"] + 40 + frame["id"] % 7 * 30))
    assert trial.look(240).json["ended"]
    assert trial.findings()["ends-with-the-primary"].outcome == "Later"
    trial.edit_plan('event_date = "died"', 'event_date = "died"\nmax_events = 190')
    assert not trial.look(240, "--correct", "A slip", "--amend", "Its events").json["ended"]


def test_a_restored_arm_opens_what_its_drop_had_closed(tmp_path):
    trial = trial_of(tmp_path, PLAN + outcome(), y=(30, 1), z=(30, 0.38))
    trial.look(100)
    assert later(trial.look(120, "--drop", "active"))["decision"] == "not-rejected"
    assert later(trial.look(200, "--restore", "active"))["decision"] == "reject"


def test_a_restored_arm_can_overturn_a_binding_stop_for_futility():
    course = Course(protocol_of("futility = [0, 0]\nbinding = true"))
    assert course.look({"low": -1, "high": 1}, 81, drop=["high"]).decision == "futility"
    assert course.look({"low": -1, "high": 4}, 141, restore=["high"]).decision == "reject"


def test_a_drop_says_which_hypotheses_it_puts_out_of_reach(tmp_path):
    trial = trial_of(tmp_path, PLAN + outcome(), y=(30, 0, 0), z=(30, 0, 0))
    trial.look(120, "--no-test", "--drop", "low")
    assert "cannot reach Later" in trial.findings()["barred-by-a-drop"].text


def test_an_overrun_adds_nothing_to_a_hypothesis_that_was_frozen_earlier(frozen):
    assert frozen.look(240).json["ended"]
    overrun = frozen.look(260, "--overrun").json
    assert (overrun["guidance"] is None, overrun["secondary"]["Later"]["guidance"]) == (False, None)


@pytest.mark.parametrize(("cutoff", "is_said"), [(109, False), (112, True)])
def test_given_spending_warns_where_it_spends_far_more_than_planned(tmp_path, cutoff, is_said):
    given = '"spending-given"\nspent = [0.00001, 0.01, 0.025]'
    trial = trial_of(tmp_path, PLAN.replace('"spending-pocock"', given), y=(30, 0))
    reached = trial.look(cutoff).json["fraction_reached"]
    assert ("spent-beyond-the-plan" in trial.findings()) == is_said
    if is_said:
        trial.edit_plan("looks = [0.4,", f"looks = [{reached},")
        again = trial.look(cutoff, "--correct", "A fixed level", "--amend", "The fraction").json
        assert again["boundary"] == pytest.approx(stats.norm.isf(0.00001))
