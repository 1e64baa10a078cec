"""Imputation where the arms lose different people, so that its errors cannot cancel."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline

from benchmarks.validation import likelihood
from benchmarks.validation.dropout import Bent, Curved, Dropout, scenario
from benchmarks.validation.runs import changed
from interlook.examples import SLOPE
from interlook.methods.imputation.curves import spline_terms, with_curves
from interlook.methods.imputation.pooling import RubinsRules
from interlook.methods.imputation.table import Incomplete
from interlook.simulation.engine import replicate
from tests.unsigned import UnsignedTrial


def z_of(draw, method):
    trial = replicate(scenario(draw, method, 3), 1, range(1))
    return (trial.estimate / trial.se).item()


@pytest.mark.parametrize("method", ["regression", "forest"])
@pytest.mark.parametrize("outcome", ["real", "whole", "bounded", "count", "binary"])
def test_a_large_null_trial_shows_no_effect(outcome, method):
    each = changed(
        scenario(Dropout(3000, outcome, (-1.5, 1.5)), method, 3),
        "analysis",
        correlation="independence",
    )
    trial = replicate(replace(each, only=("gee", "gee-available")), 1, range(1))
    imputed, available = np.abs(trial.estimate / trial.se).ravel()
    assert imputed < 3 < available


@pytest.mark.parametrize("method", ["regression", "forest"])
@pytest.mark.parametrize("shape", [Curved, Bent])
def test_a_curve_gives_no_effect_where_a_line_would(shape, method, monkeypatch):
    draw = shape(4000, "real", (0.0, 1.5))
    assert abs(z_of(draw, method)) < 3
    if method == "regression":
        monkeypatch.setattr("interlook.methods.imputation.curves._needs_a_spline", lambda *_: False)
        assert abs(z_of(draw, method)) > 3


@pytest.mark.parametrize("kind", ["continuous", "binary", "count"])
def test_a_line_on_the_outcomes_own_scale_is_seldom_taken_for_a_curve(kind):
    rng, names, arm = np.random.default_rng(1), ["x", "y"], np.arange(300) % 2

    def is_curved(shape):
        line = shape(x := rng.normal(size=300))
        y = {
            "continuous": line + rng.normal(size=300) * np.exp(x / 3),
            "binary": rng.logistic(size=300) < 2 * line,
            "count": rng.poisson(np.exp(line.clip(max=3))),
        }[kind]
        values = np.c_[x, np.where(rng.random(300) < 0.7, y, np.nan)]
        table = Incomplete(values, names, names, ["continuous", kind], arm, "ab", [None, 0])
        return bool(with_curves(table, "y").knots)

    assert sum(is_curved(np.positive) for _ in range(150)) <= stats.binom.ppf(0.999, 150, 0.004)
    assert is_curved(lambda x: 2 * np.abs(x) - 1.5)


def test_the_spline_terms_span_scipys_natural_cubic_splines():
    knots, x = np.array([0.0, 1, 3, 4, 7]), np.linspace(0, 7, 50)
    design = np.c_[np.ones(50), x, spline_terms(x[None], knots).T]
    curve = CubicSpline(knots, [2, -1, 0, 5, 1], bc_type="natural")(x)
    np.testing.assert_allclose(design @ np.linalg.lstsq(design, curve)[0], curve, atol=1e-9)


def test_an_early_look_is_nearly_as_precise_as_a_likelihood_with_a_mean_for_each_visit(
    tmp_path, cli
):
    trial = UnsignedTrial.copy_of(SLOPE, tmp_path, cli)
    trial.edit_plan("tipping_point =", "# ")
    trial.edit_plan("# count = 30", "count = 300")
    (slope,) = trial.look(SLOPE.cutoffs[0]).json["test"]["quantities"].values()
    # R's nlme gives 3.474 for the difference at month 12, taking its covariance as known.
    assert 1 < slope["se"] / (3.474 / 12) < 1.3


def test_the_yardstick_for_precision_is_nlmes_likelihood_fit():
    snapshot = SLOPE.snapshot
    subjects, visits = (pd.read_csv(snapshot / name) for name in ("subjects.csv", "visits.csv"))
    wide = visits[visits["date"] <= "2024-06-30"].pivot(index="id", columns="month", values="score")
    own, month = subjects.set_index("id").loc[wide.index], wide.columns.to_numpy()
    active, age = (own[["arm"]] == "active").to_numpy(), own[["age"]].to_numpy()
    design = np.stack(np.broadcast_arrays(1.0, active, month, age, active * month), axis=2)
    assert likelihood.fit(design, wide.to_numpy())[-1] == pytest.approx(-0.136175, abs=1e-4)


def test_the_monte_carlo_error_is_the_spread_over_seeds():
    rng, within = np.random.default_rng(1), [np.eye(1) * 0.4] * 30
    each = [RubinsRules.of(rng.normal(3, 0.6**0.5, (30, 1)), within) for _ in range(3000)]
    spread = np.std([pooled.wald() ** 0.5 for pooled in each])
    assert np.mean([pooled.wald_root_error() for pooled in each]) == pytest.approx(spread, rel=0.1)
