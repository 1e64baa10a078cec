"""A design's boundaries on the scale of the effect, against rpact 4.4.0 and against real looks."""

import numpy as np
import pytest
from scipy.stats import norm

from interlook.methods.survival.hazards import Hazard
from interlook.simulation.papers.plans import ARMS, TWO_ARMS, VISITS, plan_of
from interlook.simulation.trial import Cutter, SimulatedTrial, VisitRows
from interlook.trial.analysis import analyse, prepare
from interlook.trial.design import design
from interlook.trial.protocol import compile_protocol

TWO_SIDED = {"alpha": 0.05, "looks": [0.422, 0.633, 1], "boundary": "spending-obrien-fleming"}
ONE_SIDED = TWO_SIDED | {"alpha": 0.025, "alternative": "less", "futility": [0, -0.5]}
LAGGED = {"method": "lagged", "outcome": "y", "outcome_date": "day", "follow_up": 1}
SURVIVAL = {"method": "survival", "event_date": "day", "effect": "hazard-ratio"}


def plan_for(size, analysis, assumptions, rules=TWO_SIDED, information=None, **tables):
    trial = {"id": "T", "max_subjects": size, **(information or {})}
    better = {} if "levels" in analysis else {"better": "lower"}
    tables |= {"analysis": analysis | better, "design": assumptions}
    return plan_of("T", size, trial=trial, subjects=TWO_ARMS, monitoring=rules, **tables)


def figures_of(*arguments, **keywords):
    return design(plan_for(*arguments, **keywords), None, None)


def test_a_risk_ratio_holds_the_control_risk_and_takes_the_variance_under_the_null():
    found = figures_of(948, LAGGED | {"effect": "risk-ratio"}, {"effect": 0.5, "control_risk": 0.1})
    assert np.exp(found.effect_boundaries) == pytest.approx([0.2201, 0.4496, 0.6453], abs=0.001)
    opposite = np.exp(found.opposite_effect_boundaries)
    assert opposite == pytest.approx([2.1936, 1.7286, 1.4210], rel=0.001)


def test_a_risk_difference_with_a_margin():
    """rpact has no correction for skewness, which a margin brings in."""
    analysis = LAGGED | {"effect": "risk-difference", "margin": 0.1}
    found = figures_of(600, analysis, {"effect": 0, "control_risk": 0.2}, ONE_SIDED)
    assert found.effect_boundaries == pytest.approx([-0.05848, -0.00712, 0.03306], abs=0.002)
    assert found.futility_effect_boundaries == pytest.approx([0.1, 0.07821], abs=0.001)


def test_a_mean_difference_has_a_t_reference():
    assumptions = {"effect": -0.5, "sd": 2, "allocation": 2}
    found = figures_of(60, LAGGED | {"effect": "mean-difference"}, assumptions)
    assert found.effect_boundaries == pytest.approx([-3.13199, -1.89151, -1.11211], rel=1e-4)


def test_hazard_ratios_are_for_the_plans_events():
    found = figures_of(
        600, SURVIVAL, {"effect": 0.7, "allocation": 2}, information={"max_events": 200}
    )
    assert np.exp(found.effect_boundaries) == pytest.approx([0.47122, 0.61251, 0.74225], rel=1e-4)
    opposite = np.exp(found.opposite_effect_boundaries)
    assert opposite == pytest.approx([2.12214, 1.63262, 1.34726], rel=1e-4)
    assert found.effect_boundaries_for == "200 events"


def test_futility_is_from_the_margin_and_harm_from_no_effect():
    rules = ONE_SIDED | {"harm": "spending-pocock"}
    found = figures_of(600, SURVIVAL | {"margin": 1.3}, {"effect": 1}, rules, {"max_events": 400})
    assert np.exp(found.effect_boundaries) == pytest.approx([0.78722, 0.93760, 1.06572], rel=1e-4)
    assert np.exp(found.futility_effect_boundaries) == pytest.approx([1.3, 1.22082], rel=1e-4)
    se = 2 / np.sqrt(400 * np.array(found.fractions))
    assert found.harm_effect_boundaries == pytest.approx(found.harm_boundaries * se)


def test_planned_information_gives_the_standard_error():
    analysis = LAGGED | {"effect": "odds-ratio", "small_sample": False}
    assumptions = {"effect": 0.5, "control_risk": 0.3}
    found = figures_of(900, analysis, assumptions, information={"max_information": 25})
    se = 1 / np.sqrt(25 * np.array(found.fractions))
    assert found.effect_boundaries == pytest.approx(-se * found.boundaries)


