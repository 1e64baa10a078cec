"""The cautions that a decision rests on how the missing outcomes were handled."""

import numpy as np
import pandas as pd
import pytest

from tests.unsigned import UnsignedTrial

PLAN = """
format = 1
trial = { id = "T", max_subjects = 400 }
subjects = { file = "subjects.csv", id = "id", entry = "entry", arm = "arm", control = "control" }
imputation = { count = 10 }
[visits]
file = "visits.csv"
id = "id"
date = "date"
visit = "visit"
schedule = { 1 = 10, 2 = 20 }
[monitoring]
alpha = 0.025
alternative = "greater"
looks = [0.5, 1]
boundary = "spending-pocock"
[analysis]
method = "gee"
formula = "y ~ arm * C(visit)"
correlation = "independence"
test_at = 2
better = "higher"
"""


def write_snapshot(snapshot, loses_the_best):
    """The active arm is better by 0.5, and loses either its best half or a half at random."""
    rng, n = np.random.default_rng(1), 300
    active = np.arange(n) % 2
    y = 0.5 * active[:, None] + rng.normal(size=(n, 1)) + rng.normal(0, 0.5, (n, 2))
    luck = rng.logistic(0, 0.5, n) + (y[:, 0] - 0.5) * loses_the_best
    seen = np.c_[np.ones(n, dtype=bool), (luck < 0) | (active == 0)]
    arm = np.where(active, "active", "control")
    subjects = pd.DataFrame({"id": range(n), "arm": arm, "entry": 0})
    subjects.to_csv(snapshot / "subjects.csv", index=False)
    owner, place = np.nonzero(seen)
    visits = pd.DataFrame({"id": owner, "visit": place + 1, "date": 10 * place + 10, "y": y[seen]})
    visits.to_csv(snapshot / "visits.csv", index=False)


@pytest.mark.parametrize("loses_the_best", [True, False])
def test_a_crossing_says_so_if_the_available_data_would_not_cross(loses_the_best, tmp_path, cli):
    trial = UnsignedTrial.with_plan(PLAN, tmp_path, cli)
    write_snapshot(trial.snapshot, loses_the_best)
    run = trial.look(25)
    assert run.json["decision"] == "reject"
    assert ("crossing-rests-on-imputation" in trial.findings()) == loses_the_best
    assert ("analysis of available data gives" in trial.page_one()) == loses_the_best


@pytest.mark.parametrize("by_variance", [False, True])
def test_few_imputations_do_not_set_the_fraction_or_else_page_one_warns(by_variance, tmp_path, cli):
    trial = UnsignedTrial.with_plan(PLAN, tmp_path, cli)
    write_snapshot(trial.snapshot, loses_the_best=False)
    if by_variance:
        trial.edit_plan("test_at = ", "max_information = 200\ntest_at = ")
    fraction = trial.look(25).json["information_fraction"]
    assert ("fraction-from-few-imputations" in trial.findings()) == by_variance
    if not by_variance:
        # Under independence, the variance is that of a difference between the means seen.
        visits = pd.read_csv(trial.snapshot / "visits.csv").query("visit == 2")
        seen = np.bincount(visits["id"] % 2)
        assert fraction == pytest.approx(4 / (1 / seen).sum() / 400)


@pytest.mark.parametrize("loses_the_worst", [True, False])
def test_futility_says_so_if_the_available_data_would_go_on(loses_the_worst, tmp_path, cli):
    """Mirrored, active is worse by 0.5, and loses its worst half or a half at random."""
    trial = UnsignedTrial.with_plan(PLAN, tmp_path, cli)
    trial.edit_plan("[monitoring]", "[monitoring]\nfutility = [-1.0]")
    write_snapshot(trial.snapshot, loses_the_worst)
    visits = trial.read("visits.csv")
    trial.write(visits.assign(y=-visits.y.astype(float)), "visits.csv")
    assert trial.look(25).json["decision"] == "futility"
    assert ("crossing-rests-on-imputation" in trial.findings()) == loses_the_worst
