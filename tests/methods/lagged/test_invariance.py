"""What must not change a result."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks import lagged_trials
from tests.support import estimate

CUTOFF = 140
trials = st.builds(
    lambda make, seed: make(np.random.default_rng(seed), 250),
    st.sampled_from([lagged_trials.ordinal, lagged_trials.binary, lagged_trials.continuous]),
    st.integers(0, 10_000),
)
few = settings(max_examples=10)


def assert_same(first, second):
    np.testing.assert_allclose(first.table, second.table, rtol=1e-7, atol=1e-9)


def with_times(trial, convert):
    subjects = trial.subjects.assign(
        **{c: convert(trial.subjects[c]) for c in ("entry", "known_at")}
    )
    return subjects, trial.visits.assign(date=convert(trial.visits["date"]))


@few
@given(trials)
def test_row_order_changes_no_bit(trial):
    shuffled = (frame.sample(frac=1, random_state=0) for frame in (trial.subjects, trial.visits))
    first, second = estimate(trial, CUTOFF), estimate(trial, CUTOFF, *shuffled)
    assert first.table.equals(second.table)
    assert first.influence.equals(second.influence)


@few
@given(trials, st.sampled_from([("a", "z"), ("z", "a"), (1, 0), ("NA", "Ärm")]))
def test_arm_labels(trial, labels):
    renamed = trial.subjects["arm"].map(dict(zip(("control", "active"), labels, strict=True)))
    subjects = trial.subjects.assign(arm=renamed)
    assert_same(estimate(trial, CUTOFF), estimate(trial, CUTOFF, subjects, control=labels[0]))


@few
@given(trials)
def test_swapping_the_arms_changes_only_the_sign_of_ipw(trial):
    first, second = estimate(trial, CUTOFF), estimate(trial, CUTOFF, control="active")
    np.testing.assert_allclose(first.table.loc["ipw"] * [-1, 1, 1, 1], second.table.loc["ipw"])


@few
@given(trials, st.sampled_from([0.1, -500.3, 20_000.7]))
def test_time_origin_even_with_ties(trial, origin):
    moved = estimate(trial, CUTOFF + origin, *with_times(trial, lambda t: t.round() + origin))
    assert_same(estimate(trial, CUTOFF, *with_times(trial, lambda t: t.round())), moved)


@few
@given(trials)
def test_dates_are_days(trial):
    def as_date(days):
        return pd.Timestamp("2023-11-05") + pd.to_timedelta(np.round(days), unit="D")

    dated = estimate(trial, as_date(CUTOFF), *with_times(trial, as_date))
    assert_same(estimate(trial, CUTOFF, *with_times(trial, np.round)), dated)


@few
@given(trials)
def test_nothing_after_the_cutoff(trial):
    that_day = trial.subjects[trial.subjects["entry"] <= CUTOFF].copy()
    that_day.loc[that_day["known_at"] > CUTOFF, ["y", "known_at"]] = np.nan
    snapshot = estimate(trial, CUTOFF, that_day, trial.visits[trial.visits["date"] <= CUTOFF])
    whole = estimate(trial, CUTOFF)
    assert whole.table.equals(snapshot.table)
    assert whole.warnings == snapshot.warnings


@few
@given(trials)
def test_units_of_the_covariates(trial):
    term = trial.analysis["time_varying"].split()[-1]
    subjects = trial.subjects.assign(x=1e7 + 1e4 * trial.subjects["x"])
    visits = trial.visits.assign(**{term: 1e-12 * trial.visits[term]})
    assert_same(estimate(trial, CUTOFF), estimate(trial, CUTOFF, subjects, visits))
