"""The advice where a trial has several hypotheses, and harm on any outcome."""

import pandas as pd
import pytest
from scipy import stats

from tests.several_outcomes import PLAN, TWO_SIDED, advice, outcome, participants, trial_of

HARM = 'monitoring = { harm = "spending-pocock" }'


def test_a_crossing_on_the_bad_side_passes_no_alpha_on(tmp_path):
    trial = trial_of(tmp_path, TWO_SIDED + outcome(), y=(30, -1), z=(30, 1))
    primary, later = trial.look(120).json["hypotheses"].values()
    assert (primary["decision"], later["decision"], later["alpha"]) == ("reject", "not-rejected", 0)
    assert "advises stopping for harm" in advice(trial)[0]


def test_a_secondary_outcome_shown_worse_outweighs_the_primary_benefit(tmp_path):
    trial = trial_of(tmp_path, TWO_SIDED + outcome(), y=(30, 1), z=(30, -1))
    trial.look(120)
    assert "advises stopping for harm in Later" in advice(trial)[0]


def test_one_arm_shown_worse_stops_and_the_other_goes_on(tmp_path):
    trial = trial_of(tmp_path, TWO_SIDED + outcome(), y=(30, 0, -1.2), z=(30, 0, 0))
    trial.look(120)
    assert "advises stopping high for harm, and continuing" in advice(trial)[0]


@pytest.mark.parametrize("tested", [False, True])
def test_a_worse_outcome_is_named_beside_the_benefit(tmp_path, tested):
    trial = trial_of(tmp_path, PLAN + outcome(tested=tested), y=(30, 1), z=(30, -0.6))
    harm = trial.look(120).json["harm_by_outcome"]
    assert harm == {"Primary outcome": [], "Later": ["active"]}
    assert "signal of harm from active, in Later" in advice(trial)[0]


def test_deaths_and_serious_adverse_events_are_named_beside_the_benefit(tmp_path):
    events = 'file = "ae.csv"\nid = "id"\nterm = "term"\ndate = "day"\nserious = "serious"'
    events += '\nbody_system = "system"'
    plan = f'{PLAN}[conduct]\ndeath = "died"\n[adverse_events]\n{events}\n'
    trial, frame = trial_of(tmp_path, plan, y=(30, 1)), participants(y=(30, 1))
    is_struck = frame["id"] % 6 == 1
    trial.write(frame.assign(died=(frame["entry"] + 35).where(is_struck)))
    struck = frame[is_struck]
    rows = {"id": struck["id"], "term": "Sepsis", "day": struck["entry"] + 5, "serious": 1}
    trial.write(pd.DataFrame(rows).assign(system="Infections"), "ae.csv")
    harm = trial.look(150).json["harm_by_outcome"]
    assert (harm["Deaths"], harm["Serious adverse events"]) == (["active"], ["active"])
    assert "stopping for benefit. There is a signal of harm from active" in advice(trial)[0]


def test_the_harm_boundary_counts_after_the_test_is_decided(tmp_path):
    plan = PLAN + 'harm = "spending-pocock"\n' + outcome()
    trial, frame = (
        trial_of(tmp_path, plan, y=(30, 1), z=(30, 0)),
        participants(y=(30, 1), z=(30, 0)),
    )
    assert trial.look(100).json["decision"] == "reject"
    trial.write(frame.assign(y=frame["y"] - 5 * ((frame["arm"] == "active") & (frame["id"] > 70))))
    assert trial.look(200).json["harm_crossed"] == ["active"]
    assert "advises stopping for harm" in advice(trial)[0]


def test_a_secondary_outcomes_harm_crossing_is_remembered(tmp_path):
    trial = trial_of(tmp_path, PLAN + outcome(keys=HARM), y=(30, 0), z=(30, -0.8))
    trial.look(105)
    trial.look(110, "--no-test")
    assert "Look 1 crossed the harm boundary of Later" in advice(trial)[1]
    primary = trial.look(120, "--overrun").json["hypotheses"]["Primary outcome"]
    assert (primary["decision"], "go on" in advice(trial)[1]) == ("not-rejected", False)


