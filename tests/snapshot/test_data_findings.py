import numpy as np
import pytest

from benchmarks import lagged_trials
from interlook.examples import DEMO
from tests.snapshot.reading import read_example, text_frames
from tests.support import estimate

TRIAL = lagged_trials.continuous(np.random.default_rng(1))


@pytest.mark.parametrize(
    ("cutoff", "rows", "ids"),
    [("1990-12-31", "row 103:", {"102"}), ("1993-06-30", "rows 21, 76, 103:", {"20", "75", "102"})],
)
def test_only_records_by_the_cutoff_are_warned_of_as_after_the_last_contact(cutoff, rows, ids):
    finding = read_example(DEMO, cutoff).finding("dated-after-last-contact")
    assert (finding.columns, set(finding.participants)) == (("failure",), ids)
    assert rows in finding.text


def with_last_contact(value):
    frames = text_frames(DEMO)
    frames["subjects.csv"].loc[0, "last_contact"] = value
    return read_example(DEMO, "1990-12-31", frames)


def test_what_was_assumed_of_the_last_contact_is_said():
    assert "1 of 161 participants" in with_last_contact("").finding("last-contact-missing").text
    timed = with_last_contact("1993-06-30T14:30")
    assert timed.finding("times-of-day-ignored").columns == ("last_contact",)


def test_a_cutoff_in_the_future_and_over_enrolment_are_warned_of(udca):
    udca.edit_plan("max_subjects = 170", "max_subjects = 160")
    run = udca.validate("2190-12-31")
    assert "is in the future" in run.err
    assert "more than the planned 160" in run.err


def test_a_visit_before_entry_counts_from_entry_with_a_warning():
    visits = TRIAL.visits.assign(date=TRIAL.visits["date"] - 2 * (TRIAL.visits.index % 4 == 0))
    early = estimate(TRIAL, 130, visits=visits)
    np.testing.assert_allclose(early.table, estimate(TRIAL, 130).table)
    assert any("dated before entry" in warning for warning in early.warnings)
