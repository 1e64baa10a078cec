import pandas as pd
import pytest
from scipy import stats

from interlook.examples import DEMO, TEMPLATES
from tests.unsigned import UnsignedTrial

FIRST, SECOND, LAST = DEMO.cutoffs


@pytest.fixture
def trial(udca_unsigned):
    return udca_unsigned


@pytest.mark.usefixtures("quick")
def test_a_look_with_all_data_in_needs_final(udca):
    run = udca.look(LAST)
    assert (run.code, udca.looks) == (2, [])
    assert "Add --final" in run.err


def test_reaching_max_information_makes_the_look_final(trial):
    trial.edit_plan("max_subjects = 170", "max_subjects = 170\nmax_information = 6")
    first, second = trial.look(FIRST).json, trial.look(SECOND).json
    se = first["estimates"]["aipw1"]["UDCA"]["se"]
    assert (first["final"], first["information_fraction"]) == (False, pytest.approx(se**-2 / 6))
    assert (second["final"], second["information_fraction"], second["alpha_spent"]) == (
        True,
        1,
        0.025,
    )
    assert second["fraction_reached"] > 1
    correlation = second["estimates"]["aipw1"]["UDCA"]["se"] / se
    law = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]])
    assert 1 - law.cdf([-first["boundary"], -second["boundary"]]) == pytest.approx(0.025, abs=1e-5)
    assert trial.look(SECOND).json == second


def test_information_that_falls_spends_nothing_and_the_report_says_why(trial):
    first = trial.look(FIRST).json
    trial.write(trial.read().iloc[40:])
    second = trial.look("1991-01-01", "--acknowledge", "A site was closed").json
    assert (second["boundary"], second["decision"]) == (None, "continue")
    assert second["alpha_spent"] == first["alpha_spent"]
    assert "40 left the data" in trial.findings()["participants-changed"].text
    assert "has not grown" in trial.text(1)


def test_regimes_far_below_their_control_value_are_flagged(tmp_path, cli):
    trial = UnsignedTrial.copy_of(TEMPLATES["smart"], tmp_path, cli)
    trial.edit_plan("control_value = 50 ", "control_value = 70 ")
    assert trial.look("2024-12-31").code == 0
    assert "wrong-direction" in trial.findings()


def test_a_large_effect_against_a_one_sided_test_is_flagged(trial):
    trial.edit_plan('"less"', '"greater"')
    results = trial.look(LAST, "--final").json
    assert results["decision"] == "not-rejected"
    assert results["warnings"][0] == trial.findings()["wrong-direction"].text
    assert "whether it is harm" in trial.page_one()


def test_the_archived_influence_rows_give_the_standard_error(trial):
    results = trial.look(FIRST).json
    influence = pd.read_parquet(trial.looks[0] / "closed/influence.parquet")
    assert influence["id"].nunique() == results["enrolled"]
    for estimator, by_arm in results["estimates"].items():
        assert (influence[f"{estimator}/UDCA"] ** 2).sum() == pytest.approx(
            by_arm["UDCA"]["se"] ** 2
        )
