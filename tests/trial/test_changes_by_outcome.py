"""Every outcome's data are compared with those of the last look."""

import json

import numpy as np
import pandas as pd
import pytest

from interlook.tasks import last_seen
from tests.small_trial import subjects
from tests.unsigned import unverified_archive

PRIMARY = "Primary outcome"
SURVIVAL = 'method = "survival"\nevent_date = "died"\neffect = "hazard-ratio"'
TWIN = """method = "lagged"
follow_up = 30
outcome = "y"
outcome_date = "y_day"
effect = "mean-difference"
"""
SCORE = """method = "mmrm"
formula = "score ~ arm * C(k) + rater + site"
test_at = 2
visits = { file = "v.csv", id = "id", date = "day", visit = "k", schedule = { 1 = 10, 2 = 20 } }
"""


@pytest.fixture
def trial(small_unsigned):
    frame, rng = subjects(), np.random.default_rng(1)
    frame["died"] = (frame["entry"] + 5 + frame["id"] % 37).where(frame["id"] % 3 == 0)
    frame["site"] = rng.choice(["North", "South"], 200)
    visits = frame[["id", "entry"]].merge(pd.DataFrame({"k": [1, 2]}), how="cross")
    visits["day"], visits["score"] = visits["entry"] + 10 * visits["k"], rng.integers(0, 9, 400)
    visits["rater"] = rng.choice(["Nurse", "Doctor"], 400)
    small_unsigned.write(frame), small_unsigned.write(visits.drop(columns="entry"), "v.csv")
    return small_unsigned


def add(trial, name, keys, tested=False):
    trial.add_to_plan(f'[[secondary]]\nname = "{name}"\ntested = {str(tested).lower()}\n{keys}')


def change(trial, who, file="subjects.csv", **values):
    frame = trial.read(file)
    frame.loc[frame["id"] == str(who), list(values)] = list(values.values())
    trial.write(frame, file)


def since_last_look(trial):
    return json.loads((trial.looks[-1] / "closed/validation.json").read_bytes())["since_last_look"]


def listed(trial):
    keys = ("id", "column", "was", "now", "outcomes")
    return [tuple(each[key] for key in keys) for each in since_last_look(trial)["values"]]


def findings(trial):
    found = trial.taken[-1].result.record.findings
    return {each.outcome: each for each in found if each.code == "values-changed"}


@pytest.mark.parametrize("tested", [True, False])
def test_a_death_that_vanishes_is_listed_and_its_outcome_named(trial, tested):
    add(trial, "Overall survival", SURVIVAL, tested)
    add(trial, "Twin", TWIN)
    trial.look(110)
    change(trial, 3, died="")
    warnings = trial.look(150).json["warnings"]
    assert listed(trial) == [("3", "died", "11", None, ["Overall survival"])]
    assert any("last look: 1. They concern “Overall survival” (1)." in text for text in warnings)
    assert set(findings(trial)) == {None, "Overall survival"}
    assert "3 died 11 not known Overall survival" in trial.text()
    assert "Overall survival" not in trial.text(side="open")
    assert trial.differences() == []


def test_a_shared_value_is_listed_once_and_a_twin_has_the_same_finding(trial):
    add(trial, "Twin", TWIN)
    change(trial, 4, y="1")
    trial.look(110)
    change(trial, 4, y="2")
    trial.look(150)
    assert listed(trial) == [("4", "y", "1", "2", [PRIMARY, "Twin"])]
    whole, twin = findings(trial)[None], findings(trial)["Twin"]
    assert (twin.text, twin.participants) == (whole.text, ("4",))
    assert "1. They concern the primary outcome (1) and “Twin” (1)." in whole.text


def test_an_outcomes_own_visits_are_compared(trial):
    add(trial, "Score", SCORE)
    change(trial, 5, "v.csv", score="1")
    trial.look(110)
    change(trial, 5, "v.csv", score="2")
    trial.write(trial.read("v.csv").query("id != '6' or k != '2'"), "v.csv")
    trial.look(150)
    gone = ("6", "k", "a row with 2", None, ["Score"])
    assert listed(trial) == [gone, *[("5", "score", "1", "2", ["Score"])] * 2]


def test_its_labels_keep_their_first_spelling_and_one_snapshot_is_read(trial, monkeypatch):
    add(trial, "Score", SCORE, tested=True)
    add(trial, "Overall survival", SURVIVAL)
    trial.look(100)
    for day, spell in ((130, str.upper), (160, str.lower)):
        for file, column in (("v.csv", "rater"), ("subjects.csv", "site")):
            frame = trial.read(file)
            trial.write(frame.assign(**{column: frame[column].map(spell)}), file)
        reads, read = [], last_seen.read_tables
        with monkeypatch.context() as patch:
            patch.setattr(
                last_seen, "read_tables", lambda *a, r=read, n=reads, **k: n.append(a) or r(*a, **k)
            )
            levels = trial.look(day).json["secondary"]["Score"]["memory"]["levels"]
        assert (levels["rater"], levels["site"]) == (["Doctor", "Nurse"], ["North", "South"])
        assert (listed(trial), len(reads)) == ([], 1)


def test_faulty_data_are_passed_over_for_the_last_look_that_could_read_them(trial):
    add(trial, "Overall survival", SURVIVAL)
    trial.look(100)
    change(trial, 3, died="soon")
    change(trial, 4, entry="3")
    assert trial.look(130).json["secondary"]["Overall survival"]["omitted"]
    assert since_last_look(trial)["not_compared"] == ["Overall survival"]
    assert listed(trial) == [("4", "entry", "4", "3", [PRIMARY])]
    change(trial, 3, died="12")
    trial.look(160)
    assert listed(trial) == [("3", "died", "11", "12", ["Overall survival"])]
    assert "“Overall survival” was compared with look 1" in trial.text()


def test_an_outcome_that_loses_all_its_events_is_still_compared(trial):
    add(trial, "Overall survival", SURVIVAL)
    trial.look(100)
    frame = trial.read()
    trial.write(frame.assign(died=""))
    assert trial.look(130).json["secondary"]["Overall survival"]["omitted"]
    assert len(listed(trial)) == (pd.to_numeric(frame["died"]) <= 100).sum()


def test_an_outcome_that_is_new_or_defined_anew_is_not_compared(trial):
    trial.look(100)
    add(trial, "Other", SURVIVAL)
    trial.look(130, "--amend", "One more outcome")
    assert "“Other” was not compared with an earlier look" in trial.text()
    trial.edit_plan(SURVIVAL, SCORE)
    trial.look(160, "--amend", "Another in its place")
    assert (since_last_look(trial)["not_compared"], listed(trial)) == (["Other"], [])


def test_validate_shows_the_changes_and_no_arm(trial, monkeypatch):
    monkeypatch.setattr("interlook.flows.validate.verified_archive", unverified_archive)
    add(trial, "Overall survival", SURVIVAL)
    add(trial, "Score", SCORE)
    trial.look(100)
    change(trial, 3, died="", arm="placebo")
    options = "--cutoff", 130, "--archive", trial.archive
    run = trial.cli("validate", trial.plan, trial.snapshot, *options)
    assert run.out.partition("Changes since the last look: ")[2].split("\n") == [
        "2",
        "  3: another arm or treatment",
        "  3: died was 11, is not known; in “Overall survival”",
        "",
    ]
