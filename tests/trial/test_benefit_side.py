"""Design, a look, a simulation and a secondary outcome agree on which side is benefit."""

import numpy as np
import pandas as pd
import pytest

from interlook.schemas.plan.gee import GeeAnalysis
from tests.unsigned import UnsignedTrial

PLAN = """format = 1
trial = {{ id = "T", max_subjects = 240, enrolment = [0, 10] }}
subjects = {{ file = "subjects.csv", id = "id", entry = "entry", arm = "arm", control = "placebo" }}
[visits]
file = "visits.csv"
id = "id"
date = "date"
visit = "visit"
schedule = {{ 1 = 10, 2 = 20 }}
[monitoring]
alpha = 0.025
looks = [0.5, 1.0]
boundary = "spending-obrien-fleming"
{rest}
"""
HARM = 'harm = "spending-pocock"\n[analysis]\nbetter = "higher"\n'
SECONDARY = """alternative = "greater"
[analysis]
method = "gee"
formula = "y ~ arm + visit"
test = "arm"
[[secondary]]
name = "again"
tested = true
better = "higher"
"""
GEE, AT_2 = 'method = "gee"\n', 'test_at = "2"\nformula = "{} ~ arm * C(visit)"\n'
INVERSE, EQUATION = 'family = "gamma"\nlink = "inverse"\n', 'formula = "y ~ arm + visit"\n'
REVERSED = 'hypothesis = "0 = arm[T.active]"\n'
# Each model, and the sign of its tested quantity where the active arm's outcomes are higher.
MODELS = {
    "plain": (GEE + AT_2.format("y"), 1),
    "inverse link": (GEE + INVERSE + AT_2.format("y"), -1),
    "reciprocal": (GEE + AT_2.format("I(1/y)"), -1),
    "mixed model": ('method = "mmrm"\n' + AT_2.format("I(100 - y)"), -1),
    "equation": (GEE + EQUATION + REVERSED, -1),
    "reversed twice": (GEE + INVERSE + EQUATION + REVERSED, 1),
}


@pytest.fixture
def trial_with(tmp_path, cli):
    """The active arm's outcomes are higher by 1.5 SD."""

    def write(rest):
        trial, active = UnsignedTrial.with_plan(PLAN.format(rest=rest), tmp_path, cli), [0, 1] * 60
        arm = np.where(active, "active", "placebo")
        trial.write(pd.DataFrame({"id": range(120), "entry": 0, "arm": arm}))
        y = np.random.default_rng(1).normal(10, 1, (120, 2)) + 1.5 * np.c_[active]
        visits = pd.DataFrame(y, columns=[1, 2]).stack().rename_axis(["id", "visit"])
        visits = visits.reset_index(name="y")
        trial.write(visits.assign(date=10 * visits["visit"]), "visits.csv")
        return trial

    return write


@pytest.mark.parametrize(("model", "side"), MODELS.values(), ids=MODELS)
def test_design_and_a_look_put_the_harm_boundary_opposite_benefit(trial_with, cli, model, side):
    trial = trial_with(HARM + model)
    look, planned = trial.look(50).json, cli("design", trial.plan, "--json").json
    (quantity,) = look["test"]["quantities"].values()
    assert np.sign(quantity["estimate"]) == side == -np.sign(look["harm_boundary"])
    assert planned["harm_boundaries"][0] == pytest.approx(look["harm_boundary"], abs=1e-6)


@pytest.mark.parametrize(("model", "side"), MODELS.values(), ids=MODELS)
def test_a_secondary_outcomes_benefit_is_rejected(trial_with, model, side):
    trial = trial_with(SECONDARY + model)
    found = trial.look(50).json["secondary"]["again"]
    assert (found["decision"], np.sign(found["test"]["statistic"])) == ("reject", side)


@pytest.mark.parametrize(
    ("model", "coefficient"),
    [(INVERSE, 0.03), (INVERSE, -0.03), ("", 3), ("", -3)],
)
@pytest.mark.parametrize("equation", ["arm[T.active] = 0", "0 = arm[T.active]"])
def test_a_simulation_stops_for_harm_only_if_outcomes_are_lower(
    trial_with, cli, model, coefficient, equation
):
    simulation = f"""hypothesis = "{equation}"
[simulation]
looks = [25, 40]
{"cv = 0.1" if model else "sd = 1"}
coefficients = {{ Intercept = 0.1, "arm[T.active]" = {coefficient} }}"""
    trial = trial_with(HARM + GEE + model + EQUATION + simulation)
    found = cli("simulate", trial.plan, "--replicates", 2, "--workers", 1, "--json").json
    is_lower = coefficient > 0 if model else coefficient < 0
    assert found["estimators"]["gee"]["harm_rate"]["value"] == is_lower


def settings(left="y", **keys):
    keys = keys if "hypothesis" in keys else {"test": "arm"} | keys
    formula = f"{left} ~ arm * C(week) + arm:log(day + 1)"
    return GeeAnalysis.model_validate({"method": "gee", "formula": formula} | keys)


@pytest.mark.parametrize(
    ("left", "side"),
    [
        ("log(y)", 1),
        ("sqrt(y)", 1),
        ("I(y ** 2)", 1),
        ("log(y / (100 - y))", 1),
        ("I(-1 / y)", 1),
        ("I(y > 5)", 1),
        ("I(y < 0)", -1),
        ("I(-`my y`)", -1),
        ("I(y ** -0.5)", -1),
        ("log(101 - y)", -1),
        ("log(-y)", -1),
        ("exp(-y)", -1),
        ("scale(100 - y)", -1),
        ("abs(y - 5)", 1),  # It has no direction, so `better` is taken as it is written.
    ],
)
def test_the_side_of_a_transformed_outcome(left, side):
    sides = [settings(left, better=better).benefit_side for better in ("higher", "lower", None)]
    assert sides == [side, -side, 0]


@pytest.mark.parametrize(
    ("equation", "side"),
    [
        ("arm[T.a] = -2", 1),
        ("exp(arm[T.a]) = 0.8", 1),
        ("0 = -arm[T.a]", 1),
        ("-arm[T.low dose]", -1),
        ("1 == exp(arm[T.a])", -1),
        ("log(2) = arm[T.a] + 0.5 * arm[T.a]:C(week)[T.12]", -1),
        ("-2 * arm[T.a]:log(day + 1) = 1e-3", -1),
        ("arm[T.a] / -2 = 0", -1),
        ("arm[T.a]:C(week)[T.12] = arm[T.a]:C(week)[T.4]", 1),  # As written, as signs differ.
        ("arm[T.a] = = (", 1),
    ],
)
def test_the_side_of_an_equation(equation, side):
    assert settings(hypothesis=equation, better="higher").benefit_side == side
