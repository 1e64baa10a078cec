"""Every door: a look, the API, `design` and `simulate` agree on the same data."""

import tomllib
from dataclasses import replace
from io import BytesIO
from math import hypot

import pandas as pd
import pytest
import tomlkit

from interlook.schemas.plan.loading import parse_plan
from interlook.simulation.described import described
from interlook.simulation.dry_run import dry_run
from interlook.simulation.engine import replicate
from interlook.simulation.replicates import ENDINGS
from interlook.trial.design import design
from tests.laws.courses import ALL_IN, CUTOFFS, copied, course_of, new_archive
from tests.laws.draws import EVEN, TRIALS, Draws
from tests.laws.pairs import ERRORS, assert_same
from tests.laws.plans import ENROLMENT, FOLLOW_UP, MEDIAN, Inputs, good_side, is_ratio


def parsed(plan):
    return parse_plan(tomlkit.dumps(plan).encode(), "plan")


def efficacy_tests(course):
    return [attempt for attempt in course.filed if not attempt.record.review]


def primary_alone(inputs):
    inputs = copied(inputs)
    inputs.plan["secondary"] = []
    if "formula" not in inputs.plan["analysis"]:
        inputs.plan.pop("visits", None)
    return inputs


@pytest.mark.parametrize("number", TRIALS)
def test_design_has_the_boundaries_of_a_look_that_comes_as_planned(number):
    """The plan's first fraction is set to the one that the first test reaches.

    Without [design], `design` knows of one comparison. Only its harm boundary holds for several.
    """
    first = efficacy_tests(course_of(number))[0]
    fraction = first.record.primary.hypothesis.fraction_reached
    inputs = replace(primary_alone(first.inputs), flags={})
    inputs.plan["monitoring"]["looks"] = [fraction, (fraction + 1) / 2, 1.0]
    if fraction > 0.95:
        return
    with new_archive(number) as archive:
        look = archive.look(inputs)
    assert look.results, look
    results, df = look.results, look.results["test"]["df"]
    planned = design(parsed(inputs.plan), None, df)
    assert_same(results["harm_boundary"], next(iter(planned.harm_boundaries), None), "harm")
    if len(results["comparisons"]) < 2:
        error = ERRORS * (results["boundary_error"] or 0)
        assert results["boundary"] == pytest.approx(planned.boundaries[0], abs=error + 1e-6)
        futility = next(iter(planned.futility_boundaries), None)
        assert_same(results["futility_boundary"], futility, "futility")


def effects_to_simulate(draws, inputs):
    table, count = inputs.plan["analysis"], len(inputs.active_arms)
    benefit = draws.choice("simulated benefit", [0.8, 0.4, 0.0, -0.8])
    effect = benefit if good_side(table) == "greater" else -benefit
    if table["method"] == "smart":
        return [0, effect, effect]
    if is_ratio(table):
        return [2.0**effect] * count
    scales = {"risk-difference": 0.3, "restricted-mean": 6, "inverse": 0.1}
    return [effect * scales.get(table.get("effect") or table.get("link"), 1)] * count


def simulation_table(draws, inputs):
    table = inputs.plan["analysis"]
    keys = {"enrolment": [0, ENROLMENT], "looks": [CUTOFFS[0], CUTOFFS[2], ALL_IN]}
    keys |= {"effect": effects_to_simulate(draws, inputs), "variables": {"risk": {}}}
    if table["method"] == "survival":
        return keys | {"control_median": MEDIAN, "dropout_rate": 0.001, "variables": {}}
    if table["method"] == "smart":
        keys["variables"]["responded"] = {"shares": {"yes": 1, "no": 1}}
        return keys | {"sd": 1, "stage_times": [FOLLOW_UP // 2, FOLLOW_UP]}
    keys["dropout"] = 0.05
    if table["method"] == "lagged":
        by_effect = {
            "mean-difference": {"sd": 1},
            "proportional-odds": {"control_shares": [0.25] * 4},
        }
        return keys | by_effect.get(table["effect"], {"control_risk": 0.4})
    by_family = {"gaussian": {"sd": 1}, "gamma": {"cv": 0.3, "coefficients": {"Intercept": 0.4}}}
    return keys | {"within": 0.5} | by_family.get(table.get("family", "gaussian"), {})


@pytest.mark.parametrize("number", EVEN)
def test_a_simulated_trial_ends_as_its_looks_do(number):
    """Its files are those of `simulate --snapshot`. Only the primary outcome is simulated."""
    inputs = primary_alone(course_of(number).attempts[0].inputs)
    inputs.plan["report"] = {}  # The simulator has no mask.
    inputs.plan["simulation"] = simulation_table(Draws(number // 2), inputs)
    scenario = described(parsed(inputs.plan), null=False)
    simulated, estimator = (
        replicate(scenario, number, range(1)),
        scenario.estimators.index(scenario.primary),
    )
    files, cutoffs = dry_run(scenario, number)
    tables = [
        pd.read_csv(BytesIO(files.get(name, b"id")), dtype=str, keep_default_na=False)
        for name in ("subjects.csv", "visits.csv")
    ]
    inputs = Inputs(tomllib.loads(files["plan.toml"].decode()), *tables)
    with new_archive(number) as archive:
        for position, cutoff in enumerate(cutoffs):
            flags = {"--final": True} if cutoff == cutoffs[-1] else {}
            results = archive.look(replace(inputs, cutoff=cutoff, flags=flags)).results
            statistic = simulated.statistic[0, estimator, position]
            assert (results is None) == pd.isna(statistic)
            if results is None:
                continue
            assert_same(results["test"]["statistic"], statistic, cutoff)
            fraction = simulated.fraction[0, estimator, position]
            assert_same(results["fraction_reached"], fraction, cutoff)
            if is_within_the_simulators_error(results):
                return
            if results["decision"] != "continue":
                break
    ending = simulated.stop[0, estimator, 0], ENDINGS[simulated.ending[0, estimator, 0]]
    assert ending == (position, results["decision"] if results else "failed")


def is_within_the_simulators_error(results):
    """Its Monte Carlo boundaries take an eighth of the draws, and so have about √8 of the error."""
    error = hypot(1, 8**0.5) * (results["boundary_error"] or 0)
    distance = abs(results["test"]["statistic"]) - abs(results["boundary"] or 0)
    return abs(distance) < ERRORS * error
