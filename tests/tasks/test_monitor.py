import pandas as pd
import pytest
from scipy import stats

from interlook.examples import DEMO
from tests.support import pdf_text

FIRST, SECOND, LAST = DEMO.cutoffs


def test_a_look_with_all_data_in_needs_final(udca):
    run = udca.look(LAST)
    assert (run.code, udca.looks) == (2, [])
    assert "Add --final" in run.err


def test_reaching_max_information_makes_the_look_final(udca):
    udca.edit_plan("max_subjects = 170", "max_subjects = 170\nmax_information = 6")
    first, second = udca.look(FIRST).json, udca.look(SECOND).json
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
    assert udca.look(SECOND).json == second


def test_information_that_falls_spends_nothing_and_the_report_says_why(udca):
    first = udca.look(FIRST).json
    udca.write(udca.read().iloc[40:])
    second = udca.look("1991-01-01", "--acknowledge", "A site was closed").json
    assert (second["boundary"], second["decision"]) == (None, "continue")
    assert second["alpha_spent"] == first["alpha_spent"]
    assert any("40 left the data" in warning for warning in second["warnings"])
    assert "has not grown" in pdf_text(udca.looks[1] / "closed/report.pdf")


def test_a_large_effect_against_a_one_sided_test_is_flagged(udca):
    udca.edit_plan('"less"', '"greater"')
    results = udca.look(LAST, "--final").json
    assert results["decision"] == "not-rejected"
    assert "whether it is harm" in results["warnings"][0]


def test_the_archived_influence_rows_give_the_standard_error(udca):
    results = udca.look(FIRST).json
    influence = pd.read_parquet(udca.looks[0] / "closed/influence.parquet")
    assert influence["id"].nunique() == results["enrolled"]
    for estimator, by_arm in results["estimates"].items():
        assert (influence[f"{estimator}/UDCA"] ** 2).sum() == pytest.approx(
            by_arm["UDCA"]["se"] ** 2
        )
