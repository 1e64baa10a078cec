"""GEE against statsmodels, and against stored figures from clubSandwich."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import interlook
from benchmarks.gee_trials import repeated
from interlook.examples import REFERENCES, TEMPLATES
from tests.support import fit_repeated

CLUB_SANDWICH = json.loads((REFERENCES / "clubsandwich.json").read_text())
LINKS = sm.families.links
STRUCTURES = {
    "independence": sm.cov_struct.Independence,
    "exchangeable": sm.cov_struct.Exchangeable,
}


def statsmodels_fit(trial, family, correlation, offset=None, **options):
    rows = trial.visits.merge(trial.subjects)
    active = (rows["arm"] == "active") * 1.0
    design = np.c_[np.ones(len(rows)), active, rows[["month", "x"]], active * rows["month"]]
    structure = STRUCTURES[correlation]()
    model = sm.GEE(
        rows["y"], design, rows["id"], family=family, cov_struct=structure, offset=offset
    )
    return model.fit(ctol=1e-10, **options)


def assert_agree(result, estimates, standard_errors):
    np.testing.assert_allclose(result.table["estimate"], estimates, atol=1e-6, rtol=0)
    np.testing.assert_allclose(result.table["se"], standard_errors, atol=1e-6, rtol=0)


@pytest.mark.filterwarnings("ignore:The InversePower link")
@pytest.mark.parametrize("correlation", STRUCTURES)
@pytest.mark.parametrize(
    ("name", "link", "family"),
    [
        ("gaussian", None, sm.families.Gaussian()),
        ("binomial", None, sm.families.Binomial()),
        ("poisson", None, sm.families.Poisson()),
        ("gamma", None, sm.families.Gamma(LINKS.Log())),
        ("gamma", "inverse", sm.families.Gamma()),
    ],
)
def test_statsmodels(name, link, family, correlation):
    trial = repeated(np.random.default_rng(1), name, 120, effect=0.03, missing="sporadic")
    theirs = statsmodels_fit(trial, family, correlation)
    result = fit_repeated(trial, correlation=correlation, link=link)
    assert_agree(result, theirs.params, theirs.bse)
    assert result.statistic == pytest.approx(theirs.tvalues.iloc[-1] ** 2)


def test_an_offset():
    trial = repeated(np.random.default_rng(2), "poisson", 100)
    days = np.random.default_rng(3).uniform(20, 40, len(trial.visits))
    theirs = statsmodels_fit(trial, sm.families.Poisson(), "exchangeable", np.log(days))
    result = fit_repeated(trial, visits=trial.visits.assign(days=days), offset="log(days)")
    assert_agree(result, theirs.params, theirs.bse)


def test_the_small_sample_test_is_clubsandwichs():
    snapshot = TEMPLATES["gee"].snapshot
    subjects, visits = (pd.read_csv(snapshot / name) for name in ("subjects.csv", "visits.csv"))
    subjects = subjects.query("id <= 30 and (arm == 'control' or id % 3 == 0)")
    visits = visits[visits["id"].isin(subjects["id"])]
    model = {"formula": "score ~ arm * month + age", "test": ["arm", "arm:month"]}
    # As a mere covariate the arm has no variance of its own, which could lower our df.
    subjects = subjects.assign(arm=(subjects["arm"] == "active") * 1)
    result = interlook.gee(
        subjects, visits, cutoff="2026-06-30", arm=None, correlation="independence", **model
    )
    assert_agree(result, CLUB_SANDWICH["estimate"], CLUB_SANDWICH["se"])
    assert list(result.table["df"]) == pytest.approx(CLUB_SANDWICH["df"])
    assert stats.chi2.sf(result.statistic, 2) == pytest.approx(CLUB_SANDWICH["joint_p"])


def test_clusters_of_unequal_size_without_schedule_or_dates():
    trial = repeated(np.random.default_rng(5), n=40)
    rng = np.random.default_rng(6)
    rows = trial.visits.sample(600, replace=True, weights=trial.visits["id"] + 1, random_state=rng)
    trial = type(trial)(trial.subjects, rows.assign(y=rows["y"] + rng.normal(size=600)), trial.keys)
    theirs = statsmodels_fit(trial, sm.families.Gaussian(), "exchangeable")
    result = fit_repeated(trial, visit=None, schedule=None, visit_date=None, imputation=None)
    assert_agree(result, theirs.params, theirs.bse)
    assert set(result.table["effective_n"]) == {rows["id"].nunique()}
