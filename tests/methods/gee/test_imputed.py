import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.gee_trials import SLOPE, TESTED, repeated
from interlook import DataError, PlanError
from tests.support import fit_repeated

TRIAL = repeated(np.random.default_rng(1), n=150, effect=0.03, missing="dropout")
WHOLE = repeated(np.random.default_rng(2), n=100)
FEW = {"method": "regression", "count": 5}


@pytest.mark.parametrize("method", ["forest", "regression"])
def test_with_nothing_missing_the_result_is_the_plain_fit(method):
    assert fit_repeated(WHOLE, imputation={"method": method}).table.equals(
        fit_repeated(WHOLE).table
    )


@pytest.mark.parametrize("method", ["forest", "regression"])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_imputation_removes_the_bias_of_dropout(method, family):
    trial = repeated(np.random.default_rng(3), family, 6000, missing="dropout")
    keys = {"correlation": "independence", "imputation": {"method": method, "count": 5}}
    table = fit_repeated(trial, **keys).table.xs("month", level="name")
    errors = (table["estimate"] - SLOPE) / table["se"]
    assert abs(errors["gee"]) < 3 < abs(errors["gee-available"])


def test_an_auxiliary_variable_recovers_information():
    rng, full = np.random.default_rng(4), WHOLE.visits
    visits = full.assign(proxy=full["y"] + rng.normal(0, 0.01, len(full)))
    visits["y"] = visits["y"].mask(rng.random(len(full)) < 0.3)
    helped = fit_repeated(WHOLE, visits=visits, imputation=FEW | {"auxiliary": ["proxy"]})
    columns = ["estimate", "se"]
    expected = fit_repeated(WHOLE).table.loc["gee", columns]
    np.testing.assert_allclose(helped.table.loc["gee", columns], expected, atol=0.003)


@pytest.mark.parametrize("method", ["forest", "regression"])
def test_covariates_of_every_kind_are_imputed(method):
    rng, n = np.random.default_rng(5), len(TRIAL.subjects)
    extra = {
        "site": rng.choice(["n", "s", "e", "rare"], n, p=[0.4, 0.3, 0.29, 0.01]),
        "grade": rng.choice(["low", "mid", "high"], n),
        "dose": rng.lognormal(size=n),
        "falls": rng.poisson(2, n),
    }
    subjects = TRIAL.subjects.assign(**extra)
    subjects[list(extra)] = subjects[list(extra)].mask(rng.random((n, 4)) < 0.15)
    result = fit_repeated(
        TRIAL,
        subjects=subjects,
        visits=TRIAL.visits.assign(
            week=TRIAL.visits["month"] * 4, pulse=rng.normal(size=len(TRIAL.visits))
        ),
        formula="y ~ arm * week + site + grade + log(dose) + falls + pulse",
        test="arm:week",
        imputation={"method": method, "count": 2, "ordinal": {"grade": ["low", "mid", "high"]}},
    )
    assert {"grade[T.mid]", "grade[T.high]", "log(dose)"} < set(result.table.loc["gee"].index)
    assert np.isfinite(result.table[["estimate", "se"]]).all(axis=None)
    assert result.influence["gee"].any(axis="columns").all()


def test_a_visit_too_sparse_to_impute_is_left_out_with_a_note():
    keys = {"imputation": FEW}
    result = fit_repeated(TRIAL, visits=TRIAL.visits[TRIAL.visits["month"] < 12], **keys)
    assert any("Visit 12 is left out" in warning for warning in result.warnings)
    with pytest.raises(DataError, match=r"visit 12 has 7 on control and 2 on active"):
        fit_repeated(TRIAL, 420, formula="y ~ arm * C(month)", test="arm:C(month)", **keys)


def test_few_imputations_use_the_t_reference_and_thirty_do_not():
    few, ample = (fit_repeated(TRIAL, imputation=FEW | {"count": count}) for count in (5, 30))
    for result, finite in ((few, True), (ample, False)):
        estimate, se, _, df = result.table.loc[("gee", TESTED)]
        assert (np.isfinite(df), result.statistic < (estimate / se) ** 2 - 1e-6) == (finite, finite)


def test_shifting_imputed_outcomes_moves_the_estimate_as_least_squares_says():
    keys = {"formula": "y ~ arm", "test": "arm", "correlation": "independence"}
    imputation = FEW | {"tipping_point": {"arm": "active", "limit": 2}}
    result = fit_repeated(TRIAL, alternative="greater", imputation=imputation, **keys)
    active = TRIAL.subjects.loc[TRIAL.subjects["arm"] == "active", "id"]
    imputed_share = 1 - TRIAL.visits["id"].isin(active).sum() / (5 * len(active))
    no_effect_at = -result.table.loc[("gee", "arm[T.active]"), "estimate"] / imputed_share
    assert result.tipping[0] == pytest.approx(result.statistic)
    assert np.interp(0, result.tipping, result.tipping.index) == pytest.approx(
        no_effect_at, abs=0.005
    )


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_higher_shift_raises_the_effect_in_other_families(family):
    trial = repeated(np.random.default_rng(6), family, 100, missing="dropout")
    imputation = {
        "method": "regression",
        "count": 2,
        "tipping_point": {"arm": "active", "limit": 1},
    }
    curve = fit_repeated(trial, alternative="greater", imputation=imputation).tipping
    assert curve[-1] < curve[0] < curve[1]


@settings(max_examples=60)
@given(
    st.sampled_from(["gaussian", "binomial", "poisson", "gamma"]),
    st.sampled_from(["dropout", "sporadic"]),
    st.integers(0, 10_000),
    st.integers(6, 60),
    st.integers(400, 1100),
)
def test_tiny_trials_give_finite_numbers_or_a_refusal(family, missing, seed, n, cutoff):
    trial = repeated(np.random.default_rng(seed), family, n, missing=missing)
    try:
        result = fit_repeated(trial, cutoff, imputation={"count": 2}, small_sample=True)
    except DataError:
        return
    assert np.isfinite([*result.table.to_numpy().ravel(), result.statistic]).all()


def test_an_unknown_tipping_arm_is_refused():
    with pytest.raises(PlanError, match="Did you mean 'active'"):
        fit_repeated(TRIAL, imputation=FEW | {"tipping_point": {"arm": "Active", "limit": 1}})
