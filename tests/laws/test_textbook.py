"""Textbook: with complete data each estimator is its usual analysis, or the report says otherwise.

The usual analyses are those of statsmodels and scipy. The arms are unequal in size and spread, and
the odds are not proportional, so that look-alike analyses do not agree by accident.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.duration.survfunc import survdiff
from statsmodels.miscmodels.ordinal_model import OrderedModel

import interlook
from interlook.report.sections.methods.textbook import against_the_textbook
from interlook.schemas.plan.lagged import LaggedAnalysis

N, LAG, LEVELS = 240, 30, [0, 1, 2, 3, 4]
ENDED = {"cutoff": 10_000, "control": "control"}
OUTCOMES = {"mean-difference": "score", "proportional-odds": "level"}
FAMILIES = {"risk-ratio": sm.families.Poisson(), "odds-ratio": sm.families.Binomial()}
EFFECTS = ["mean-difference", "risk-difference", *FAMILIES, "proportional-odds"]


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(30)
    active, x, entry = (rng.random(N) < 2 / 3) * 1, rng.normal(size=N), rng.integers(0, 300, N)
    score = 0.4 * active + 0.7 * x + rng.normal(0, 0.6 + 0.8 * active)
    columns = {"entry": entry, "day": entry + LAG, "active": active, "x": x, "score": score}
    columns |= {"event": (score > 0.6) * 1, "level": np.digitize(score, [-1, 0, 0.7, 1.8])}
    columns |= {"time": np.ceil(100 * np.exp(score)), "midway": score / 2 + rng.normal(size=N)}
    return pd.DataFrame(columns).assign(id=range(N), arm=np.where(active, "active", "control"))


def textbook(trial, effect, terms):
    """The arm's coefficient and its usual standard error."""
    outcome = OUTCOMES.get(effect, "event")
    if effect == "proportional-odds":
        fit = OrderedModel(trial[outcome], trial[terms], distr="logit").fit(method="newton", disp=0)
        return -fit.params["active"], fit.bse["active"]
    family = FAMILIES.get(effect, sm.families.Gaussian())
    is_robust = effect in ("risk-difference", "risk-ratio")
    model = smf.glm(f"{outcome} ~ {' + '.join(terms)}", trial, family=family)
    fit = model.fit(tol=1e-12, cov_type="HC0" if is_robust else "nonrobust")
    return fit.params["active"], fit.bse["active"]


def lagged_keys(effect, **keys):
    keys |= {"effect": effect, "outcome": OUTCOMES.get(effect, "event"), "outcome_date": "day"}
    return keys | {"follow_up": LAG} | ({"levels": LEVELS} if effect == "proportional-odds" else {})


def row_of(result, estimator):
    return result.table.loc[estimator].iloc[0]


@pytest.mark.parametrize("baseline", ["none", "augmenting", "conditional"])
@pytest.mark.parametrize(
    ("effect", "fit"), [*((each, "paper") for each in EFFECTS), ("proportional-odds", "likelihood")]
)
def test_a_lagged_estimator_is_the_textbook_one_or_the_report_says_how_it_differs(
    trial, effect, fit, baseline
):
    is_conditional = baseline == "conditional"
    keys = lagged_keys(effect, ordinal_fit=fit, conditional=is_conditional)
    keys |= {} if baseline == "none" else {"baseline": "x"}
    result = interlook.lagged(trial, **ENDED, **keys)
    estimate, se = textbook(trial, effect, ["active", "x"] if is_conditional else ["active"])
    for estimator in ("complete", "ipw", "aipw1", "aipw2"):
        settings = LaggedAnalysis(method="lagged", estimator=estimator, **keys)
        said = against_the_textbook(settings, has_strata=False, own_ratios=False)
        found = row_of(result, estimator)
        admits = any(words in said for words in ("differs from", "then adjusted", "then moves"))
        assert admits or found["estimate"] == pytest.approx(estimate, rel=1e-5), said
        assert "sandwich" in said or found["se"] == pytest.approx(se, rel=1e-4), said
        assert "differs from" not in said or found["estimate"] != pytest.approx(estimate, rel=1e-3)


