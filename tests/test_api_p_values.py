"""The p-values of `Estimates`, against closed forms and other programs, and how it prints."""

import pickle
import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import interlook
from interlook.examples import TEMPLATES
from tests import small_trial, survival_trials, visit_trials

SIDES = ["two-sided", "greater", "less"]
LAGGED = {"cutoff": 1000, "control": "placebo", "follow_up": 30, "estimator": "aipw1"}
LAGGED |= {"outcome": "y", "outcome_date": "y_day"}
GEE = {key: value for key, value in visit_trials.KEYS.items() if key != "test_at"}
GEE |= {"imputation": {"method": "none"}}


def p_of(law, value, alternative):
    sides = {"greater": law.sf(value), "less": law.cdf(value), "two-sided": 2 * law.sf(abs(value))}
    return sides[alternative]


def p_by_t(result, row, null=0.0, alternative="two-sided"):
    estimate, se, df = result.table.loc[row, ["estimate", "se", "df"]]
    return p_of(stats.t(df), (estimate - null) / se, alternative)


def printed(result, estimator, name):
    """The estimate, the CI's limits and the p-value on one line of the summary."""
    (line,) = re.findall(rf"(?m)^{estimator} +{re.escape(name)}  +(.*)$", str(result))
    return [float(word) for word in line.split() if word != "to"]


def words(result):
    return " ".join(str(result).split())


def smart(**changes):
    example = TEMPLATES["smart"]
    keys = tomllib.loads(example.plan.read_text("utf-8"))["analysis"]
    keys = {key: keys[key] for key in ("outcome", "outcome_date", "stages", "regimes")}
    frame = pd.read_csv(example.snapshot / "subjects.csv")
    return interlook.smart(frame, cutoff=example.cutoffs[0], **keys | changes)


@pytest.mark.parametrize("alternative", SIDES)
@pytest.mark.parametrize("margin", [None, -0.2])
def test_a_p_value_has_the_t_reference_the_margin_and_the_side(alternative, margin):
    frame = small_trial.subjects(0.3, n=24)
    result = interlook.lagged(
        frame, **LAGGED, effect="mean-difference", alternative=alternative, margin=margin
    )
    for row in result.table.index:
        assert result.p_values[row] == pytest.approx(p_by_t(result, row, margin or 0, alternative))
    assert result.p_value == pytest.approx(result.p_values["aipw1", "active"])
    assert result.p_value == pytest.approx(p_of(stats.norm, result.statistic, alternative))
    assert ("against -0.2," in words(result)) == bool(margin)
    assert f"Z = {result.statistic:.2f}, p = {result.p_value:#.3g}" in str(result)


def test_a_hazard_ratios_p_value_is_the_logrank_tests_and_it_prints_as_a_ratio():
    frame = survival_trials.subjects(ratios=(0.7,))
    result = survival_trials.fit(frame, small_sample=False)
    frame["time"] = (frame["seen"] - frame["entry"]).round(4)  # Keeps the ties.
    samples = (
        stats.CensoredData.right_censored(arm["time"], arm["event"].isna())
        for _, arm in frame.groupby("arm")
    )
    assert result.p_value == pytest.approx(stats.logrank(*samples).pvalue)
    (row,) = result.table.index
    assert result.p_values[row] == pytest.approx(result.p_value)
    *ratios, p_value = printed(result, *row)
    logs = [result.table.loc[row, "estimate"], *result.intervals.loc[row]]
    assert ratios == pytest.approx(np.exp(logs), abs=0.005)
    assert p_value == pytest.approx(result.p_value, rel=0.005)
    assert "Scale: hazard ratio; each arm against control." in str(result)


@pytest.mark.parametrize("effect", ["risk-difference", "risk-ratio", "odds-ratio"])
def test_a_margin_at_a_score_intervals_limit_has_a_p_value_of_two_and_a_half_percent(effect):
    frame = small_trial.subjects(0.8, n=60)
    frame, row = frame.assign(y=(frame["y"] > 1).astype(int)), ("aipw1", "active")
    low = float(interlook.lagged(frame, **LAGGED, effect=effect).intervals.loc[row, "low"])
    margin = low if effect == "risk-difference" else float(np.exp(low))
    result = interlook.lagged(frame, **LAGGED, effect=effect, margin=margin, alternative="greater")
    assert [result.p_value, result.p_values[row]] == pytest.approx([0.025, 0.025])
    assert p_by_t(result, row, low, "greater") != pytest.approx(0.025, rel=0.01)
    assert ("percentage points" in str(result)) == (effect == "risk-difference")


