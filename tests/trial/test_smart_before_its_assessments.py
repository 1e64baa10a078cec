"""A SMART in which some outcomes come within two months, and the others after a year."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import interlook
from tests.unsigned import UnsignedTrial

PLAN = """
format = 1
[trial]
id = "EARLY"
max_subjects = 600
[subjects]
file = "subjects.csv"
id = "id"
entry = "entry"
[analysis]
method = "smart"
outcome = "y"
outcome_date = "y_day"
control_value = 0
stages = [{ treatment = "first" }, { treatment = "second", date = "switched" }]
regimes = { AC = ["A", "C"] }
[monitoring]
alpha = 0.025
alternative = "greater"
looks = [0.2, 1]
boundary = "spending-obrien-fleming"
futility = 0.1
"""


DATED = PLAN.replace('entry = "entry"', 'entry = "entry"\nlast_contact = "seen"')


def subjects(early=0.3):
    """Nobody drops out. The mean is 0, but that of the early outcomes is 2."""
    rng, n = np.random.default_rng(0), 600
    entry, is_early = np.arange(n) // 2, rng.random(n) < early
    frame = pd.DataFrame({"id": range(n), "entry": entry, "first": "A", "switched": entry + 20})
    frame["second"] = "C"
    frame["y"] = rng.normal(np.where(is_early, 2, -2 * early / (1 - early)))
    frame["y_day"] = entry + np.where(is_early, rng.integers(25, 60, n), 365)
    return frame


def trial_of(frame, folder, plan=PLAN):
    trial = UnsignedTrial.with_plan(plan, folder, None)
    trial.write(frame)
    return trial


def test_a_look_is_refused_until_the_assessments_begin(tmp_path):
    trial = trial_of(subjects(), tmp_path)
    assert "may be on a course that takes longer" in trial.look(300).err
    assert trial.look(372).code == 0
    # Those who await the assessment are not forecast to be lost.
    assert trial.taken[-1].result.record.primary.hypothesis.guidance.reachable is None
    assert "smart-outcomes-may-be-early" not in trial.findings()


@pytest.mark.parametrize(
    ("frame", "plan"),
    [
        (subjects(early=0.7), PLAN),
        (subjects().assign(seen=lambda t: t.y_day.where(t.y_day <= 300, t.switched)), DATED),
    ],
    ids=["most outcomes are early", "the others were last seen at their switch"],
)
def test_page_one_says_that_the_outcomes_may_all_be_early_ones(frame, plan, tmp_path):
    trial = trial_of(frame, tmp_path, plan)
    assert trial.look(300).code == 0
    assert "only early outcomes" in trial.page_one()


def test_a_trial_that_loses_most_can_finish_by_the_refusals_advice(tmp_path):
    frame = subjects().assign(y_day=lambda t: t.entry + 60, y=lambda t: t.y - t.y.mean())
    is_lost = (frame.entry > 80) & (frame.id % 5 > 0)
    frame["seen"] = frame.y_day.mask(is_lost, frame.switched)
    frame.loc[is_lost, ["y", "y_day"]] = np.nan
    trial = trial_of(frame, tmp_path, PLAN.replace("futility = 0.1", ""))
    assert trial.look(140).code == 0
    assert "subjects.last_contact" in trial.look(400, "--final").err
    trial.plan.write_text(DATED.replace("futility = 0.1", ""))
    assert trial.look(400, "--final", "--amend", "Last contacts").code == 0
    keys = tomllib.loads(PLAN)["analysis"]
    del keys["method"]
    with pytest.raises(interlook.DataError, match="takes longer"):
        interlook.smart(frame, cutoff=400, **keys)
    result = interlook.smart(frame, cutoff=400, last_contact="seen", **keys)
    assert result.table["estimate"].to_numpy() == pytest.approx(frame.y.mean())
