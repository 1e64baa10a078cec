"""Participants who were randomised, and whom `subjects.keep` leaves out."""

import re

import numpy as np
import pytest
from scipy import stats

from benchmarks.validation import conduct
from tests.small_trial import PLAN, subjects
from tests.unsigned import UnsignedTrial

CODE = "randomised-left-out"
KEEPING = PLAN.replace('control = "placebo"', 'control = "placebo"\nkeep = { dosed = "Y" }')
JOINED = (
    'join = [{ file = "arms.csv", id = "id" }]\nrecode.arm = { placebo = ["P"], active = ["A"] }'
)


def trial_without(folder, ids, plan=KEEPING):
    """Odd ids are on active."""
    trial = UnsignedTrial.with_plan(plan, folder, None)
    trial.write(subjects().assign(dosed=np.where(np.isin(range(200), ids), "N", "Y")))
    return trial


def row_of(trial):
    checks = trial.outcome("Primary outcome").analysis.assumptions
    return next((check for check in checks if check.code == CODE), None)


@pytest.mark.parametrize("is_joined", [False, True])
def test_unequal_exclusions_by_the_cutoff_are_warned_of(tmp_path, is_joined):
    plan = KEEPING.replace("[analysis]", f"{JOINED}\n[analysis]") if is_joined else KEEPING
    trial = trial_without(tmp_path, [0, *range(1, 30, 2), 150, 151], plan)
    if is_joined:
        frame = trial.read()
        trial.write(frame[["id"]].assign(arm=frame.arm.str[0].str.upper()), "arms.csv")
        trial.write(frame.drop(columns="arm"))
    assert trial.look(119).code == 0
    assert "1 of 60 on placebo and 15 of 60 on active" in trial.page_one()
    assert "intention to treat)" not in trial.text()
    assert "Some of those left out were randomised: 1 of 60 on placebo" in trial.text()
    assert "15 of 60" not in trial.text(side="open")
    assert "15 of 60" not in trial.taken[0].data.record.model_dump_json()


def test_equal_exclusions_have_a_row_and_no_warning(tmp_path):
    trial = trial_without(tmp_path, [*range(8), 9, 11, 13])
    trial.look(119)
    p_value = float(re.search(r"p = ([\d.]+)", row_of(trial).found)[1])
    assert p_value == pytest.approx(stats.chi2_contingency([[4, 56], [7, 53]]).pvalue, abs=0.005)
    assert row_of(trial).verdict == "consistent"
    assert CODE not in trial.findings()


def test_screen_failures_and_another_comparisons_arm_are_no_exclusions(tmp_path):
    trial = trial_without(tmp_path, range(1, 40, 2))
    frame = trial.read()
    frame.loc[1:20:2, "entry"], frame.loc[21:39:2, "arm"] = "", "other"
    trial.write(frame)
    trial.look(119)
    assert row_of(trial) is None
    assert "(intention to treat)" in trial.text()


def test_a_mask_holds_for_those_left_out(tmp_path):
    trial = trial_without(tmp_path, range(1, 30, 2), KEEPING + "[report]\nmask_arms = true")
    trial.look(119)
    assert re.search(r"\d+ of 60 on A and \d+ of 60 on B", trial.findings()[CODE].text)
    assert "placebo" not in trial.text()


def test_a_smart_counts_them_by_the_first_treatment():
    snapshot = conduct.SkewedSmart(shape=100)(np.random.default_rng(0))
    frame, tables = snapshot.subjects, snapshot.tables
    frame["dosed"] = np.where((frame["first"] == "A") & (frame["id"] < 60), "N", "Y")
    tables["subjects"] = tables["subjects"] | {"keep": {"dosed": "Y"}}
    assert CODE in conduct.looked_at(snapshot)[1]
