import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.gee_trials import TESTED, repeated
from interlook import DataError, PlanError
from tests.support import fit_repeated

TRIAL = repeated(np.random.default_rng(1), n=150, effect=0.03, missing="sporadic")
BINARY = repeated(np.random.default_rng(2), "binomial", 150)
BY_VISIT = {"formula": "y ~ arm * C(month)", "test": "arm:C(month)"}
REGRESSION = {"method": "regression", "count": 4}
correlations = st.sampled_from(["independence", "exchangeable", "ar1", "unstructured"])
families = st.sampled_from(["gaussian", "binomial", "poisson", "gamma"])


def covariance(result):
    return result.influence.T.to_numpy() @ result.influence.to_numpy()


@settings(max_examples=8)
@given(correlations, st.sampled_from([{"method": "none"}, REGRESSION]))
def test_neither_row_order_nor_anything_after_the_cutoff_changes_a_bit(correlation, imputation):
    subjects, visits = (f.sample(frac=1, random_state=0) for f in (TRIAL.subjects, TRIAL.visits))
    keys = {"correlation": correlation, "imputation": imputation}
    that_day = subjects[subjects["entry"] <= 650], visits[visits["date"] <= 650]
    assert fit_repeated(TRIAL, 650, *that_day, **keys).table.equals(
        fit_repeated(TRIAL, 650, **keys).table
    )


def test_information_counts_the_visits_due_whether_attended_or_not():
    due = sum((TRIAL.subjects["entry"] + 30 * month <= 500).sum() for month in (0, 3, 6, 9, 12))
    assert fit_repeated(TRIAL, 500).table["effective_n"].iloc[0] == pytest.approx(due / 5)


def test_a_joint_test_of_three_arms_with_the_control_as_reference():
    arms = np.array(["control", "b", "a"])[TRIAL.subjects["id"] % 3]
    result = fit_repeated(
        TRIAL, subjects=TRIAL.subjects.assign(arm=arms), test=["arm", "month:arm"]
    )
    names = result.table.index.get_level_values("name")
    tested = names.str.startswith("arm")
    beta = result.table["estimate"].to_numpy()[tested]
    assert list(names[tested]) == ["arm[T.a]", "arm[T.b]", "arm[T.a]:month", "arm[T.b]:month"]
    wald = beta @ np.linalg.solve(covariance(result)[np.ix_(tested, tested)], beta)
    assert (result.statistic, result.df) == (pytest.approx(wald), 4)


@pytest.mark.parametrize(
    "equations",
    [
        [f"{TESTED} = 0"],
        [f"`{TESTED}`"],
        [f"2 * {TESTED} + month == month", f"-{TESTED} / 3 = 0"],
    ],
)
def test_equations_that_say_the_same_give_the_same_test(equations):
    result = fit_repeated(TRIAL, test=None, hypothesis=equations)
    assert (result.statistic, result.df) == (pytest.approx(fit_repeated(TRIAL).statistic), 1)


def test_a_nonlinear_equation_uses_the_delta_method():
    result = fit_repeated(
        TRIAL, test=None, hypothesis=f"exp({TESTED} / month) = 2", alternative="less"
    )
    *_, month, _, interaction = result.table["estimate"]
    value = np.exp(interaction / month)
    gradient = value * np.array([0, 0, -interaction / month**2, 0, 1 / month])
    z = (value - 2) / np.sqrt(gradient @ covariance(result) @ gradient)
    assert (result.statistic, result.df) == (pytest.approx(z), None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"test": None, "hypothesis": "arm[T.actve]:month = 0"}, f"Did you mean '{TESTED}'"),
        ({"test": None, "hypothesis": ["month = 0", "month = 1"]}, "contradict"),
        ({"test": None, "hypothesis": "exit(month) = 0"}, "cannot read"),
        ({"test": None, "hypothesis": "month.real = 0"}, "cannot read"),
        ({"test": None}, "either test_at, test or hypothesis"),
        ({"test": "arm:moth"}, "Did you mean 'arm:month'"),
        ({"test": ["arm", "arm:month"], "alternative": "less"}, "2 degrees of freedom"),
        ({"formula": "arm * month"}, "an outcome and a '~'"),
        ({"formula": "y ~ arm * month + offset(x)"}, "a key of its own"),
        ({"link": "logit"}, "one of the links"),
        ({"schedule": None, "correlation": "ar1"}, "need visits.schedule"),
        ({"imputation": {"ordinal": {"xx": [1, 2]}}}, "neither the model nor auxiliary"),
    ],
)
def test_a_faulty_analysis_is_a_plan_error(changes, message):
    with pytest.raises(PlanError) as refusal:
        fit_repeated(TRIAL, **changes)
    assert message in str(refusal.value)