def test_no_risk_reaches_the_first_boundary_of_a_small_trial():
    found = figures_of(200, LAGGED | {"effect": "risk-ratio"}, {"effect": 0.5, "control_risk": 0.1})
    assert [value is None for value in found.effect_boundaries] == [True, True, False]


def evenly(count):
    return (np.arange(count) + 0.5) / count


def looked_at(plan, outcomes):
    """`outcomes` has those of each arm: values, or times to the event."""
    y, arm = np.concatenate(outcomes), np.repeat([0, 1], list(map(len, outcomes)))
    entry, visits = np.zeros(len(y)), None
    columns = {"y": y, "day": y if plan.analysis.method == "survival" else entry + 1}
    if plan.visits:
        visits = VisitRows.of(entry[:, None] + 1, np.ones((len(y), 1), bool), {"y": y}, ("1",))
    cohort = Cutter(plan)(SimulatedTrial(entry, columns, [], ARMS, arm, visits), 1e6)
    spec = compile_protocol(plan).primary.spec
    return analyse(prepare(spec, cohort), spec.estimators[0]).statistic.tested


def with_risk(risk, count):
    return (evenly(count) < risk) * 1.0


def shifted_odds(shares, log_ratio):
    return 1 / (1 + np.exp(-log_ratio) * (1 / np.asarray(shares) - 1))


def restricted_mean_times(gain, count):
    hazard = Hazard.with_median(10).with_gain(gain, 12, 0, "gain")
    return hazard.time_to(-np.log(evenly(count)))


GEE = {"method": "gee", "formula": "y ~ arm", "test_at": 1}
AT_A_VISIT = {"visits": VISITS | {"visit": "visit", "schedule": {"1": 1}}}
AT_A_VISIT["imputation"] = {"method": "none"}
RISK = {"control_risk": 0.2, "effect": 0.6}
# The analysis, the design, and an arm's outcomes for an effect and a number of participants.
LOOKS = {
    "risk-ratio": (
        LAGGED | {"effect": "risk-ratio"},
        RISK,
        lambda x, n: with_risk(0.2 * np.exp(x), n),
    ),
    "odds-ratio": (
        LAGGED | {"effect": "odds-ratio"},
        RISK,
        lambda x, n: with_risk(shifted_odds(0.2, x), n),
    ),
    "risk-difference": (
        LAGGED | {"effect": "risk-difference"},
        RISK | {"effect": -0.05},
        lambda x, n: with_risk(0.2 + x, n),
    ),
    "mean-difference": (
        LAGGED | {"effect": "mean-difference"},
        {"effect": -1, "sd": 3},
        lambda x, n: x + 3 * norm.ppf(evenly(n)),
    ),
    "proportional-odds": (
        LAGGED | {"effect": "proportional-odds", "levels": ["a", "b", "c"]},
        {"effect": 1.5, "control_shares": [0.2, 0.5, 0.3]},
        lambda x, n: np.array([*"abc"], object)[
            shifted_odds([0.2, 0.7], x).searchsorted(evenly(n))
        ],
    ),
    "restricted-mean": (
        SURVIVAL | {"effect": "restricted-mean", "horizon": 12},
        {"effect": 1, "control_median": 10},
        restricted_mean_times,
    ),
    "gee": (
        GEE | {"family": "binomial", "link": "log"},
        RISK,
        lambda x, n: with_risk(0.2 * np.exp(x), n),
    ),
}


@pytest.mark.parametrize("name", LOOKS)
def test_an_estimate_on_the_boundary_has_its_z_in_a_look(name):
    analysis, assumptions, outcomes = LOOKS[name]
    rules, tables = TWO_SIDED | {"looks": [0.5, 1]}, AT_A_VISIT if name == "gee" else {}
    plan = plan_for(2400, analysis, assumptions | {"allocation": 2}, rules, **tables)
    found = design(plan, None, None)
    for effect in (found.effect_boundaries[0], found.opposite_effect_boundaries[0]):
        tested = looked_at(plan, [outcomes(0.0, 400), outcomes(effect, 800)])
        assert tested.values[0] == pytest.approx(effect, rel=0.02)
        z = tested.z[0] * effect / tested.values[0]  # Participants come in whole numbers.
        assert z == pytest.approx(np.sign(effect) * found.boundaries[0], abs=0.05)