@pytest.mark.parametrize(
    ("effect", "advised"), [(1, "stopping for futility in Later"), (0.2, "continuing")]
)
def test_futility_is_a_reason_to_stop_only_for_the_test_in_turn(tmp_path, effect, advised):
    plan = PLAN + outcome(keys="monitoring = { futility = [0.5, 0.5] }")
    trial = trial_of(tmp_path, plan, y=(30, effect), z=(30, -0.1))
    trial.look(120)
    assert f"The rule advises {advised}" in advice(trial)[0]


def test_an_outcome_that_is_left_out_at_the_end_had_no_final_analysis(tmp_path):
    trial = trial_of(tmp_path, PLAN + outcome(), y=(30, 1), z=(30, 0.1))
    trial.look(100)
    trial.write(participants(y=(30, 1), z=(30, 0.1)).assign(z="severe"))
    trial.look(240, "--final")
    assert "Later could not be analysed, and ends without a final analysis" in advice(trial)[0]


def test_an_overrun_names_each_arm_that_crossed(tmp_path):
    trial = trial_of(tmp_path, PLAN, y=(30, 0.55, 1.5))
    trial.look(110), trial.look(220), trial.look(240, "--overrun")
    text = advice(trial)[1]
    assert "At look 1, the boundary was crossed by high" in text
    assert "At look 2, the boundary was crossed by low" in text


def test_a_full_mask_admits_that_the_testing_order_undoes_it(tmp_path):
    plan = TWO_SIDED + outcome() + "[report]\nmask_arms = true\n"
    trial = trial_of(tmp_path, plan, y=(30, 0.55), z=(30, 0))
    trial.look(60)
    assert "any of them may be the control" in trial.page_one()
    assert trial.look(200).json["hypotheses"]["Later"]["alpha"] == 0.05
    assert "shows which arm is the control" in trial.page_one()


def rows_of(trial):
    (table,) = (
        b
        for b in trial.report().sections[0].blocks
        if getattr(b, "caption", "") == "The hypotheses"
    )
    return {row[0]: row[1:] for row in table.rows}


def test_an_arm_that_looks_harmful_is_not_called_the_better_treatment(tmp_path):
    plan = PLAN + outcome("Quiet", "w") + outcome()
    trial = trial_of(tmp_path, plan, y=(30, 1), w=(30, 0), z=(30, -0.6))
    trial.look(120)
    assert "control can go on" not in trial.page_one()
    worse = -trial.outcome("Later").analysis.effects["active"].estimate
    assert f"Later. Difference in means, active against placebo: −{worse:.2f}" in trial.page_one()


def test_a_crossing_out_of_turn_is_told(tmp_path):
    trial = trial_of(tmp_path, PLAN + outcome(), y=(30, 0), z=(30, 1))
    assert trial.look(120).json["hypotheses"]["Later"]["decision"] == "continue"
    assert "Later lies beyond its own boundary" in advice(trial)[1]
    assert "Later. Difference in means" in trial.page_one()


def test_a_row_has_the_figures_on_which_its_status_rests(tmp_path):
    trial = trial_of(tmp_path, TWO_SIDED + outcome(), y=(30, 0.6), z=(30, 0))
    first = trial.look(120).json
    trial.look(180)
    _, _, test, p_value, to_beat, _ = rows_of(trial)["Primary outcome"]
    assert test.startswith("Look 1")
    expected = 2 * stats.norm.sf([first["test"]["statistic"], first["boundary"]])
    assert [float(p_value), float(to_beat)] == pytest.approx(expected, rel=0.05)


def test_an_arm_is_rejected_on_its_own_statistic(tmp_path):
    trial = trial_of(tmp_path, PLAN + outcome(), y=(30, 0.55, 1.5), z=(30, 0, 0))
    trial.look(110), trial.look(220)
    assert "for low; crossing takes" in advice(trial)[1]
