"""A small two-arm trial whose outcomes, and how many of them are entered, a test can choose."""

import numpy as np
import pandas as pd

from tests.support import Trial

PLAN = """
format = 1
[trial]
id = "SMALL"
max_subjects = 200
[subjects]
file = "subjects.csv"
id = "id"
entry = "entry"
arm = "arm"
control = "placebo"
[analysis]
method = "lagged"
follow_up = 30
outcome = "y"
outcome_date = "y_day"
effect = "mean-difference"
estimator = "aipw1"
better = "higher"
[monitoring]
alpha = 0.025
alternative = "greater"
looks = [0.4, 0.7, 1.0]
boundary = "spending-pocock"
"""


def subjects(effect=0.0, entered=200, n=200):
    """One enters a day. The noise is alike in pairs, so the estimate is about the `effect`."""
    rng, active = np.random.default_rng(0), np.arange(n) % 2
    x = np.repeat(rng.normal(size=n // 2), 2)
    y = x + np.repeat(rng.normal(size=n // 2), 2) + rng.normal(0, 0.1, n) + effect * active
    frame = pd.DataFrame({"id": np.arange(n), "entry": np.arange(n), "x": x.round(3)})
    frame["arm"] = np.where(active, "active", "placebo")
    known = frame["id"] < entered
    return frame.assign(
        y=np.where(known, y.round(3), np.nan), y_day=(frame["entry"] + 30).where(known)
    )


def three_arms(trial, low=0.0, high=0.0, trend=0.0, open_to_high=lambda entry: True):
    """The noise is alike in threes, so each estimate is about its effect."""
    rng, entry = np.random.default_rng(0), np.arange(300)
    y = np.repeat(rng.normal(size=100), 3) + rng.normal(0, 0.1, 300) + trend * entry
    arms = np.array(["placebo", "low", "high"])[entry % 3]
    frame = pd.DataFrame({"id": entry, "entry": entry, "arm": arms, "y_day": entry + 30})
    frame["y"] = (y + np.array([0, low, high])[entry % 3]).round(3)
    trial.write(frame := frame[(arms != "high") | open_to_high(entry)])
    trial.edit_plan("max_subjects = 200", "max_subjects = 300")
    return frame


def small_trial(folder, cli, kind=Trial, **data):
    trial = kind.with_plan(PLAN, folder, cli)
    trial.write(subjects(**data))
    return trial
