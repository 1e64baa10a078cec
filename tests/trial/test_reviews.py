"""Looks that make no test."""

import pytest

from interlook.examples import TEMPLATES
from tests.small_trial import small_trial, subjects
from tests.support import Trial


def of_the_tests(results):
    keys = ("boundary", "alpha_spent", "decision", "test", "information_fraction", "guidance")
    return [[each[key] for key in keys] for each in results if not each["review"]]


def test_reviews_leave_the_tests_as_they_would_have_been(small, tmp_path, cli):
    without = small_trial(tmp_path / "without", cli)
    for cutoff in (10, 80, 110, 140, 170):
        is_test = cutoff in (110, 170)
        assert small.look(cutoff, *["--no-test"] * (not is_test)).code == 0
        assert not is_test or without.look(cutoff).code == 0
    assert of_the_tests(small.results) == of_the_tests(without.results)
    bare, described, test, between, _ = small.results
    assert (bare["test"], bare["alpha_spent"], described["alpha_spent"]) == (None, 0, 0)
    assert described["estimates"]
    assert (between["boundary"], between["alpha_spent"]) == (None, test["alpha_spent"])
    assert "no test was made" in small.page_one(0)
    assert "Z statistic" not in small.page_one(1)
    assert [cli("reproduce", small.looks[0].parent, "--look", k).code for k in (1, 4, 5)] == [0] * 3
    assert cli("verify", small.looks[0].parent).code == 0


@pytest.mark.parametrize("method", TEMPLATES)
def test_a_look_with_too_few_outcomes_points_to_a_review_which_works(method, tmp_path, cli):
    trial = Trial.copy_of(TEMPLATES[method], tmp_path, cli)
    entry = trial.read()[next(x for x in ("entry", "randomised") if x in trial.read())]
    cutoff = sorted(entry, key=lambda x: (len(x.split(".")[0]), x))[3]
    refused = trial.look(cutoff)
    assert (refused.code, "--no-test" in refused.err, trial.looks) == (3, True, [])
    assert trial.look(cutoff, "--no-test").json["review"]
    assert trial.look(TEMPLATES[method].cutoffs[0], "--no-test").json["estimates"]


def test_a_review_flags_harm_and_announces_no_crossing(small):
    small.write(subjects(effect=-2))
    assert small.look(110, "--no-test").json["harm_signals"] == ["active"]
    assert "signal of harm" in small.page_one()


def test_a_review_after_a_crossing_repeats_the_decision(small):
    small.write(subjects(effect=2))
    first = small.look(80, "--no-test").json
    assert (first["decision"], first["crossed"]) == ("continue", [])
    assert small.look(110).json["decision"] == "reject"
    assert small.look(140, "--no-test").json["decided_at"] == 2
    assert "already decided at look 2" in small.page_one()


def test_a_test_cannot_be_turned_into_a_review(small):
    small.look(110)
    assert small.look(110, "--no-test").code == 4
    assert "its alpha stays spent" in small.look(110, "--no-test", "--correct", "Oops").err
    assert small.look(300, "--no-test", "--final").code == 2


def test_a_review_can_be_corrected_and_can_record_an_amendment(small):
    small.look(80, "--no-test")
    assert small.look(80, "--correct", "Again").json["review"]
    small.edit_plan("max_subjects = 200", "max_subjects = 220")
    assert small.look(100, "--no-test", "--amend", "Larger").json["amendments"][0]["look"] == 2
    assert small.look(100, "--correct", "A test was due", "--interim").json["boundary"]
    assert "This test replaces a review" in small.page_one()


def test_the_watcher_takes_reviews_between_the_tests(small):
    small.add_to_plan(
        "[due]\nlooks = [{ enrolled = 110 }]\n"
        "reviews = [{ enrolled = 10 }, { enrolled = 100 }, { enrolled = 140 }]"
    )
    for cutoff in (5, 15, 50, 115, 120, 150):
        small.drop(cutoff)
    assert small.watch().code == 0
    assert [(x["cutoff"], x["review"]) for x in small.results] == [
        (15, True),
        (115, False),
        (150, True),
    ]
