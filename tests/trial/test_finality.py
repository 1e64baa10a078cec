"""Which look is the last, and what a correction keeps of the look that it replaces."""

import io
import json

import pandas as pd
import pytest

from interlook.examples import DEMO, SLOPE
from tests.small_trial import small_trial, subjects
from tests.support import Trial
from tests.unsigned import UnsignedTrial


@pytest.fixture
def trial(small_unsigned):
    return small_unsigned


def codes(trial):
    """Those of the last signed look's findings, the weightiest first."""
    record = json.loads((trial.looks[-1] / "closed/look.json").read_bytes())
    return [finding["code"] for finding in record["findings"]]


@pytest.mark.parametrize("due", ["", "[due]\nfinal = { outcomes = 200 }"])
@pytest.mark.usefixtures("quick")
def test_overdue_outcomes_keep_the_watchers_look_an_interim(small, due):
    small.add_to_plan(due)
    small.write(subjects(0.3, entered=150)), small.drop(240)
    small.write(subjects(0.3)), small.drop(250)
    small.watch()
    assert [each["final"] for each in small.results] == [False, True]
    assert small.results[0]["fraction_reached"] == pytest.approx(0.75, abs=0.01)
    said = "from time 179, 61 before the cutoff. Of 200 participants: 50 with an outcome overdue."
    assert said in small.page_one(0)
    assert "No outcome is awaited or overdue" in small.page_one(1)


@pytest.mark.parametrize("information", ["", "max_information = 5"])
@pytest.mark.usefixtures("quick")
def test_a_given_final_milestone_alone_makes_the_watchers_look_final(small, information):
    small.edit_plan("max_subjects = 200", f"max_subjects = 200\n{information}")
    small.add_to_plan("[due]\nfinal = { date = 300 }")
    small.drop(240), small.drop(300), small.watch()
    assert [(x["final"], x["kept_interim"]) for x in small.results] == [
        (False, True),
        (True, False),
    ]
    assert small.results[0]["alpha_spent"] < small.results[1]["alpha_spent"] == 0.025
    assert small.cli("reproduce", small.looks[0].parent).code == 0


def test_by_hand_a_look_with_overdue_outcomes_may_be_an_interim_or_final(trial):
    trial.write(subjects(entered=150))
    assert trial.look(240).json["final"] is False
    assert trial.look(250, "--final").json["final"] is True
    assert "yet 50 have an outcome overdue" in trial.findings()["final-with-outcomes-missing"].text


@pytest.mark.parametrize(("ids", "lost", "overdue"), [(range(5), 5, 0), (range(150, 200), 20, 30)])
@pytest.mark.usefixtures("quick")
def test_an_early_last_contact_is_a_loss_only_if_the_file_goes_on(small, ids, lost, overdue):
    frame = subjects()
    frame.loc[ids, ["y", "y_day"]] = None
    small.write(frame.assign(seen=frame["y_day"].fillna(frame["entry"])))
    small.edit_plan('arm = "arm"', 'arm = "arm"\nlast_contact = "seen"')
    small.drop(240), small.watch()
    (results,) = small.results
    assert (results["currency"]["lost"], results["currency"]["overdue"]) == (lost, overdue)
    assert results["final"] == (not overdue)


@pytest.mark.usefixtures("quick")
def test_visits_not_yet_entered_neither_end_the_trial_nor_spend_its_alpha(tmp_path, cli):
    trial = Trial.copy_of(SLOPE, tmp_path, cli)
    trial.edit_plan('method = "regression"', 'method = "none"')
    trial.edit_plan("tipping_point =", "# tipping_point =")
    visits = trial.read("visits.csv")
    trial.write(entered := visits[visits["date"] < "2025-03-01"], "visits.csv")
    trial.drop("2026-01-31"), trial.watch()
    (results,) = trial.results
    followed = (pd.Timestamp(entered["date"].max()) - pd.to_datetime(trial.read()["entry"])).dt.days
    due = sum((followed >= day).sum() for day in (0, 90, 180, 270, 360))
    assert (results["final"], results["fraction_reached"]) == (False, pytest.approx(due / 1200))
    assert "visits-not-entered" in codes(trial)


