"""A SMART in which some outcomes come within two months, and the others after a year."""

import numpy as np
import pandas as pd
import pytest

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


@pytest.fixture
def trial(tmp_path):
    """Nobody drops out. The mean is 0, but that of the early outcomes is 2."""
    rng, n = np.random.default_rng(0), 600
    entry, is_early = np.arange(n) // 2, rng.random(n) < 0.3
    frame = pd.DataFrame({"id": range(n), "entry": entry, "first": "A", "switched": entry + 20})
    frame["second"] = "C"
    frame["y"] = rng.normal(np.where(is_early, 2, -6 / 7))
    frame["y_day"] = entry + np.where(is_early, rng.integers(25, 60, n), 365)
    trial = UnsignedTrial.with_plan(PLAN, tmp_path, None)
    trial.write(frame)
    return trial


def test_those_who_await_the_assessment_are_not_forecast_to_be_lost(trial):
    assert trial.look(372).code == 0
    assert trial.taken[-1].result.record.primary.hypothesis.guidance.reachable is None


def test_page_one_says_that_the_outcomes_may_all_be_early_ones(trial):
    assert trial.look(300).code == 0
    assert "only early outcomes" in trial.page_one()
