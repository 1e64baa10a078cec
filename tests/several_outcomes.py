"""The small trial with further outcomes, whose noise cancels between the arms."""

import numpy as np
import pandas as pd

from tests.small_trial import PLAN
from tests.unsigned import UnsignedTrial

TWO_SIDED = PLAN.replace("alpha = 0.025", "alpha = 0.05").replace('"greater"', '"two-sided"')
CAUTIOUS = PLAN.replace("spending-pocock", "spending-obrien-fleming")


def outcome(name="Later", column="z", follow_up=30, keys="", *, tested=True):
    return f"""
[[secondary]]
name = "{name}"
tested = {str(tested).lower()}
method = "lagged"
effect = "mean-difference"
follow_up = {follow_up}
outcome = "{column}"
outcome_date = "{column}_day"
estimator = "aipw1"
better = "higher"
{keys}
"""


def participants(**columns):
    """One enters a day. Each column is given as its follow-up, and each active arm's effect."""
    _, *effects = next(iter(columns.values()))
    arms = ["placebo", "active"] if len(effects) == 1 else ["placebo", "low", "high"]
    entry, rng = np.arange(200), np.random.default_rng(0)
    arm = entry % len(arms)
    frame = pd.DataFrame({"id": entry, "entry": entry, "arm": np.array(arms)[arm]})
    for name, (follow_up, *effects) in columns.items():
        shared = rng.normal(size=len(entry) // len(arms) + 1)[entry // len(arms)]
        frame[name] = (shared + rng.normal(0, 0.1, len(entry)) + np.r_[0, effects][arm]).round(3)
        frame[f"{name}_day"] = entry + follow_up
    return frame


def trial_of(folder, plan, **columns):
    trial = UnsignedTrial.with_plan(plan, folder, None)
    trial.write(participants(**columns))
    return trial


def advice(trial):
    """The headline and the text of the latest look's."""
    callout = trial.report().sections[0].blocks[0]
    return callout.headline, callout.text
