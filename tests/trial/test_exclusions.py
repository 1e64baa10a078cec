"""Participants who were randomised, and whom `subjects.keep` leaves out."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.validation import conduct
from interlook.analyses import first_look
from interlook.trial.exclusions import p_value_of_equal_shares
from tests.small_trial import PLAN, subjects, three_arms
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
    frame.loc[1:20:2, ["entry", "arm"]], frame.loc[21:39:2, "arm"] = "", "other"
    trial.write(frame)
    trial.look(119)
    assert row_of(trial) is None
    assert "(intention to treat)" in trial.text()


def test_the_undosed_count_where_the_entry_is_the_first_dose(tmp_path):
    trial = trial_without(tmp_path, range(1, 30, 2))
    frame = trial.read()
    trial.write(frame.assign(entry=frame.entry.where(frame.dosed == "Y", "")))
    trial.look(119)
    assert "0 of 60 on placebo and 15 of 60 on active" in trial.findings()[CODE].text
    assert "Of them, 15 have an arm but no entry" in trial.findings()[CODE].text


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


def with_keys(keys):
    return PLAN.replace('control = "placebo"', f'control = "placebo"\n{keys}')


POOLED = 'recode.arm = { active = ["low", "high"] }\nkeep = { arm = ["placebo", "high"]'
LATE = 'derive = { late = "entry >= 60" }\nkeep = { late = 1'


@pytest.mark.parametrize("keep", [POOLED, LATE])
@pytest.mark.parametrize("undosed", [False, True])
def test_a_keep_on_the_arm_or_the_entry_chooses_the_comparison(tmp_path, keep, undosed):
    """Before day 60 the active arm is a low dose, which this plan does not compare."""
    plan = with_keys('controls = "all"\n' + keep + (', dosed = "Y" }' if undosed else " }"))
    trial = trial_without(tmp_path, [1, 101], plan)
    frame = trial.read()
    frame.loc[1:59:2, "arm"] = "low"
    trial.write(frame.replace("active", "high"))
    assert trial.look(180).code == 0
    found = trial.taken[0].data.exclusions
    assert (found.count if found else 0) == undosed
    assert CODE not in trial.findings()


@pytest.mark.parametrize("opens", [100, 300])
def test_with_concurrent_controls_an_arm_counts_only_while_it_is_compared(tmp_path, opens):
    keys = 'arms = ["placebo", "low", "high"]\ncontrols = "concurrent"\nkeep = { open = 1 }'
    trial = UnsignedTrial.with_plan(with_keys(keys), tmp_path, None)
    frame = three_arms(trial)
    is_out = ((frame.arm == "high") & (frame.entry < opens)) | frame.id.isin([4, 152])
    trial.write(frame.assign(open=1 - is_out))
    assert trial.look(220).code == 0
    high = {"high": 1} if opens == 100 else {}
    assert trial.taken[0].data.exclusions.left_out == {"placebo": 0, "low": 1} | high


@pytest.mark.parametrize("first_arm", ["", "Screen Failure"])
def test_someone_screened_twice_counts_by_the_row_that_was_randomised(tmp_path, first_arm):
    trial = trial_without(
        tmp_path, [1, 3], KEEPING.replace("[analysis]", '[analysis]\nbaseline = "x"')
    )
    frame = trial.read()
    screened = frame.iloc[:4].assign(arm=first_arm, entry="", dosed="N")
    trial.write(pd.concat([screened, frame]))
    trial.look(119)
    assert trial.taken[0].data.exclusions.left_out == {"placebo": 0, "active": 2}


def test_two_files_may_call_a_screen_failures_arm_differently(tmp_path):
    join = 'join = [{ file = "arms.csv", id = "id" }]\n[analysis]'
    trial = trial_without(tmp_path, [1], KEEPING.replace("[analysis]", join))
    frame = trial.read()
    frame.loc[1, "arm"] = "Screen Failure"
    trial.write(frame)
    trial.write(frame[["id", "arm"]].replace("Screen Failure", "Not Assigned"), "arms.csv")
    trial.look(119)
    assert row_of(trial) is None
    assert "(intention to treat)" in trial.text()


def test_a_long_export_is_counted_although_only_keep_settles_a_covariate():
    """Three on active have no first visit, whose row the plan takes for the participant's."""
    tables, frame, visits = conduct.ExitVisits((0, 0))(np.random.default_rng(0))
    export = visits.merge(frame).assign(x=lambda rows: rows.x + rows.visit)
    absent = frame.id[frame.arm == "active"][:3]
    export = export[~(export.id.isin(absent) & (export.visit == 1))]
    file = conduct.TWO_ARMS["file"]
    plan = {
        "format": 1,
        "trial": {"id": "LONG", "max_subjects": conduct.N},
        "subjects": conduct.TWO_ARMS | {"keep": {"visit": 1}, "derive": {"first": "x"}},
        "visits": tables["visits"] | {"file": file},
        "analysis": tables["analysis"] | {"formula": "y ~ arm * C(visit) + first"},
        "monitoring": {"alpha": 0.05, "looks": [1.0], "boundary": "spending-pocock"},
    }
    _, data, *_ = first_look(plan, {file: export}, conduct.CUTOFF, final=True)
    assert data.exclusions.left_out == {"control": 0, "active": 3}


def test_a_few_left_out_of_one_of_three_arms_are_no_sign():
    """All three fall in one arm in a ninth of sound trials."""
    assert p_value_of_equal_shares(np.array([[3, 97], [0, 100], [0, 100]])) > 1 / 9
    assert p_value_of_equal_shares(np.array([[12, 88], [2, 98], [2, 98]])) < 0.01
