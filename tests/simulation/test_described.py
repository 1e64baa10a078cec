"""A plan's [simulation] gives the trials that it describes."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from interlook.errors import PlanError
from interlook.simulation.engine import replicate
from tests.simulation.plans import NO_IMPUTATION, lagged_as, scenario_of

LARGE = {
    "lagged": ("max_subjects = 602", "max_subjects = 60000"),
    "gee": ("max_subjects = 240", "max_subjects = 12000"),
    "smart": ("max_subjects = 400", "max_subjects = 60000"),
}
EVENTS = (('outcome = "status"', 'event_date = "died"'), ('outcome_date = "status_day"', ""))
LOST = (("# last_contact", "last_contact"), ("visit_times =", "dropout = 0.2\nvisit_times ="))
AT_RANDOM = (*NO_IMPUTATION, ("dropout_odds_ratio = 2", "missed = 0.1"))


def gee_as(family, *more):
    return (
        *AT_RANDOM,
        ('"gaussian"', f'"{family}"'),
        ("Intercept = 33, month = -0.5, age = 0.33", "Intercept = -0.5, month = 0.04, age = 0.01"),
        ("effect = -0.45", "effect = 0.95"),
        ("sd = 10", "cv = 0.5"),
        *more,
    )


JOINT = (('test = ["arm:month"]', 'hypothesis = ["exp(arm[T.active]:month) = 1"]'),)
JOINT += (("age = 0.33", 'age = 0.33, "arm[T.active]:month" = 0.2'),)
CASES = {
    "ordinal": ("lagged", LOST),
    "mean": ("lagged", lagged_as("mean-difference", 0.5)),
    "odds": ("lagged", lagged_as("odds-ratio", 1.6)),
    "event": ("lagged", lagged_as("risk-ratio", 1.3, *EVENTS, *LOST)),
    "risks": (
        "lagged",
        lagged_as(
            "risk-difference",
            "[0.1, -0.05]",
            ("visit_times =", "arms = { placebo = 2, a = 1, b = 1 }\nvisit_times ="),
        ),
    ),
    "gaussian": ("gee", AT_RANDOM),
    "logged": ("gee", (*AT_RANDOM, ('"score ~', '"log(score) ~'))),
    "hypothesis": ("gee", (*AT_RANDOM, *JOINT)),
    **{family: ("gee", gee_as(family)) for family in ("binomial", "poisson", "gamma")},
    "regimes": (
        "smart",
        (
            ("[50, 50, 52.5, 52.5]", "[50, 51, 52.5, 49]"),
            ("stage_times", "dropout = 0.1\nstage_times"),
        ),
    ),
    "control": ("smart", (("control_value = 50", 'control_regime = "A-then-D"'),)),
    "binary regimes": (
        "smart",
        (
            ("control_value = 50", 'control_value = 0.3\nevent = "well"'),
            ("[50, 50, 52.5, 52.5]", "[0.3, 0.35, 0.5, 0.4]"),
            (", correlation = 0.3", ""),
        ),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_very_large_trial_finds_the_stated_effect(case):
    method, edits = CASES[case]
    scenario = scenario_of(method, LARGE[method], *edits)
    trials = replicate(replace(scenario, only=(scenario.primary,)), 1, range(1))
    truth, se = np.array(list(scenario.truth.values())), trials.se[0, 0, -1]
    assert not trials.refusals
    assert np.abs(truth - scenario.plan.analysis.null_value).max() > 6 * se.max()
    assert (np.abs(trials.estimate[0, 0, -1] - truth) < 4 * se).all()


@pytest.mark.parametrize("method", LARGE)
def test_null_means_the_plans_null_value(method):
    scenario = scenario_of(method, null=True)
    assert set(scenario.truth.values()) == {50 if method == "smart" else 0}


def test_enrolment_allocation_dropout_and_covariates_are_as_described():
    keys = "enrolment = [0, 100, 240]\nenrolment_shares = [1, 3]\narms = { placebo = 1, x = 2 }"
    edits = lagged_as("mean-difference", 0, *LOST, ("visit_times =", f"{keys}\nvisit_times ="))
    edits += (("{ correlation = 0.4 }", "{ correlation = 0.4, mean = 7, missing = 0.1 }"),)
    trial, _ = scenario_of("lagged", LARGE["lagged"], *edits).trial(1, 0)
    table = pd.DataFrame(trial.columns)
    found = [
        (trial.entry < 100).mean(),
        trial.arm.mean(),
        table["status_day"].isna().mean(),
        table["severity"].isna().mean(),
        table["severity"].corr(table["status"]),
        table["severity"].mean() / 7,
        table["status"].std() / 2,
        trial.visits.columns["days_home"].mean() / 20,
    ]
    assert found == pytest.approx([0.25, 2 / 3, 0.2, 0.1, 0.4, 1, 1, 1], abs=0.012)
    assert table["last_seen"].notna().equals(table["status_day"].isna())


def test_repeated_measures_are_correlated_and_drop_out_as_described():
    def wide(*edits):
        visits = (
            scenario_of("gee", LARGE["gee"], ("sd = 9", "sd = 0.001"), *edits).trial(1, 0)[0].visits
        )
        return pd.Series(visits.columns["score"], [visits.owner, visits.position]).unstack()

    random, informed = wide(("dropout_odds_ratio = 2", "")), wide()
    assert random[4].isna().mean() == pytest.approx(0.35, abs=0.015)
    assert random.corr()[0][[1, 2]].tolist() == pytest.approx([0.7, 0.49], abs=0.025)
    gaps = [x[0].groupby(x[1].isna()).mean().diff().iloc[1] for x in (random, informed)]
    assert gaps == pytest.approx([0, np.log(2) * 10], abs=1.2)


@pytest.mark.parametrize(
    ("method", "old", "new", "words"),
    [
        ("lagged", "severity = {", "severty = {", "must describe severity"),
        ("lagged", "severity = {", "age = {}\nseverity = {", "age is no covariate"),
        ("lagged", "0.4 }\nhome", "0.4, each_visit = true }\nhome", "cannot vary by visit"),
        ("lagged", "visit_times =", "within = 0.5\nvisit_times =", "no meaning for the method"),
        ("lagged", "visit_times = [30, 60]", "", "visit_times is missing"),
        ("lagged", "[150, 195, 240, 330]", "[150, 140]", "looks to rise"),
        ("lagged", "[150, 195, 240, 330]", "[2026-01-01]", "be dates if"),
        ("lagged", "enrolment = [0, 240]", "", "enrolment is missing"),
        ("lagged", "effect = 1.5", "effect = [1.5, 2]", "one value for each of active"),
        ("lagged", '["dead"]', '["ded"]', "Did you mean 'dead'"),
        ("lagged", "visit_times =", "arms = { a = 1, b = 1 }\nvisit_times =", "name the control"),
        ("gee", "Intercept =", "intercept =", "Did you mean 'Intercept'"),
        ("gee", "sd = 9", "sd = 9, correlation = 0.2", "is in the formula"),
        ("gee", '"score ~', '"sqrt(score) ~', "cannot be simulated"),
        ("gee", "month + age", "month + log(age - 58)", "do not suit the formula"),
        ("gee", "within = 0.7", "cluster_size = 3", "just one of"),
        ("smart", "no = 0.6, yes = 0.4 }, c", "no = 0.6, maybe = 0.4 }, c", "no treatment for"),
        ("smart", "[100, 200]", "[100]", "each later stage's time"),
    ],
)
def test_what_cannot_be_simulated_is_named(method, old, new, words):
    with pytest.raises(PlanError, match=words):
        scenario_of(method, (old, new))


def test_regimes_that_share_paths_cannot_have_any_values():
    more = 'A-more-C = ["A", { yes = "G", no = "C" }]\nA-more-D = ["A", { yes = "G", no = "D" }]\n'
    edits = ("B-then-E =", f"{more}B-then-E ="), ("[50, 50, 52.5,", "[50, 50, 50, 54, 52.5,")
    with pytest.raises(PlanError, match=r"they can have are 49, 51, 51, 53, 52\.5, 52\.5"):
        scenario_of("smart", *edits)


def test_a_scenario_with_least_squares_means_can_be_sent_to_a_worker():
    scenario = scenario_of("mmrm")
    assert pickle.loads(pickle.dumps(scenario)).truth == scenario.truth
