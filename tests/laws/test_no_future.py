"""No future: changing what is dated after the cutoff changes nothing."""

from dataclasses import asdict

import numpy as np
import pytest

from tests.laws.courses import course_of
from tests.laws.draws import ODD

# The columns that a date stands for, where they are not just its namesake.
DATED_BY = {"second_on": ["second", "responded"]}


def shuffle(frame, rows, columns, rng):
    for column in columns:
        frame.loc[rows, column] = rng.permutation(list(frame.loc[rows, column]))


def change_the_future(inputs):
    """Half of it is not on file yet, as in a real export, and the rest has other values."""
    rng, subjects, visits = np.random.default_rng(inputs.cutoff), inputs.subjects, inputs.visits
    is_absent = rng.random(len(subjects)) < 0.5
    for date in subjects.filter(regex="_on$").columns.drop(["entered_on", "lost_on"]):
        is_later, columns = subjects[date] > inputs.cutoff, DATED_BY.get(date, [date[:-3]])
        if date not in DATED_BY:
            shuffle(subjects, is_later, columns, rng)
        subjects[[date, *columns]] = subjects[[date, *columns]].mask(is_later & is_absent)
    # A later last contact tells that they were followed up to the cutoff, so it only moves.
    subjects.loc[subjects.lost_on > inputs.cutoff, "lost_on"] += 30
    enters_later = subjects.entered_on > inputs.cutoff
    shuffle(subjects, enters_later, ["risk", "sex", *(["arm"] if inputs.active_arms else [])], rng)
    is_later = visits.seen_on > inputs.cutoff
    shuffle(visits, is_later, visits.columns.drop(["id", "month", "seen_on"]), rng)
    inputs.visits = visits[~(is_later & visits.id.isin(subjects.id[is_absent]))]
    inputs.subjects = subjects[~(enters_later & is_absent)]


def answer_to(attempt):
    """One check is meant to read the future: a mistyped year would else be lost without a trace."""
    if attempt.refusal:
        return attempt.refusal
    findings = [asdict(each) for each in attempt.record.findings if each.code != "outlying-date"]
    return attempt.record.model_dump() | {"findings": findings}


@pytest.mark.parametrize("number", ODD)
def test_later_data_change_nothing(number):
    """Not a digit of the record, and not a word of a finding or a refusal."""
    course = course_of(number)
    for ours, theirs in zip(course.attempts, course.again(change_the_future), strict=True):
        assert answer_to(ours) == answer_to(theirs), ours
