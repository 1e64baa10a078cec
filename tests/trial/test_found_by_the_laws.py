"""The smallest cases of the faults that the random trials of tests/laws have found."""

import numpy as np
import pandas as pd
import pytest

import interlook
from interlook.schemas.plan.visits import Visits
from interlook.schemas.stored.estimates import Comparison
from tests.small_trial import PLAN, three_arms

WEEK = 7


def two_arms(count=120):
    """Times are whole days, and the outcome is due after 60."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"id": range(count), "entry": np.arange(count) // 4 * 5})
    frame["arm"], frame["x"] = rng.choice(["a", "b"], count), rng.normal(size=count)
    frame["y"] = 0.6 * frame.x + rng.normal(size=count) + (frame.arm == "b")
    frame["level"] = np.digitize(frame.y, [-0.3, 0.5, 1.2])
    frame["seen"] = frame.entry + 60
    frame["event"] = frame.entry + rng.choice([20, 40, 59, 60, 90], count)
    return frame


@pytest.mark.parametrize("days", [60, 59], ids=["rounded down", "rounded up"])
@pytest.mark.parametrize(
    ("function", "key", "effect"),
    [("lagged", "follow_up", "risk-difference"), ("survival", "horizon", "restricted-mean")],
)
def test_a_time_at_the_end_of_follow_up_stays_there_in_weeks(function, key, effect, days):
    def statistic(unit):
        frame = two_arms()
        frame[["entry", "event"]] /= unit
        keys = {"event_date": "event", "effect": effect, "baseline": "x", key: days / unit}
        return getattr(interlook, function)(frame, cutoff=130 / unit, control="a", **keys).statistic

    assert statistic(WEEK) == pytest.approx(statistic(1))


@pytest.mark.parametrize("windows", ["nearest", {"1": [0, 40 / WEEK], "2": [40 / WEEK, 10]}])
def test_a_schedule_in_weeks_is_rounded_as_the_times_since_entry_are(windows):
    schedule = {"1": 20 / WEEK, "2": 60 / WEEK}
    visits = Visits(
        file="v.csv", id="id", date="day", schedule=schedule, windows=windows, visit="v"
    )
    assert visits.planned["2"] == np.round(60 / WEEK, 9)
    assert visits.window_ends["1"][1] == np.round(40 / WEEK, 9)


@pytest.mark.parametrize("small_sample", [True, False])
@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize(
    "keys",
    [
        {"effect": "proportional-odds", "outcome": "level", "levels": [3, 2, 1, 0]},
        {"effect": "mean-difference", "outcome": "y"},
        {"effect": "risk-ratio", "outcome": "level", "event": [2, 3]},
    ],
    ids=["ordinal", "continuous", "binary"],
)
def test_a_mask_changes_no_information(keys, conditional, small_sample, monkeypatch):
    """A full mask draws the reference arm at random. Here that is the active one."""
    monkeypatch.setattr(
        "interlook.snapshot.mask.shuffled", lambda arms, _: sorted(arms, reverse=True)
    )
    keys = keys | {"method": "lagged", "follow_up": 60, "outcome_date": "seen", "baseline": "x"}
    plan = {
        "format": 1,
        "trial": {"id": "T", "max_subjects": 120},
        "subjects": {"file": "s.csv", "id": "id", "entry": "entry", "arm": "arm", "control": "a"},
        "analysis": keys | {"conditional": conditional, "small_sample": small_sample},
        "monitoring": {"alpha": 0.05, "looks": [0.5, 1], "boundary": "spending-pocock"},
    }
    masked, plain = (
        interlook.analyse(plan | {"report": {"mask_arms": mask}}, {"s.csv": two_arms()}, cutoff=130)
        for mask in (True, False)
    )
    masked, plain = masked["Primary outcome"], plain["Primary outcome"]
    assert masked.statistic == pytest.approx(-plain.statistic)
    assert list(masked.table.effective_n) == pytest.approx(list(plain.table.effective_n))


def test_an_outcome_that_alpha_cannot_reach_shows_its_furthest_arm(small_unsigned):
    trial = small_unsigned
    three_arms(trial, low=-0.5, high=0.3)
    twin = 'name = "Twin"\ntested = true\n' + PLAN.split("[analysis]")[1].split("[monitoring]")[0]
    trial.edit_plan("looks =", "futility = [0, 0]\nbinding = true\nlooks =")
    trial.plan.write_text(f"{trial.plan.read_text()}[[secondary]]\n{twin}")
    trial.look(150)
    trial.look(200, "--drop", "low")
    primary, twin = trial.look(250, "--restore", "low").json["hypotheses"].values()
    assert (twin["decision"], twin["alpha"]) == ("not-rejected", 0)
    assert twin["statistic"] == primary["statistic"] > 0


def test_a_restored_arm_reopens_a_later_outcome_that_has_shown_harm(small_unsigned):
    trial = small_unsigned
    frame = three_arms(trial, low=0.1, high=0.1)
    trial.write(frame.assign(u=frame.y - 2 * (frame.arm == "high")))
    keys = PLAN.split("[analysis]")[1].split("[monitoring]")[0].replace('"y"', '"u"')
    keys += 'name = "U"\ntested = true\nmonitoring.harm = "spending-pocock"\n'
    trial.plan.write_text(f"{trial.plan.read_text()}[[secondary]]\n{keys}")
    trial.look(150, "--drop", "low")
    trial.look(180)
    barred = trial.outcome("U").hypothesis
    assert barred.comparisons["high"] == Comparison(
        decision="harm", decided_at=1, efficacy="not-rejected"
    )
    assert (barred.decision, barred.decided_at) == ("harm", 1)
    trial.look(210, "--restore", "low")
    reopened = trial.outcome("U").hypothesis
    assert reopened.comparisons["high"] == Comparison(decision="harm")
    assert not reopened.is_terminal


@pytest.mark.parametrize("flags", [["--overrun"], ["--go-on", "More safety data"]])
def test_following_a_stop_after_only_a_review_is_refused_with_advice(small_unsigned, flags):
    small_unsigned.look(100, "--no-test")
    assert "Leave out --go-on and --overrun" in small_unsigned.look(120, *flags).err


def test_a_chosen_final_analysis_is_cautioned_while_any_arm_is_open(small_unsigned):
    trial = small_unsigned
    three_arms(trial, high=2)
    assert trial.look(150).json["crossed"] == ["high"]
    trial.look(200, "--final-for", "Primary outcome")
    assert "final-by-choice" in trial.findings()
