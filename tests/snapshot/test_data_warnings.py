import numpy as np
import pytest

from benchmarks import lagged_trials
from tests.support import estimate

TRIAL = lagged_trials.continuous(np.random.default_rng(1))


def test_only_records_by_the_cutoff_are_warned_of_as_after_the_last_contact(udca):
    assert "row 103: 'failure' is dated after the last contact" in udca.validate("1990-12-31").err
    assert "rows 21, 76, 103: 'failure'" in udca.validate("1993-06-30").err


@pytest.mark.parametrize(
    ("value", "warning"),
    [("", "blank for 1 of 161 participants"), ("1993-06-30T14:30", "has times of day")],
)
def test_what_was_assumed_of_the_last_contact_is_said(udca, value, warning):
    subjects = udca.read()
    subjects.loc[0, "last_contact"] = value
    udca.write(subjects)
    assert warning in udca.validate("1990-12-31").err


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
