"""The check of a skewed outcome, against the exact law of an exponential sample's mean."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.validation import conduct
from interlook.analyses import first_look
from interlook.methods.common.skewness import skewness_check
from interlook.methods.estimates import Estimate


def mean_of(y, null):
    rows = ((y - y.mean()) / len(y))[:, None]
    return Estimate(("mean",), np.array([y.mean() - null]), rows.T @ rows, rows, len(y))


def test_the_correction_is_at_least_as_cautious_as_the_exact_test():
    y = stats.expon.ppf((np.arange(100) + 0.5) / 100)
    tested = mean_of(y, null := 1.3)
    (row,) = skewness_check(tested, y)
    assert row.verdict == "doubtful"
    assert f"is {stats.skew(y):.1f}. That of the estimate is {stats.skew(y) / 10:.2f}" in row.found
    exact = stats.norm.ppf(stats.gamma.cdf(y.sum() / null, 100))
    assert tested.z[0] < exact - 0.4
    assert exact < row.other_fit.estimate(tested).z[0] < exact + 0.4


def test_the_correction_mirrors_with_the_outcome():
    y = np.random.default_rng(0).exponential(size=80)
    own, mirrored = (
        skewness_check(tested := mean_of(sign * y, sign * 1.3), sign * y)[0]
        .other_fit.estimate(tested)
        .z
        for sign in (1, -1)
    )
    assert own == pytest.approx(-mirrored)


def test_a_symmetric_outcome_has_no_other_fit_and_a_binary_one_no_check():
    y = stats.norm.ppf((np.arange(100) + 0.5) / 100)
    (row,) = skewness_check(mean_of(y, 0.3), y)
    assert row.verdict == "consistent"
    assert not hasattr(row, "other_fit")
    events = 1.0 * (y > 1)
    assert skewness_check(mean_of(events, 0.3), events) == []


@pytest.mark.parametrize("method", ["lagged", "gee", "smart"])
def test_a_narrow_crossing_away_from_a_long_tail_is_warned_of(method):
    """An eighth are on active, whose outcomes are those of control at a smaller scale."""
    snapshot = conduct.SkewedSmart(1)(np.random.default_rng(0))
    tables, frame, visits = snapshot
    if method != "smart":
        is_active = frame["id"] % 8 == 0
        rank = frame.groupby(is_active)["y"].rank() / (is_active.map(is_active.value_counts()) + 1)
        frame["arm"], frame["y"] = np.where(is_active, "active", "control"), stats.expon.ppf(rank)
        frame["y"] *= np.where(is_active, 0.79, 1)
        analysis = {"method": "gee", "formula": "y ~ arm", "test": "arm"}
        tables = {"analysis": analysis, "visits": conduct.VISITS}
        visits = frame[["id", "y"]].assign(date=frame["day"])
        if method == "lagged":
            keys = {"outcome": "y", "outcome_date": "day", "effect": "mean-difference"}
            tables, visits = {"analysis": {"method": "lagged", "follow_up": 180, **keys}}, None
        else:
            frame = frame.drop(columns="y")
    else:
        frame["y"] *= 0.92
    rejects, codes = conduct.looked_at(conduct.Snapshot(tables, frame, visits))
    assert rejects
    assert "crossing-rests-on-symmetry" in codes


def row_of(analysis):
    """Two arms of 50 with the same log-normal outcomes, but for a longer tail in one."""
    y = np.exp(stats.norm.ppf((np.arange(100) // 2 + 0.5) / 50))
    y[-1] *= 3
    frame = pd.DataFrame({"id": range(100), "entry": 0, "arm": conduct.ARMS[:2] * 50, "date": 90})
    plan = {
        "format": 1,
        "trial": {"id": "T", "max_subjects": 100},
        "subjects": conduct.TWO_ARMS,
        "analysis": analysis | {"better": "higher"},
        "monitoring": {"alpha": 0.025, "alternative": "greater", "looks": [1.0]},
    }
    plan["monitoring"]["boundary"] = "spending-pocock"
    files = {conduct.TWO_ARMS["file"]: frame.assign(y=y)}
    if analysis["method"] == "gee":
        plan["visits"] = conduct.VISITS
        files[conduct.VISITS["file"]] = frame[["id", "date"]].assign(y=y)
    *_, result = first_look(plan, files, 100, final=True)
    checks = result.record.primary.analysis.assumptions
    return y, next(check for check in checks if check.code == "skewed-outcome")


GEE = {"method": "gee", "formula": "y ~ arm", "test": "arm"}
LAGGED = {"method": "lagged", "follow_up": 90, "outcome": "y", "outcome_date": "date"}


@pytest.mark.parametrize("analysis", [GEE, LAGGED | {"effect": "mean-difference"}])
def test_skewness_cancels_between_equal_arms_unless_there_is_a_margin(analysis):
    _, row = row_of(analysis)
    assert (row.verdict, "cancels" in row.found) == ("consistent", True)
    assert row_of(analysis | {"margin": -0.5})[1].verdict == "doubtful"


def test_a_formula_that_takes_the_log_is_judged_by_the_log():
    y, row = row_of(GEE | {"formula": "log(y) ~ arm"})
    assert row.found == f"The outcomes' skewness is {stats.skew(np.log(y)):.1f}."
