"""Haybittle–Peto, given spending and the harm boundary, away from the planned looks."""

import numpy as np
import pytest
from scipy.stats import chi2, norm

import interlook
from interlook.examples import TEMPLATES
from tests.unsigned import UnsignedTrial


def test_given_spending_is_a_straight_line_between_the_planned_looks():
    found = interlook.boundaries(
        [0.5, 1], alpha=0.05, boundary="spending-given", spent=[0.01, 0.05], observed=[0.25, 0.75]
    )
    assert list(found["alpha_spent"]) == pytest.approx([0.005, 0.03])


def test_a_constant_boundary_keeps_alpha_for_the_final_look_and_suits_a_chi_square():
    keys = {"alpha": 0.05, "boundary": "haybittle-peto", "interim_z": 2.2}
    found = interlook.boundaries([0.1, 0.2, 0.4, 0.8, 1], **keys)
    assert list(np.isnan(found["boundary"])) == [False, False, True, True, False]
    first = interlook.boundaries([0.5, 1], df=3, **keys)["boundary"][1]
    assert chi2.sf(first, 3) == pytest.approx(2 * norm.sf(2.2))


@pytest.mark.parametrize("keys", ['"haybittle-peto"', '"spending-given"\nspent = [0, 0.01, 0.025]'])
def test_each_works_in_design_look_and_simulate(keys, tmp_path, cli):
    trial = UnsignedTrial.copy_of(TEMPLATES["survival"], tmp_path, cli)
    harm = 'harm = "spending-pocock"\nharm_alpha = 0.3'
    trial.edit_plan('\nboundary = "spending-obrien-fleming"', f"\nboundary = {keys}\n{harm}")
    assert "Harm boundary" in cli("design", trial.plan, "--plot", tmp_path / "p.svg").out
    found = trial.look("2025-03-31").json
    assert found["harm_boundary"] > 0 > found["boundary"]
    assert "harm" in trial.page_one().lower()
    simulated = cli("simulate", trial.plan, "--null", "--replicates", 150, "--workers", 1, "--json")
    rate = simulated.json["estimators"]["adjusted"]["harm_rate"]
    assert rate["value"] == pytest.approx(0.3, abs=3 * rate["error"])
