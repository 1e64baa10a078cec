"""A look's findings say which arms and visit they are about."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.small_trial import small_trial, three_arms
from tests.unsigned import UnsignedTrial

PLAN = """format = 1
trial = { id = "T", max_subjects = 600 }
subjects = { file = "subjects.csv", id = "id", entry = "entry", arm = "arm", control = "placebo" }
monitoring = { alpha = 0.05, looks = [0.5, 1.0], boundary = "spending-obrien-fleming" }
[visits]
file = "visits.csv"
id = "id"
date = "date"
visit = "visit"
schedule = { 4 = 10, 8 = 20 }
[analysis]
"""
MODEL = 'formula = "y ~ arm * C(visit)"\n'
MMRM, GEE = f'method = "mmrm"\n{MODEL}', f'method = "gee"\n{MODEL}'
ARM = np.resize(["placebo", "low", "high"], 300)
IS_HIGH = ARM == "high"


def outcomes(effects):
    """High has exactly these effects at the two visits, and low has none."""
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(300, 2)), columns=[4, 8])
    return 10 + noise - noise.groupby(ARM).transform("mean") + np.outer(IS_HIGH, effects)


@pytest.fixture
def look(tmp_path, cli):
    def run(analysis, y):
        trial = UnsignedTrial.with_plan(PLAN + analysis, tmp_path, cli)
        trial.write(pd.DataFrame({"id": y.index, "entry": 0, "arm": ARM}))
        visits = y.stack().dropna().rename_axis(["id", "visit"]).reset_index(name="y")
        trial.write(visits.assign(date=2.5 * visits["visit"]), "visits.csv")
        results = trial.look(50).json
        return results, {code: found.text for code, found in trial.findings().items()}

    return run


def limits(text):
    pairs = re.findall(r"(-?[\d.]+) to (-?[\d.]*\d)", text.replace("−", "-"))
    return [float(limit) for pair in pairs for limit in pair]


def t_interval(y):
    return list(stats.ttest_ind(y[IS_HIGH], y[ARM == "placebo"]).confidence_interval())


@pytest.mark.parametrize(
    "analysis", [f'{MMRM}test_at = "4"', f'{GEE}test_at = "4"', f'{GEE}test = "arm"']
)
def test_a_difference_at_another_visit_is_told_from_the_tested_one(look, analysis):
    text = look(analysis, y := outcomes([0, -1]))[1]["direction-unknown"]
    assert re.search("high against placebo at visit 8 .*not the tested.*at visit 4", text)
    assert "low" not in text
    assert limits(text) == pytest.approx(t_interval(y[8]) + t_interval(y[4]), abs=0.02)


@pytest.mark.parametrize(
    ("analysis", "where"),
    [
        (f'{MMRM}test_at = "4"', "at visit 4"),
        (f'{MMRM}test_at = ["8", "4"]', "averaged over visits 4 and 8"),
        (f'{GEE}hypothesis = "arm[T.high] + arm[T.high]:C(visit)[T.8] = 0"', "at visit 8"),
    ],
)
def test_a_tested_difference_is_called_so_and_has_its_visit(look, analysis, where):
    text = look(analysis, outcomes([-1, -1]))[1]["direction-unknown"]
    assert re.search(f"high against placebo {where} .*a tested comparison", text)
    assert len(limits(text)) == 2


@pytest.mark.parametrize("test", ['test_at = "4"', 'hypothesis = "arm[T.high] = 0"'])
def test_under_a_log_link_the_interval_is_of_a_ratio(look, test):
    text = look(f'{GEE}link = "log"\n{test}', outcomes([0, -1]))[1]["direction-unknown"]
    assert np.sqrt(np.prod(limits(text)[:2])) == pytest.approx(0.9, abs=0.002)


@pytest.mark.parametrize(("effects", "what"), [([-1, 0], ""), ([0, -1], "at visit 8")])
def test_a_harm_signal_has_a_what_only_if_it_is_not_tested(look, effects, what):
    results, _ = look(f'{MMRM}test_at = "4"\nbetter = "higher"', outcomes(effects))
    assert [(harm["arm"], harm["what"]) for harm in results["harm"]] == [("high", what)]


def test_an_understated_standard_error_names_its_comparison(look):
    y = outcomes([0, 0])
    y[IS_HIGH] = 10 + 4 * (y[IS_HIGH] - 10)
    text = look(f'{MMRM}test_at = "8"', y)[1]["robust-se-larger"]
    assert "for high against placebo, at visit 8" in text
    assert "for low" not in text


def test_a_visit_that_is_not_imputed_names_the_arm_that_lacks_outcomes(look):
    y = outcomes([0, 0])
    y.loc[IS_HIGH & (y.index > 15), 8] = np.nan
    assert re.fullmatch(
        r"Visit 8 .* on high\.", look(f'{GEE}test_at = "4"', y)[1]["visit-not-imputed"]
    )


@pytest.mark.parametrize(
    ("without", "named"), [(["high"], "For high with"), (["placebo"], "For each of high and low")]
)
def test_under_concurrent_controls_a_finding_names_its_pairs(tmp_path, cli, without, named):
    trial = small_trial(tmp_path, cli, UnsignedTrial)
    frame = three_arms(trial, open_to_high=lambda entry: entry > 120)
    trial.write(frame.assign(y=((frame["y"] > 0) & ~frame["arm"].isin(without)) * 1))
    trial.edit_plan("mean-difference", "risk-difference")
    trial.edit_plan('control = "placebo"', 'control = "placebo"\ncontrols = "concurrent"')
    trial.look(290)
    assert trial.findings()["few-events"].text.startswith(named)
