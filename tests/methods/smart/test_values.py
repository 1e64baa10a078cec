import copy
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.cohorts import prepared_smart
from benchmarks.smart_numerical import numerical_influence, weighted_values
from benchmarks.smart_trials import TRUE_VALUE, smart
from interlook import DataError
from interlook.methods.analysis import Options
from interlook.methods.registry import prepare
from interlook.methods.smart.values import estimate_values
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.simulation.trial import Cutter, SimulatedTrial
from tests.support import value_regimes

DESIGNS = ["two-stage", "three-stage", "single-option", "control-arm"]
each_design = pytest.mark.parametrize("design", DESIGNS)


def with_stages(trial, **changes):
    return [stage | changes for stage in trial.keys["stages"]]


def sample_of(subjects, cutoff, keys):
    """What `prepared_smart` gives, without writing the frame as text and reading it back."""
    table = {"file": "subjects", "id": "id", "entry": "entry"}
    plan = OutcomePlan.model_validate({"subjects": table, "analysis": keys | {"method": "smart"}})
    order = np.argsort(subjects["entry"].to_numpy(), kind="stable")
    columns = {name: values.to_numpy()[order] for name, values in subjects.items()}
    cohort = Cutter(plan)(SimulatedTrial(columns["entry"], columns, [cutoff]), cutoff)
    return prepare(cohort, plan.analysis, Options()).sample


@each_design
def test_a_drawn_trial_has_the_values_of_one_that_is_read(design):
    trial = smart(np.random.default_rng(5), design, 900, effect=8)
    keys = trial.keys | {"stages": with_stages(trial, model="0 + exp(x1)")}
    samples = sample_of(trial.subjects, 700, keys), prepared_smart(trial.subjects, 700, keys).sample
    drawn, read = (estimate_values(sample, augmented=True) for sample in samples)
    np.testing.assert_allclose(drawn.values, read.values)
    np.testing.assert_allclose(
        *(fit.influence.T @ fit.influence for fit in (drawn, read)), atol=1e-9
    )


@each_design
@pytest.mark.parametrize(("augmented", "planned"), [(True, False), (True, True), (False, False)])
def test_the_analytic_sandwich_is_the_numerical_one(design, augmented, planned):
    trial = smart(np.random.default_rng(1), design, 130)
    weights = dict.fromkeys([*"ABCDEFGH", "usual"], 1) | {"C": 2} if planned else None
    keys = trial.keys | {"stages": with_stages(trial, probabilities=weights)}
    sample = prepared_smart(trial.subjects, 850, keys).sample
    analytic = estimate_values(sample, augmented=augmented)
    values = partial(weighted_values, sample, augmented=augmented)
    numerical, plainly = numerical_influence(values, len(sample.case)), values(sample.case)
    np.testing.assert_allclose(analytic.values, plainly, atol=1e-9)
    covariance = analytic.influence.T @ analytic.influence
    np.testing.assert_allclose(covariance, numerical.T @ numerical, atol=1e-6, rtol=0)


@each_design
def test_with_everyone_complete_iaipw_is_aipw(design):
    table = value_regimes(smart(np.random.default_rng(2), design), 2000).table
    np.testing.assert_allclose(table.loc["iaipw"], table.loc["aipw"])


def test_one_stage_is_the_usual_aipw_estimator():
    trial = smart(np.random.default_rng(3), effect=3)
    stage = {
        "treatment": "first",
        "options": ["A", "B"],
        "model": "x1 * first",
        "probabilities": {"A": 1, "B": 3},
    }
    table, data = value_regimes(trial, 2000, stages=[stage]).table.loc["iaipw"], trial.subjects
    model = smf.ols("y ~ x1 * first", data).fit()
    for name, treatment, chance in (("R1", "A", 0.25), ("R2", "B", 0.75)):
        predicted = model.predict(data.assign(first=treatment))
        terms = predicted + (data["first"] == treatment) * (data["y"] - predicted) / chance
        assert table.loc[name, "estimate"] == pytest.approx(terms.mean())