def test_a_participant_without_an_outcome_changes_nothing_and_is_counted():
    blanked = TRIAL.visits.assign(y=TRIAL.visits["y"].mask(TRIAL.visits["id"] < 3))
    result = fit_repeated(TRIAL, visits=blanked)
    without = fit_repeated(TRIAL, 2000, TRIAL.subjects[3:], blanked.dropna())
    np.testing.assert_allclose(result.table[["estimate", "se"]], without.table[["estimate", "se"]])
    assert not result.influence.loc[["0", "1", "2"]].any(axis=None)
    assert any("no usable visit yet: 3" in warning for warning in result.warnings)


@pytest.mark.parametrize("correlation", ["ar1", "unstructured"])
def test_a_visit_that_nobody_has_reached_is_left_out_unless_the_test_needs_it(correlation):
    keys = {"correlation": correlation, "formula": "y ~ arm + C(month)", "test": "arm"}
    result = fit_repeated(BINARY, 350, **keys)
    shorter = fit_repeated(BINARY, 350, visits=BINARY.visits[BINARY.visits["month"] < 12],
                           schedule={0: 0, 3: 90, 6: 180, 9: 270}, **keys)  # fmt: skip
    assert result.statistic == pytest.approx(shorter.statistic)
    assert any("left out: 'C(month)[T.12]'" in warning for warning in result.warnings)
    with pytest.raises(DataError, match="There is no outcome for: month = 12"):
        fit_repeated(BINARY, 350, **BY_VISIT)


@pytest.mark.parametrize("month", [0, 6])
def test_an_empty_cell_is_named(month):
    rows = TRIAL.visits.merge(TRIAL.subjects[["id", "arm"]])
    visits = rows[(rows["arm"] != "control") | (rows["month"] != month)]
    with pytest.raises(DataError, match=f"no outcome for: arm = control, month = {month}"):
        fit_repeated(TRIAL, visits=visits, **BY_VISIT)


@pytest.mark.parametrize(("family", "must"), [("poisson", "0 or more"), ("gamma", "above 0")])
def test_an_impossible_outcome_names_its_row(family, must):
    visits = BINARY.visits.assign(y=np.r_[1, -1, np.ones(len(BINARY.visits) - 2)])
    with pytest.raises(DataError, match=f"visits, row 2: 'y' must be {must}"):
        fit_repeated(BINARY, visits=visits, family=family)


def test_a_second_row_for_a_visit_and_an_unscheduled_visit_are_faults():
    visits = pd.concat([BINARY.visits, BINARY.visits[:1], BINARY.visits[:1].assign(month=4)])
    with pytest.raises(DataError, match=r"(?s)'4' is not one of '0', '3'.*more than one.*`keep`"):
        fit_repeated(BINARY, visits=visits)


@pytest.mark.parametrize(("label", "count"), [("activ", 2), ("active.", 30)])
def test_a_rare_or_misspelt_arm_is_a_fault_unless_listed(label, count):
    subjects = TRIAL.subjects.assign(
        arm=TRIAL.subjects["arm"].mask(TRIAL.subjects["id"] < count, label)
    )
    with pytest.raises(DataError, match=f"'{label}' is so rare, or so like another"):
        fit_repeated(TRIAL, subjects=subjects)
    assert (
        fit_repeated(TRIAL, subjects=subjects, arms=["control", "active", label], test="arm").df
        == 2
    )


def test_a_column_in_both_tables_comes_from_the_visits():
    visits = TRIAL.visits.merge(TRIAL.subjects[["id", "x"]])
    result = fit_repeated(TRIAL, 2000, TRIAL.subjects.assign(x=0.0), visits)
    np.testing.assert_allclose(result.table, fit_repeated(TRIAL).table)


def test_a_labelled_or_transformed_outcome():
    words = BINARY.visits.assign(y=BINARY.visits["y"].map({0: "mild", 1: "severe"}))
    assert fit_repeated(BINARY, visits=words, event="severe").table.equals(
        fit_repeated(BINARY).table
    )
    raised = TRIAL.visits.assign(y=np.exp(TRIAL.visits["y"]))
    logged = fit_repeated(TRIAL, visits=raised, formula="log(y) ~ arm * month + x")
    np.testing.assert_allclose(logged.table, fit_repeated(TRIAL).table)


@settings(max_examples=80)
@given(families, correlations, st.integers(0, 10_000), st.integers(4, 40), st.integers(200, 1100))
def test_tiny_trials_give_finite_numbers_or_a_refusal(family, correlation, seed, n, cutoff):
    trial = repeated(np.random.default_rng(seed), family, n, missing="sporadic")
    try:
        result = fit_repeated(trial, cutoff, correlation=correlation, small_sample=True)
    except DataError:
        return
    assert np.isfinite([*result.table.to_numpy().ravel(), result.statistic]).all()
