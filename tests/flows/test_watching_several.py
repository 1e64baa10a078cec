"""The watcher, where an outcome outlives the primary one."""

import pytest

from tests.several_outcomes import PLAN, outcome, participants
from tests.support import Trial

pytestmark = pytest.mark.usefixtures("quick")

DUE = """
[due]
looks = [{ outcomes = 80 }, { outcomes = 150, outcome = "Later" }]
"""


def watched(folder, cli, effect=0.0):
    trial = Trial.with_plan(PLAN + outcome(follow_up=120) + DUE, folder, cli)
    trial.write(participants(y=(30, effect), z=(120, 0)))
    return trial


def deliver(trial, *cutoffs):
    for cutoff in cutoffs:
        trial.drop(cutoff)
    assert trial.watch().code == 0


@pytest.mark.parametrize("effect", [0, 1], ids=["not rejected", "rejected"])
def test_looks_go_on_to_its_final_analysis_whatever_the_primary_showed(tmp_path, cli, effect):
    trial = watched(tmp_path, cli, effect)
    deliver(trial, 140, 230, 250, 280, 330)
    assert [event for event, _ in trial.events] == ["look", "look", "checked", "look", "look"]
    finals = [[part["final"] for part in each["hypotheses"].values()] for each in trial.results]
    assert finals == [[False, False], [True, False], [True, False], [True, True]]
    assert [each["ended"] for each in trial.results] == [False, False, False, True]


def test_data_that_cannot_be_counted_are_refused_and_a_sound_export_goes_on(tmp_path, cli):
    trial = watched(tmp_path, cli)
    sound = trial.read()
    trial.write(sound.drop(columns="z"))
    deliver(trial, 230, 280)
    trial.write(sound)
    deliver(trial, 285)
    assert [event for event, _ in trial.events] == ["look", "refused", "look"]


def test_an_outcome_without_an_estimate_does_not_make_every_snapshot_a_test(tmp_path, cli):
    trial = watched(tmp_path, cli)
    trial.write(trial.read().assign(z=1))
    deliver(trial, 330, 340)
    assert [event for event, _ in trial.events] == ["look", "checked"]
    assert any("--final-for 'Later'" in warning for warning in trial.results[0]["warnings"])