def test_ipw_is_the_mean_of_path_means_weighted_by_response():
    trial = smart(np.random.default_rng(4))
    done = trial.subjects.query("done <= 800 and first == 'A'")
    means, responded = done.groupby("second")["y"].mean(), (done["response"] == "yes").mean()
    expected = responded * means["A"] + (1 - responded) * means["C"]
    assert value_regimes(trial).table.loc[("ipw", "R1"), "estimate"] == pytest.approx(expected)


@each_design
def test_wrong_models_leave_the_values_unbiased_and_the_errors_right(design):
    rng, errors = np.random.default_rng(5), []
    for _ in range(60):
        trial = smart(rng, design, 900, effect=8)
        # No intercept, no treatment and the wrong shape.
        keys = trial.keys | {"stages": with_stages(trial, model="0 + exp(x1)")}
        fit = estimate_values(sample_of(trial.subjects, 700, keys), augmented=True)
        error = fit.values[[0, -1]] - TRUE_VALUE - [0, 8 * (design != "control-arm")]
        errors.append(error / np.linalg.norm(fit.influence[:, [0, -1]], axis=0))
    assert np.abs(np.mean(errors, axis=0)).max() < 3 / np.sqrt(60)
    assert np.std(errors) == pytest.approx(1, abs=0.25)


@settings(max_examples=12)
@given(st.sampled_from(DESIGNS), st.integers(0, 1000))
def test_neither_row_order_nor_a_stage_reached_after_the_cutoff_changes_a_bit(design, seed):
    trial = smart(np.random.default_rng(seed), design, 600)
    that_day = trial.subjects.query("entry <= 800").sample(frac=1, random_state=0)
    later = {"day2": ["second", "response", "x2"], "day3": ["third", "later"], "done": ["y"]}
    for date in set(later) & set(that_day):
        that_day.loc[that_day[date] > 800, [date, *later[date]]] = np.nan
    assert value_regimes(trial, 800, that_day).table.equals(value_regimes(trial).table)


def test_numbers_serve_as_labels_and_a_single_option_may_be_blank():
    trial, codes = smart(np.random.default_rng(6)), {"A": 0, "B": 1, "yes": 1, "no": 0}
    subjects = trial.subjects.assign(
        first=trial.subjects["first"].map(codes) * 1.0,
        response=trial.subjects["response"].map(codes),
        second=trial.subjects["second"]
        .replace({"C": "None", "D": "NA"})
        .mask(lambda s: s.isin(codes)),
    )
    stages = copy.deepcopy(trial.keys["stages"])
    stages[0]["options"] = [0, 1]
    stages[1]["options"] = {0: {1: "A", 0: ["None", "NA"]}, 1: {1: "B", 0: ["E", "F"]}}
    np.testing.assert_allclose(
        value_regimes(trial, 800, subjects, stages=stages).table, value_regimes(trial).table
    )


def test_a_binary_outcome_may_be_labelled():
    trial = smart(np.random.default_rng(7))
    high = trial.subjects["y"] > TRUE_VALUE
    words = trial.subjects.assign(y=high.map({True: "well", False: "ill"}))
    labelled = value_regimes(trial, 800, words, event="well", control_value=0.5)
    coded = value_regimes(trial, 800, trial.subjects.assign(y=high * 1), control_value=0.5)
    assert labelled.table.equals(coded.table)


@settings(max_examples=60)
@given(
    st.sampled_from(DESIGNS),
    st.integers(0, 10_000),
    st.integers(3, 90),
    st.integers(50, 1400),
    st.booleans(),
)
def test_tiny_trials_give_finite_numbers_or_a_refusal(design, seed, n, cutoff, homogeneity):
    keys = {"hypothesis": "homogeneity", "control_value": None} if homogeneity else {}
    try:
        result = value_regimes(
            smart(np.random.default_rng(seed), design, n), cutoff, small_sample=True, **keys
        )
    except DataError:
        return
    assert np.isfinite(pd.concat([result.table.stack(), pd.Series([result.statistic])])).all()
