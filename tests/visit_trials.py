"""Small trials with a score at three visits, as frames."""

import numpy as np
import pandas as pd

import interlook
from tests.support import Trial

SCHEDULE = {1: 30, 2: 60, 3: 90}
KEYS = {"cutoff": 1000, "control": "control", "visit": "visit", "schedule": SCHEDULE, "test_at": 3}
KEYS |= {"formula": "y ~ arm * C(visit) + x * C(visit)"}
STRATEGIES = ["jump-to-reference", "copy-reference", "copy-increments"]
PLAN = """
format = 1
[trial]
id = "VISITS"
max_subjects = 180
[subjects]
file = "subjects.csv"
id = "id"
entry = "entry"
arm = "arm"
control = "control"
[visits]
file = "visits.csv"
id = "id"
date = "date"
visit = "visit"
schedule = { 1 = 30, 2 = 60, 3 = 90 }
[analysis]
method = "mmrm"
formula = "y ~ arm * C(visit) + x * C(visit)"
test_at = 3
better = "lower"
[monitoring]
alpha = 0.025
alternative = "less"
looks = [0.5, 1]
boundary = "spending-obrien-fleming"
"""


def tables(seed=0, n=180, effects=(0.0,), leaving=0.12):
    """One enters a day. An effect grows to its size at the last visit, and high scorers leave."""
    rng, arm = np.random.default_rng(seed), np.arange(n) % (len(effects) + 1)
    x, growth = rng.normal(size=n), np.array([1, 2, 3]) / 3
    y = (x + rng.normal(size=n))[:, None] + rng.normal(size=(n, 3)) * [0.5, 0.7, 0.9]
    y += np.outer(np.r_[0, effects][arm], growth)
    leaves = rng.random((n, 3)) < leaving * np.c_[np.full(n, 0.3), 2 * (y[:, :2] > 0)]
    owner, visit = np.nonzero(leaves.cumsum(axis=1) == 0)
    names = np.array(["control", "active", "other"])
    subjects = pd.DataFrame({"id": range(n), "entry": range(n), "arm": names[arm], "x": x})
    columns = {"id": owner, "visit": visit + 1, "date": owner + 30 * (visit + 1)}
    return subjects, pd.DataFrame(columns | {"y": y[owner, visit]})


def fit(subjects, visits, **changes):
    return interlook.mmrm(subjects, visits, **KEYS | changes)


def trial_of(subjects, visits, folder, cli, plan=PLAN, kind=Trial):
    trial = kind.with_plan(plan, folder, cli)
    trial.write(subjects)
    trial.write(visits, "visits.csv")
    return trial
