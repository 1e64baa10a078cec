"""Small trials with a time to an event, as frames."""

import numpy as np
import pandas as pd

import interlook
from interlook.examples import DEMO
from tests.support import Trial

KEYS = {"cutoff": 1000, "control": "control", "event_date": "event", "last_contact": "seen"}
PLAN = """
format = 1
[trial]
id = "TTE"
max_subjects = 300
max_events = 200
enrolment = [0, 24]
[subjects]
file = "subjects.csv"
id = "id"
entry = "entry"
last_contact = "seen"
arm = "arm"
control = "control"
strata = "site"
[analysis]
method = "survival"
event_date = "event"
effect = "hazard-ratio"
better = "lower"
baseline = "x"
[monitoring]
alpha = 0.025
alternative = "less"
looks = [0.4, 0.7, 1]
boundary = "spending-obrien-fleming"
"""


def subjects(seed=0, n=300, ratios=(1.0,), sites=3, step=None):
    """Entry over 24 months, and a median of about 12 on control."""
    rng = np.random.default_rng(seed)
    arm, x, z = rng.integers(len(ratios) + 1, size=n), *rng.normal(size=(2, n))
    site, entry = rng.integers(sites, size=n), rng.uniform(0, 24, n).round(2)
    hazard = np.r_[1, ratios][arm] * np.exp(0.7 * x + 0.3 * z + 0.2 * (site % 3)) / 20
    time, stay = rng.exponential(1 / hazard), rng.exponential(100, n)
    time, stay = (step * np.ceil(each / step) if step else each.round(4) for each in (time, stay))
    names = np.array(["control", "active", "other"])
    return pd.DataFrame(
        {"id": np.arange(n), "arm": names[arm], "entry": entry, "x": x, "z": z, "site": site}
    ).assign(
        event=np.where(time <= stay, entry + time, np.nan), seen=entry + np.minimum(time, stay)
    )


def fit(frame, **changes):
    return interlook.survival(frame, **KEYS | changes)


def trial_of(frame, folder, cli, plan=PLAN, kind=Trial):
    trial = kind.with_plan(plan, folder, cli)
    trial.write(frame)
    return trial


def udca_in_steps(step):
    """With everyone entering at 0, and times rounded up."""
    dates = ["randomised", "last_contact", "failure"]
    frame = pd.read_csv(DEMO.snapshot / "subjects.csv", parse_dates=dates)
    end = frame["failure"].fillna(frame["last_contact"].clip(upper=pd.Timestamp("1993-06-30")))
    time = step * np.ceil((end - frame["randomised"]).dt.days / step)
    event = time.where(frame["failure"].notna())
    return frame.assign(id=frame["patient"], entry=0, seen=time, event=event)