def test_the_sandwich_of_a_difference_in_means_is_hc3_and_adjusted_it_is_near_ancova(trial):
    result = interlook.lagged(trial, **ENDED, **lagged_keys("mean-difference", baseline="x"))
    plain = smf.ols("score ~ active", trial).fit(cov_type="HC3")
    assert row_of(result, "ipw")["se"] == pytest.approx(plain.bse["active"])
    ancova = smf.ols("score ~ active * center(x)", trial).fit(cov_type="HC3")
    adjusted, se = row_of(result, "aipw1"), ancova.bse["active"]
    assert adjusted["estimate"] == pytest.approx(ancova.params["active"], abs=0.05 * se)
    assert adjusted["se"] == pytest.approx(se, rel=0.02)


def visits_of(trial):
    midway = trial.assign(visit="midway", date=trial["entry"] + LAG / 2, y=trial["midway"])
    last = trial.assign(visit="last", date=trial["day"], y=trial["score"])
    return pd.concat([midway, last], ignore_index=True)[["id", "visit", "date", "y"]]


SCHEDULE = {"visit": "visit", "schedule": {"midway": LAG / 2, "last": LAG}, "test_at": "last"}


def test_gee_is_least_squares_at_the_visit_with_welchs_test(trial):
    result = interlook.gee(trial, visits_of(trial), **ENDED, **SCHEDULE, formula="y ~ arm * visit")
    control, active = (trial["score"][trial["active"] == arm] for arm in (0, 1))
    welch, found = stats.ttest_ind(active, control, equal_var=False), result.table.iloc[0]
    assert found["estimate"] == pytest.approx(active.mean() - control.mean())
    assert found["estimate"] / found["se"] == pytest.approx(welch.statistic, rel=1e-3)


def test_gee_of_one_event_each_is_logistic_regression(trial):
    visits = trial[["id", "event"]].assign(date=trial["day"])
    keys = {"formula": "event ~ arm + x", "family": "binomial", "test": "arm"}
    result = interlook.gee(
        trial.drop(columns="event"), visits, **ENDED, **keys, correlation="independence"
    )
    expected, _ = textbook(trial, "odds-ratio", ["active", "x"])
    found = result.table["estimate"].xs("arm[T.active]", level="name")
    assert found.to_numpy() == pytest.approx(expected)


def test_mmrm_is_the_analysis_of_covariance_at_the_visit(trial):
    formula = "y ~ (arm + x) * visit"
    result = interlook.mmrm(trial, visits_of(trial), **ENDED, **SCHEDULE, formula=formula)
    ancova, found = smf.ols("score ~ active + x", trial).fit(), result.table.iloc[0]
    expected = ancova.params["active"], ancova.bse["active"], ancova.df_resid
    assert tuple(found[["estimate", "se", "df"]]) == pytest.approx(expected, rel=1e-4)


def test_survival_is_the_log_rank_test_and_coxs_model(trial):
    subjects, everyone = trial.assign(died=trial["entry"] + trial["time"]), np.ones(N)
    keys = {"cutoff": 100_000, "control": "control", "event_date": "died", "small_sample": False}
    result = interlook.survival(subjects, **keys)
    cox = sm.PHReg(trial["time"], trial[["active"]], everyone).fit()
    assert result.statistic**2 == pytest.approx(survdiff(trial["time"], everyone, trial["arm"])[0])
    found = row_of(result, "unadjusted")
    assert (found["estimate"], found["se"]) == pytest.approx((cox.params[0], cox.bse[0]), rel=1e-5)
    means = trial["time"].clip(upper=200).groupby(trial["arm"]).mean()
    restricted = interlook.survival(subjects, **keys, effect="restricted-mean", horizon=200)
    expected = means["active"] - means["control"]
    assert row_of(restricted, "unadjusted")["estimate"] == pytest.approx(expected)
