"""The checks and allowances of each method, where they meet strata and concurrent controls."""

import numpy as np
import pytest

from tests import small_trial, survival_trials, visit_trials
from tests.unsigned import UnsignedTrial


def test_a_restricted_mean_leaves_out_a_stratum_that_has_one_arm():
    frame = survival_trials.subjects()
    frame = frame[(frame["site"] > 0) | (frame["arm"] == "control")]
    keys = {"effect": "restricted-mean", "horizon": 12, "strata": "site"}
    everyone = survival_trials.fit(frame, **keys)
    comparable = survival_trials.fit(frame[frame["site"] > 0], **keys)
    assert everyone.statistic == pytest.approx(comparable.statistic, abs=0.1)
    assert everyone.table["se"].tolist() == pytest.approx(comparable.table["se"].tolist(), rel=0.05)
    assert (everyone.influence == 0).all(axis=1).sum() == (frame["site"] == 0).sum()


def test_concurrent_controls_keep_the_warning_that_visits_are_still_to_come(tmp_path):
    subjects, visits = visit_trials.tables(effects=(0, 0), leaving=0)
    subjects = subjects[(subjects["arm"] != "other") | (subjects["entry"] > 60)]
    plan = visit_trials.PLAN.replace('"mmrm"', '"gee"') + 'covariance = "proportional"\n'
    plan = plan.replace("[visits]", 'controls = "concurrent"\n[visits]')
    visits = visits[np.isin(visits["id"], subjects["id"])]
    trial = visit_trials.trial_of(subjects, visits, tmp_path, None, plan, UnsignedTrial)
    assert trial.look(170).code == 0
    assert {"concurrent-controls", "visits-still-to-come"} <= trial.findings().keys()


def test_a_review_is_taken_before_an_arm_or_its_controls_have_anyone(tmp_path):
    trial = small_trial.small_trial(tmp_path, None, UnsignedTrial)
    frame = small_trial.three_arms(trial)
    trial.write(frame[frame["id"] > 1].assign(site=lambda rows: rows["id"] % 2))
    keys = 'strata = "site"\ncontrols = "concurrent"\narms = ["placebo", "low", "high"]\n'
    trial.edit_plan("[analysis]", f"{keys}[analysis]")
    assert trial.look(2, "--no-test").code == 0
    assert "no-estimate" in trial.findings()
