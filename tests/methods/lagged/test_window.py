"""Who stands for a participant without an outcome."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.duration.survfunc import SurvfuncRight

import interlook

DAYS = {
    "even": lambda rng, n: rng.integers(77, 92, n),
    "peaked": lambda rng, n: rng.triangular(77, 84, 91, n).round(),
    "one day": lambda rng, n: np.full(n, 84),
    "around the end": lambda rng, n: rng.integers(84, 99, n),
    "long before the end": lambda rng, n: rng.integers(53, 68, n),
}


def assessed(rng, n, days="even", deaths=0.0, missed=(0.15, 0.15)):
    """Survivors score about 50, and a death 0 on any day. `full` has the missed scores too."""
    arm, dies = np.arange(n) % 2, rng.random(n) < deaths
    entry, full = rng.integers(0, 360, n), np.where(dies, 0, rng.normal(50, 10, n).round())
    known = entry + np.where(dies, rng.integers(1, 92, n), DAYS[days](rng, n))
    frame = pd.DataFrame({"entry": entry, "y": full, "known": known})
    frame.loc[~dies & (rng.random(n) < np.take(missed, arm)), ["y", "known"]] = np.nan
    return frame.assign(id=frame.index, arm=np.where(arm, "active", "control"), full=full)


def analysed(subjects, cutoff=500, **keys):
    outcome = {"outcome": "y", "outcome_date": "known", "effect": "mean-difference"}
    return interlook.lagged(
        subjects, cutoff=cutoff, control="control", follow_up=91, **outcome | keys
    )


def difference(subjects, column):
    means = subjects.groupby("arm")[column].mean()
    return means["active"] - means["control"]


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.sampled_from(["even", "one day", "around the end"]))
def test_everyone_assessed_stands_for_those_who_missed_the_visit(seed, days):
    subjects = assessed(np.random.default_rng(seed), 300, days)
    found = analysed(subjects).table.loc[("aipw2", "active"), "estimate"]
    assert found == pytest.approx(difference(subjects, "y"), abs=0.1)


@pytest.mark.parametrize("days", DAYS)
def test_no_precision_is_lost_to_the_window(days):
    subjects = assessed(np.random.default_rng(1), 600, days)
    variance = subjects.groupby("arm")["y"].sem().pow(2).sum()
    result = analysed(subjects, small_sample=False)
    assert result.table.loc[("aipw2", "active"), "se"] ** 2 == pytest.approx(variance, rel=0.02)


@pytest.mark.parametrize("cutoff", [300, 500])
@pytest.mark.parametrize("deaths", [0.3, 0.7])
def test_deaths_stand_for_nobody_who_missed_the_visit(deaths, cutoff):
    """If the deaths within the window stood for them, the estimate would be too low."""
    subjects = assessed(np.random.default_rng(2), 60_000, deaths=deaths, missed=(0.0, 0.4))
    table = analysed(subjects, cutoff).table.xs("active", level="name")["estimate"]
    enrolled = subjects[subjects["entry"] <= cutoff]
    assert table["aipw2"] == pytest.approx(difference(enrolled, "full"), abs=0.25)
    completers = enrolled[enrolled["entry"] <= cutoff - 91]
    assert table["complete"] == pytest.approx(difference(completers, "full"), abs=0.25)


def test_an_event_found_both_early_and_at_the_visit_stands_for_others_at_the_visit():
    subjects = assessed(np.random.default_rng(3), 40_000, deaths=0.3, missed=(0.0, 0.3))
    subjects = subjects.assign(full=subjects["full"] < 45, y=(subjects["y"] < 45) * 1.0)
    subjects["y"] = subjects["y"].where(subjects["known"].notna())
    found = analysed(subjects, effect="risk-difference").table.loc[("aipw2", "active"), "estimate"]
    assert found == pytest.approx(difference(subjects, "full"), abs=0.006)


def test_a_handful_who_carry_the_weight_are_pointed_out():
    subjects = assessed(np.random.default_rng(4), 300, "one day", missed=(0, 0))
    subjects["known"] = subjects["entry"] + np.where(subjects["id"] < 4, 91, subjects["id"] % 40)
    subjects.loc[subjects["id"] >= 4, "y"] = 0  # Deaths, which cannot stand for the missing.
    assert not any("handful" in warning for warning in analysed(subjects).warnings)
    subjects.loc[subjects["id"] >= 240, ["y", "known"]] = np.nan
    assert sum("handful" in warning for warning in analysed(subjects).warnings) == 2


def test_the_completers_risk_is_kaplan_and_meiers():
    rng = np.random.default_rng(5)
    event, lost = rng.exponential(220, 400), rng.exponential(70, 400)
    subjects = pd.DataFrame(
        {"id": range(400), "entry": 0, "arm": ["control", "active"] * 200, "last": lost}
    ).assign(event=np.where(event < lost, event, np.nan))
    keys = {"outcome": None, "outcome_date": None, "event_date": "event", "last_contact": "last"}
    table = analysed(subjects, effect="risk-ratio", **keys).table
    curves = (SurvfuncRight(np.minimum(event, lost)[k::2], (event < lost)[k::2]) for k in (0, 1))
    control, active = (1 - each.surv_prob[each.surv_times <= 91][-1] for each in curves)
    assert table.loc[("complete", "active"), "estimate"] == pytest.approx(np.log(active / control))


@pytest.mark.parametrize("missed", [0.0, 0.2])
def test_those_still_within_the_window_are_not_taken_to_have_missed_it(missed):
    """On the active arm, a high score is assessed later than a low one."""
    rng = np.random.default_rng(6)
    subjects = assessed(rng, 60_000, missed=(missed, missed))
    is_late = np.where(subjects["arm"] == "active", subjects["full"] > 50, subjects["id"] % 4 < 2)
    day = rng.integers(61, 76, len(subjects)) + 16 * is_late
    subjects["known"] = (subjects["entry"] + day).where(subjects["y"].notna())
    found = analysed(subjects, 130).table.loc[("aipw2", "active")]
    assert abs(found["estimate"]) < 2.5 * found["se"]


def welch(subjects):
    by_arm = subjects.groupby("arm")["y"]
    return difference(subjects, "y"), by_arm.sem().pow(2).sum() ** 0.5


@pytest.mark.parametrize(
    ("follow_up", "lags"),
    [
        (0, [0]),
        (1, [0]),
        (1, [0] * 49 + [1]),
        (1, [0, 0, 0, 1]),
        (90, [2] * 49 + [90]),
        (90, range(12)),
    ],
)
def test_outcomes_that_are_assessed_early_all_stand_for_the_missing(follow_up, lags):
    subjects = assessed(np.random.default_rng(5), 200)
    subjects["known"] = subjects["entry"] + np.resize(np.repeat(lags, 2), 200) + 0 * subjects["y"]
    keys = {"outcome": "y", "outcome_date": "known", "effect": "mean-difference"}
    found = interlook.lagged(subjects, cutoff=500, control="control", follow_up=follow_up, **keys)
    estimate, se = found.table.loc[("aipw2", "active"), ["estimate", "se"]]
    assert estimate == pytest.approx(welch(subjects)[0])
    assert se == pytest.approx(welch(subjects)[1], rel=0.02)


def test_deaths_alone_do_not_stand_for_survivors_whose_outcomes_are_not_entered():
    subjects = assessed(np.random.default_rng(6), 200, deaths=0.7, missed=(1, 1))
    subjects["known"] = subjects["entry"] + (subjects["known"] - subjects["entry"]) // 3
    with pytest.raises(interlook.DataError, match="nobody can stand for"):
        analysed(subjects.assign(y=1 - subjects["y"]), effect="risk-difference")
