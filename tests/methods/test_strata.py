"""`subjects.strata` in the methods other than survival."""

import numpy as np
import pandas as pd
import pytest

import interlook
from interlook.examples import TEMPLATES
from tests.support import Trial


def lagged(sizes, **keys):
    rng, site = np.random.default_rng(0), np.repeat(range(len(sizes)), sizes)
    frame = pd.DataFrame({"id": range(len(site)), "entry": 0, "day": 5, "site": site})
    frame = frame.assign(arm=rng.choice(["a", "b"], len(site)), y=site + rng.normal(size=len(site)))
    frame = frame.assign(merged=site.clip(max=2), x=rng.normal(size=len(site)))
    outcome = {"outcome": "y", "outcome_date": "day", "effect": "mean-difference", "follow_up": 5}
    return interlook.lagged(frame, cutoff=9, control="a", **outcome, **keys)


def test_lagged_adjusts_for_them_as_for_a_category_with_the_small_ones_merged():
    found = lagged([40, 30, 9, 4], strata="site")
    pd.testing.assert_frame_equal(found.table, lagged([40, 30, 9, 4], baseline="C(merged)").table)
    assert "2 of the 4 strata were merged into one: site = 2; site = 3." in found.warnings[0]


def test_a_lone_small_stratum_joins_the_next_smallest():
    found = lagged([40, 30, 20, 4], strata="site")
    assert found.statistic == pytest.approx(lagged([40, 30, 20, 4], baseline="C(merged)").statistic)


def test_a_conditional_effect_is_not_conditional_on_them():
    keys = {"baseline": "x", "conditional": True}
    with_strata, without = lagged([40, 30], strata="site", **keys), lagged([40, 30], **keys)
    pd.testing.assert_frame_equal(with_strata.table.loc["ipw"], without.table.loc["ipw"])
    assert with_strata.table["se"].iloc[-1] < without.table["se"].iloc[-1]


@pytest.mark.parametrize(("strata", "is_omitted"), [("site", True), ("age", False)])
def test_gee_warns_if_its_formula_omits_them(strata, is_omitted, tmp_path, cli):
    trial = Trial.copy_of(TEMPLATES["gee"], tmp_path, cli)
    trial.write(trial.read().assign(site=lambda frame: frame.groupby("arm").cumcount() % 3))
    trial.edit_plan("[subjects]", f'[subjects]\nstrata = "{strata}"')
    run = trial.validate("2025-03-31")
    assert (run.code, "which the formula leaves out" in run.err) == (0, is_omitted)
