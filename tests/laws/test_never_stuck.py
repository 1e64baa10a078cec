"""Never stuck: from every state, following the last refusal's advice finishes the trial.

Where a refusal offers several ways out, one is drawn. `courses.ADVICE` has the words that are
understood, so a refusal that advises something new must be entered there.
"""

from dataclasses import replace

import pytest

from tests.laws.courses import (
    CUTOFFS,
    HAPPENINGS,
    after_a_meeting,
    as_advised,
    course_of,
    finish,
    is_finished,
    new_archive,
    next_look,
)
from tests.laws.draws import ODD, TRIALS, Draws
from tests.laws.plans import draw_trial


def assert_finished(attempts):
    """Nothing is left open, unless an overrun has left the advice that led to it."""
    last = attempts[-1]
    assert last.record, f"Stuck: {last}"
    assert last.record.ended
    for name, hypothesis in last.record.hypotheses.items():
        assert hypothesis.is_terminal or last.record.overrun, name


@pytest.mark.parametrize("number", TRIALS)
def test_an_ordinary_course_is_finished(number):
    assert_finished(course_of(number).attempts)


@pytest.mark.parametrize("number", ODD)
def test_a_muddled_course_is_finished(number):
    """Each request asks for two things at once, whether or not they go together."""
    draws = Draws(number)
    rng = draws.stream("muddle")
    with new_archive(number) as archive:
        attempt = as_advised(archive, replace(draw_trial(draws), cutoff=CUTOFFS[0]), rng)
        for cutoff in CUTOFFS[1:]:
            assert attempt.record, f"Stuck: {attempt}"
            if is_finished(archive):
                break
            inputs = next_look(archive, cutoff)
            for name in rng.choice(list(HAPPENINGS), 2, replace=False):
                inputs = HAPPENINGS[name](inputs, archive, draws)
            attempt = as_advised(archive, after_a_meeting(inputs, draws, cutoff), rng)
        assert attempt.record, f"Stuck: {attempt}"
        finish(archive, rng)
    assert_finished(archive.attempts)
