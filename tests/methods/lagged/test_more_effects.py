"""Margins, several arms, conditional effects and the ordinal summaries."""

import numpy as np
import pytest
import statsmodels.api as sm

from benchmarks import lagged_trials
from benchmarks.cohorts import prepared
from benchmarks.gee_trials import TESTED, repeated
from interlook import DataError, PlanError
from interlook.methods.analysis import run_estimators
from tests.support import estimate, fit_repeated

BINARY = lagged_trials.binary(np.random.default_rng(1), odds_ratio=1.5)
ORDINAL = lagged_trials.ordinal(np.random.default_rng(2), odds_ratio=1.5)
CONTINUOUS = lagged_trials.continuous(np.random.default_rng(3), difference=4)
PLAIN = {"small_sample": False}


@pytest.mark.parametrize(
    ("effect", "margin", "null"),
    [("risk-ratio", 1.25, np.log(1.25)), ("risk-difference", -0.1, -0.1)],
)
def test_a_margin_moves_the_test_and_not_the_estimate(effect, margin, null):
    result = estimate(BINARY, 200, effect=effect, margin=margin, **PLAIN)
    beta, se = result.table.loc[("aipw2", "active"), ["estimate", "se"]]
    assert result.table.equals(estimate(BINARY, 200, effect=effect, **PLAIN).table)
    assert result.statistic == pytest.approx((beta - null) / se)


def test_a_margin_for_a_ratio_must_be_a_ratio():
    with pytest.raises(PlanError, match="must be a ratio"):
        estimate(BINARY, 200, margin=-0.1)


def test_a_gee_margin_is_the_equation_with_that_value():
    trial = repeated(np.random.default_rng(4), "binomial", 150)
    written = fit_repeated(trial, test=None, hypothesis=f"{TESTED} = log(1.1)", alternative="less")
    assert fit_repeated(trial, margin=1.1, alternative="less").statistic == pytest.approx(
        written.statistic
    )


def test_each_active_arm_is_its_own_two_arm_trial_and_they_covary_through_control():
    subjects = CONTINUOUS.subjects.assign(
        arm=np.array(["control", "a", "b"])[CONTINUOUS.subjects["id"] % 3]
    )
    result = estimate(CONTINUOUS, 150, subjects, alternative="less", **PLAIN)
    for arm in "ab":
        pair = subjects[subjects["arm"].isin(["control", arm])]
        alone = estimate(
            CONTINUOUS,
            150,
            pair,
            CONTINUOUS.visits[CONTINUOUS.visits["id"].isin(pair["id"])],
            **PLAIN,
        )
        np.testing.assert_allclose(
            result.table.xs(arm, level="name")[["estimate", "se"]], alone.table[["estimate", "se"]]
        )
    chosen = result.table.loc["aipw2"]
    assert result.statistic == pytest.approx((chosen["estimate"] / chosen["se"]).min())
    control = subjects.query("arm == 'control' and known_at <= 150")["y"]
    rows = result.influence["ipw"]
    assert rows["a"] @ rows["b"] == pytest.approx(control.var(ddof=0) / len(control))


@pytest.mark.parametrize(
    ("trial", "effect", "family"),
    [
        (CONTINUOUS, "mean-difference", sm.families.Gaussian()),
        (BINARY, "risk-difference", sm.families.Gaussian()),
        (BINARY, "risk-ratio", sm.families.Poisson()),
        (BINARY, "odds-ratio", sm.families.Binomial()),
        (ORDINAL, "proportional-odds", sm.families.Binomial()),
    ],
)
def test_without_censoring_the_conditional_effect_is_the_regression_coefficient(
    trial, effect, family
):
    data = trial.subjects
    y = data[["y"]].to_numpy() <= np.arange(1, 6) if trial is ORDINAL else data[["y"]].to_numpy()
    cutpoints = y.shape[1]
    slopes = np.repeat(np.c_[data["x"], data["arm"] == "active"], cutpoints, axis=0)
    design = np.c_[np.tile(np.eye(cutpoints), (len(y), 1)), slopes]
    fit = sm.GEE(
        y.ravel() * 1.0, design, np.repeat(data["id"].to_numpy(), cutpoints), family=family
    ).fit(ctol=1e-10)
    table = estimate(trial, 400, effect=effect, conditional=True, **PLAIN).table
    for estimator in ("complete", "ipw"):
        found = table.loc[(estimator, "active"), ["estimate", "se"]]
        assert list(found) == pytest.approx([fit.params[-1], fit.bse[-1]], abs=1e-7)


def test_with_censoring_the_conditional_odds_ratio_is_found_and_differs_from_the_marginal():
    rng = np.random.default_rng(5)
    trial = lagged_trials.binary(rng, 30_000)
    data = trial.subjects
    y = rng.logistic(size=len(data)) < 2 * data["x"] + (data["arm"] == "active")
    subjects = data.assign(y=y * 1, known_at=data["entry"] + np.where(y, 30, 90))
    for conditional in (True, False):
        result = estimate(trial, 200, subjects, effect="odds-ratio", conditional=conditional)
        beta, se = result.table.loc[("aipw2", "active"), ["estimate", "se"]]
        assert (abs(beta - 1) < 3 * se) == conditional


def test_a_covariate_that_separates_the_outcomes_is_refused():
    with pytest.raises(DataError, match=r"separates|converge"):
        estimate(
            BINARY,
            200,
            BINARY.subjects.assign(x=BINARY.subjects["y"]),
            effect="odds-ratio",
            conditional=True,
        )


def test_level_shares_and_cutpoint_odds_are_the_binary_analyses():
    keys = ORDINAL.analysis | {"method": "lagged", "time_varying": None}
    data = prepared(ORDINAL.subjects, 200, keys, "greater", arm="arm", control="control")
    details = run_estimators(data, None, ["aipw1"]).description.details
    control, active = (arm["shares"][2] for arm in details["arms"])

    def binary(y, effect):
        table = estimate(
            ORDINAL, 200, ORDINAL.subjects.assign(y=y), effect=effect, levels=None, **PLAIN
        ).table
        return pytest.approx(list(table.loc[("ipw", "active"), ["estimate", "se"]]))

    difference = [active["estimate"] - control["estimate"], np.hypot(active["se"], control["se"])]
    assert difference == binary(ORDINAL.subjects["y"] == 3, "risk-difference")
    assert list(details["cutpoints"]["active"][2].values()) == binary(
        ORDINAL.subjects["y"] <= 3, "odds-ratio"
    )
