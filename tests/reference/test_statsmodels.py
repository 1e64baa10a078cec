"""The lagged estimators against statsmodels, where they are the same estimator."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.miscmodels.ordinal_model import OrderedModel

import interlook
from benchmarks import lagged_trials
from tests.support import estimate

END = 400


def row(result, estimator):
    return tuple(result.table.loc[(estimator, "active"), ["estimate", "se"]])


def arm_design(subjects):
    return sm.add_constant((subjects["arm"] == "active").to_numpy(dtype=float))


@given(seed=st.integers(0, 10_000), days=st.sampled_from([8, 30, 1000]))
def test_binary_ipw_is_kaplan_meier_with_greenwoods_variance_ties_included(seed, days):
    rng, n = np.random.default_rng(seed), 150
    entry, arm = rng.integers(0, 2 * days, n), rng.choice(["control", "active"], n)
    event, lost = entry + rng.integers(0, 2 * days, n), entry + rng.integers(0, 6 * days, n)
    subjects = pd.DataFrame({"id": range(n), "arm": arm, "entry": entry, "lost": lost})
    subjects["event"] = np.where(event <= lost, event, np.nan)
    result = interlook.lagged(
        subjects,
        cutoff=2 * days,
        control="control",
        follow_up=days,
        effect="risk-difference",
        event_date="event",
        last_contact="lost",
        estimator="ipw",
        small_sample=False,
    )
    end = np.minimum(np.minimum(lost, 2 * days), entry + days)
    time, had_event = np.minimum(event, end) - entry, event <= end
    active, control = (
        sm.SurvfuncRight(time[arm == a], had_event[arm == a]) for a in sorted({*arm})
    )
    difference, se = row(result, "ipw")
    assert difference == pytest.approx(control.surv_prob[-1] - active.surv_prob[-1], abs=1e-12)
    # The two variances agree only asymptotically.
    assert se == pytest.approx(
        np.hypot(control.surv_prob_se[-1], active.surv_prob_se[-1]), rel=0.05
    )


@pytest.mark.parametrize(
    ("effect", "family"),
    [
        ("risk-difference", sm.families.Gaussian()),
        ("risk-ratio", sm.families.Poisson()),
        ("odds-ratio", sm.families.Binomial()),
    ],
)
@pytest.mark.parametrize("estimator", ["ipw", "complete"])
def test_without_censoring_a_binary_effect_is_the_glm(effect, family, estimator):
    trial = lagged_trials.binary(np.random.default_rng(1), odds_ratio=1.5)
    model = sm.GLM(trial.subjects["y"].to_numpy(), arm_design(trial.subjects), family)
    fit = model.fit(cov_type="HC0", tol=1e-13)
    result = estimate(trial, END, effect=effect, small_sample=False)
    assert row(result, estimator) == pytest.approx((fit.params[1], fit.bse[1]), abs=1e-8)


@pytest.mark.parametrize(
    ("estimator", "small_sample", "covariance"),
    [("ipw", False, "HC0"), ("ipw", True, "HC3"), ("complete", False, "nonrobust")],
)
def test_without_censoring_a_difference_in_means_is_least_squares(
    estimator, small_sample, covariance
):
    trial = lagged_trials.continuous(np.random.default_rng(2), difference=5)
    fit = sm.OLS(trial.subjects["y"].to_numpy(), arm_design(trial.subjects)).fit(
        cov_type=covariance
    )
    result = estimate(trial, END, small_sample=small_sample)
    assert row(result, estimator) == pytest.approx((fit.params[1], fit.bse[1]), abs=1e-9)


def test_without_censoring_ordinal_ipw_is_logistic_regression_on_the_stacked_cutpoints():
    trial = lagged_trials.ordinal(np.random.default_rng(3), odds_ratio=1.5)
    y, active = trial.subjects["y"].to_numpy(), arm_design(trial.subjects)[:, 1]
    design = np.c_[np.tile(np.eye(5), (len(y), 1)), np.repeat(active, 5)]
    stacked = (y[:, None] <= np.arange(1, 6)).ravel().astype(float)
    fit = sm.GEE(stacked, design, np.repeat(range(len(y)), 5), family=sm.families.Binomial()).fit()
    result = estimate(trial, END, small_sample=False)
    assert row(result, "ipw") == pytest.approx((fit.params[-1], fit.bse[-1]), abs=1e-7)


def test_ordinal_complete_is_maximum_likelihood_on_those_past_follow_up():
    trial = lagged_trials.ordinal(np.random.default_rng(4), odds_ratio=2)
    due = trial.subjects[trial.subjects["entry"] <= 200 - 90]
    model = OrderedModel(due["y"].to_numpy(), arm_design(due)[:, 1:], distr="logit")
    fit = model.fit(method="newton", disp=False)
    result = estimate(trial, 200)
    assert row(result, "complete") == pytest.approx((-fit.params[0], fit.bse[0]), abs=1e-6)
    assert result.table.loc[("complete", "active"), "effective_n"] == len(due)