def test_only_the_tested_rows_have_the_margin_and_the_side():
    result = visit_trials.fit(*visit_trials.tables(effects=(0, -1)), margin=0.3, alternative="less")
    for arm in ("active", "other"):
        row = ("mmrm", arm)
        assert result.p_values[row] == pytest.approx(p_by_t(result, row, 0.3, "less"))
    row = ("mmrm", "x")
    assert np.log(result.p_values[row]) == pytest.approx(np.log(p_by_t(result, row)))
    assert np.log(result.p_value) == pytest.approx(np.log(result.p_values["mmrm", "other"]))
    assert "(one-sided, less), for other" in str(result)
    assert "other terms are two-sided" in words(result)


def test_a_chi_square_has_its_degrees_of_freedom():
    result = interlook.gee(*visit_trials.tables(), **GEE, test="arm:C(visit)")
    assert result.p_value == pytest.approx(stats.chi2.sf(result.statistic, 2))
    assert f"chi-square = {result.statistic:.2f} on 2 df" in str(result)


@pytest.mark.parametrize("alternative", SIDES)
@pytest.mark.parametrize("imputation", [{"method": "none"}, {"count": 5}])
def test_a_tested_coefficient_has_the_statistics_p_value(alternative, imputation):
    keys = GEE | {"formula": "y ~ arm + x", "imputation": imputation, "alternative": alternative}
    result = interlook.gee(*visit_trials.tables(), **keys, test="arm", margin=0.1)
    assert result.p_values["gee", "arm[T.active]"] == pytest.approx(result.p_value)


def test_a_tested_equation_is_printed():
    equation = "arm[T.active] = x"
    keys = GEE | {"formula": "y ~ arm + x", "hypothesis": equation}
    result = interlook.gee(*visit_trials.tables(), **keys)
    estimates = result.table.loc["gee", "estimate"]
    estimate, _, _, p_value = printed(result, "gee", f"{equation} (left less right)")
    assert estimate == pytest.approx(estimates["arm[T.active]"] - estimates["x"], abs=0.005)
    assert np.log(p_value) == pytest.approx(np.log(result.p_value), abs=0.005)


def test_a_regime_is_held_against_the_control_value():
    result = smart(control_value=50, margin=1.0, alternative="greater")
    row = ("iaipw", "B-then-F")
    assert result.p_values[row] == pytest.approx(p_by_t(result, row, 51, "greater"))
    assert result.p_value == pytest.approx(result.p_values["iaipw"].min())


def test_regimes_that_are_compared_with_each_other_have_no_p_value_of_their_own():
    assert smart(hypothesis="homogeneity").p_values.isna().all()
    result = smart(control_regime="A-then-C")
    assert result.p_values.isna().all()
    values = result.table.loc["iaipw", "estimate"]
    lines = {name: printed(result, "iaipw", f"{name} - A-then-C") for name in values.index[1:]}
    for name, (difference, *_) in lines.items():
        assert difference == pytest.approx(values[name] - values["A-then-C"], abs=0.05)
    assert min(line[-1] for line in lines.values()) == pytest.approx(result.p_value, rel=0.005)


def test_the_summary_has_the_warnings_and_survives_pickling():
    result = visit_trials.fit(*visit_trials.tables(), cutoff=150)
    assert result.warnings
    assert all(warning in words(result) for warning in result.warnings)
    assert repr(pickle.loads(pickle.dumps(result))) == str(result)


def test_estimates_can_still_be_made_from_their_first_six_fields():
    result = survival_trials.fit(survival_trials.subjects())
    made = interlook.Estimates(result.table, result.influence, 1.0, None, None, ("Odd.",))
    assert "active" in repr(made)
    assert "- Odd." in repr(made)