def test_a_correction_inherits_what_the_look_was_asked_for(trial):
    trial.look(110)
    trial.write(fewer := subjects().iloc[3:])
    trial.look(170, "--final", "--acknowledge", "Consent withdrawn")
    trial.write(fewer.assign(y=fewer["y"] + 0.01))
    again = trial.look(170, "--correct", "Typing errors").json
    assert (again["final"], again["acknowledged"]) == (True, "Consent withdrawn")
    assert "changes the decision" not in trial.page_one()
    assert trial.look(170, "--correct", "Typing errors").json == again
    trial.write(fewer.iloc[1:])
    assert "--acknowledge" in trial.look(170, "--correct", "One more has gone").err
    trial.write(subjects(effect=1))
    last = trial.look(170, "--correct", "The right export").json
    assert (last["acknowledged"], last["decision"]) == (None, "reject")
    assert "This correction changes the decision" in trial.page_one()
    assert trial.differences() == []


@pytest.mark.usefixtures("quick")
def test_a_future_cutoff_is_warned_of_and_can_be_corrected_to_an_interim(udca, finished_archive):
    first, second, _ = DEMO.cutoffs
    udca.look(first)
    assert udca.look("2991-12-31", "--final").code == 0
    assert codes(udca)[0] == "future-cutoff"
    assert "--correct" in udca.look(second).err
    udca.drop("1993-06-30"), udca.watch()
    assert "not later than that of look 1" in udca.look("1990-01-01", "--correct", "Year").err
    corrected = udca.look(second, "--correct", "Year", "--interim").json
    assert "which had the cutoff 2991-12-31 and was the final look" in udca.page_one()
    assert "is in the future" not in udca.page_one()
    udca.watch()
    unbroken = Trial(udca.plan, udca.snapshot, finished_archive.parent, udca.cli).results
    assert [x["boundary"] for x in (corrected, udca.results[-1])] == [
        x["boundary"] for x in unbroken[1:]
    ]
    assert udca.cli("reproduce", udca.looks[0].parent).code == 0


def test_a_past_cutoff_moves_only_if_that_drops_no_data(tmp_path, cli):
    trial = small_trial(tmp_path, cli, UnsignedTrial, n=120, entered=90)
    trial.look(1200)
    assert trial.look(110, "--correct", "Suits us better").code == 4
    assert trial.look(120, "--correct", "One 0 too many").json["cutoff"] == 120


@pytest.mark.parametrize(("answer", "code"), [("n\n", 2), ("", 2), ("y\n", 0)])
@pytest.mark.usefixtures("quick")
def test_at_a_terminal_a_future_cutoff_is_confirmed_first(udca, monkeypatch, answer, code):
    monkeypatch.setattr("sys.stdin", terminal := io.StringIO(answer))
    terminal.isatty = lambda: True
    run = udca.look("2991-12-31", "--final")
    assert (run.code, udca.archive.exists()) == (code, code == 0)
    assert code or run.json["look"] == 1


def test_the_final_look_can_follow_the_last_one_allowed(trial, monkeypatch):
    monkeypatch.setattr("interlook.trial.state._MOST_LOOKS", 1)
    assert [trial.look(*each).code for each in ([110], [170], [170, "--final"])] == [0, 4, 0]


@pytest.mark.parametrize(("entered_until", "is_final"), [(999, True), (170, False)])
@pytest.mark.usefixtures("quick")
def test_a_long_silence_shows_that_events_are_not_yet_entered(small, entered_until, is_final):
    frame = subjects()
    died = (frame["entry"] + 1 + frame["id"] * 7 % 29).where(frame["id"] % 3 == 0)
    small.write(frame.assign(died=died.where(died <= entered_until)))
    small.edit_plan('outcome = "y"\noutcome_date = "y_day"', 'event_date = "died"')
    small.edit_plan("mean-difference", "risk-ratio")
    small.drop(240), small.watch()
    assert small.results[0]["final"] == is_final
    assert "counts as free of it up to the cutoff" in small.page_one()
