"""Clusters that grow, allocation that changes, and the checks of what `gee` and `mmrm` assume."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import interlook
from benchmarks.validation import dropout
from benchmarks.validation import repeated_assumptions as trials
from interlook.methods.common.strata import Strata
from interlook.methods.gee.correlation import Clusters
from interlook.methods.gee.cross_check import cross_check
from interlook.methods.gee.equations import GeeModel, fit_gee
from interlook.methods.repeated.accrual import Accrual
from interlook.methods.repeated.linearised import Linearised
from interlook.methods.repeated.rows import LongTable
from interlook.simulation.trial import Cutter
from interlook.snapshot.mask import Mask
from interlook.trial.analysis import analyse, impute, prepare
from interlook.trial.protocol import compile_protocol
from tests.unsigned import UnsignedTrial
from tests.visit_trials import KEYS, PLAN, tables, trial_of

CLUSTERS = """
format = 1
trial = { id = "CLINICS", max_subjects = 12 }
subjects = { file = "subjects.csv", id = "id", entry = "entry", arm = "arm", control = "control" }
visits = { file = "visits.csv", id = "id", date = "date" }
monitoring = { alpha = 0.05, looks = [0.5, 1], boundary = "spending-obrien-fleming" }
[analysis]
method = "gee"
formula = "y ~ arm"
test = "arm"
"""


@pytest.fixture
def clinics(tmp_path, cli):
    """Twelve are randomised on day 0, and each recruits a member every 10 days up to day 400."""
    subjects = pd.DataFrame({"id": range(12), "entry": 0, "arm": ["control", "active"] * 6})
    members = pd.DataFrame(
        {"id": np.repeat(range(12), 40), "date": np.tile(range(10, 401, 10), 12)}
    )
    members["y"] = np.random.default_rng(0).normal(size=480)
    return trial_of(subjects, members, tmp_path, cli, CLUSTERS, UnsignedTrial)


def test_growing_clusters_need_their_planned_size_but_not_for_the_final_look(clinics):
    refused = clinics.look(100)
    assert (refused.code, "cluster_size" in refused.err) == (2, True)
    assert clinics.look(400, "--final").json["alpha_spent"] == pytest.approx(0.05)


def test_a_secondary_outcome_of_growing_clusters_waits_and_the_look_goes_on(clinics):
    secondary = CLUSTERS.partition("[analysis]")[2] + 'name = "Other"\ntested = true'
    clinics.add_to_plan(f"cluster_size = 40\n[[secondary]]{secondary}")
    first = clinics.look(100).json
    other = first["secondary"]["Other"]
    assert first["information_fraction"] == pytest.approx(0.25)
    assert (other["alpha_spent"], other["boundary"], other["decision"]) == (0, None, "continue")
    assert "It is not tested, because this look would spend alpha on 100%" in clinics.page_one()
    last = clinics.look(400, "--final").json["secondary"]["Other"]
    assert last["boundary"] == pytest.approx(1.959964**2)


def test_the_fraction_follows_the_members_and_an_amendment_counts_them_again(clinics):
    clinics.add_to_plan("cluster_size = 20")
    assert clinics.look(100).json["information_fraction"] == pytest.approx(0.5)
    clinics.edit_plan("cluster_size = 20", "cluster_size = 40")
    second = clinics.look(300, "--amend", "Longer recruitment").json
    assert second["information_fraction"] == pytest.approx(0.75)
    history = clinics.taken[-1].look.state.analyses("Primary outcome")
    assert history[0].fraction == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("entry", "window", "expected"),
    [
        (np.arange(20) * 30.0, 0, (False, False)),
        (np.arange(20) * 30.0, 40, (False, False)),
        (np.repeat([0.0, 200], 10), 900, (True, False)),
        (np.zeros(20), 900, (True, True)),
        (np.zeros(20), 0, (False, True)),
    ],
)
def test_clusters_that_arrive_whole_are_told_from_those_that_grow(entry, window, expected):
    accrual = Accrual(entry, entry + 5, np.minimum(entry + 5 + window, 600))
    assert (accrual.is_growing, accrual.began_together) == expected


@pytest.mark.parametrize("method", ["gee", "mmrm"])
@pytest.mark.parametrize("terms", ["", " + period", " + period * C(visit)"])
def test_arms_are_compared_within_the_periods(method, terms):
    scenario = trials.scheduled(
        trials.ChangingRatio(), method, formula=f"y ~ arm * C(visit){terms}"
    )
    trial, _ = scenario.trial(0, 0)
    rows = trial.visits
    cohort = Cutter(scenario.plan)(trial, 1000)
    cohort = cohort.among(np.bincount(rows.owner, minlength=240) == 3)
    found = analyse(prepare(compile_protocol(scenario.plan).primary.spec, cohort))
    last = cohort.subjects.frame.assign(y=cohort.visits.records.columns["y"][2::3])
    expected = -smf.ols("y ~ arm + period", last).fit().params["arm[T.control]"]
    assert found.statistic.tested.values == pytest.approx([expected])
    codes = {finding.code for finding in found.findings}
    assert ("strata-added-to-model" in codes) == ("*" not in terms)


def test_a_further_term_moves_the_estimate_as_a_second_regression_does():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 3)).cumsum(axis=1), columns=["x", "z", "y"])
    short, long = (smf.ols(f"y ~ x{more}", data).fit() for more in ("", " + z"))
    rows = LongTable(None, np.arange(200), np.zeros(200, int))
    parts = np.ones(200), short.resid.to_numpy()[:, None], lambda columns: columns
    fit = Linearised(rows, short.model.exog, *parts, np.array([[0.0, 1]]), np.ones(1))
    departure = fit.with_terms(data[["z"]].to_numpy())
    assert departure.shift == pytest.approx(abs(long.params["x"] - short.params["x"]))
    assert departure.inflation == pytest.approx(1 / (1 - data["x"].corr(data["z"]) ** 2))
    assert fit.with_terms(2 * data[["x"]].to_numpy()) is None


WARNINGS = [
    "covariance-differs-by-arm",
    "dropout-follows-outcomes",
    "shape-over-visits",
    "effect-changes-over-time",
    "trend-over-time",
    "informative-cluster-size",
    "covariate-follows-treatment",
    "covariate-follows-outcomes",
    "effect-grows-on-treatment",
]


@pytest.mark.parametrize(("position", "code"), list(enumerate(WARNINGS)))
def test_a_broken_assumption_gets_its_warning(position, code):
    _, scenario = list(trials.departures())[position]
    assert any(code in trials.warnings_at(scenario, number, -1) for number in range(6))


@pytest.mark.parametrize("scenario", [scenario for _, scenario in trials.sound()])
def test_sound_trials_seldom_get_one(scenario):
    warned = [trials.warnings_at(scenario, number, -1) & {*WARNINGS} for number in range(5)]
    assert sum(map(bool, warned)) <= 1


@pytest.mark.parametrize(
    ("n", "slope", "warns"), [(100, 1.5, True), (100, 0, False), (400, 1.5, False)]
)
def test_imputation_warns_where_few_stayers_stand_for_unlike_dropouts(n, slope, warns):
    scenario = dropout.scenario(dropout.Dropout(n, "real", (0, slope)), "regression", 2)
    found = ["few-outcomes-to-impute-from" in trials.warnings_at(scenario, k, 0) for k in range(3)]
    assert (sum(found) >= 2) == warns


def test_imputation_warns_too_where_the_dropouts_are_too_few_to_compare():
    draw = dropout.Bent(200, "real", (0, 1.5), unequal=True, cutoffs=(200.0,))
    scenario = dropout.scenario(draw, "regression", 2)
    found = ["few-outcomes-to-impute-from" in trials.warnings_at(scenario, k, 0) for k in range(8)]
    assert sum(found) >= 7


@pytest.mark.parametrize(("effect", "warns"), [(0.5, True), (20.0, False)])
def test_a_ratio_is_checked_against_the_same_hypothesis_written_as_a_line(effect, warns):
    keys = KEYS | {"formula": "y ~ arm + x", "test_at": None, "imputation": {"method": "none"}}
    frames = tables(effects=(effect / 2 - 0.8, effect))
    ratio, line = (
        interlook.gee(*frames, **keys, hypothesis=text, small_sample=False)
        for text in ("arm[T.active] / arm[T.other] = 0.5", "arm[T.active] = 0.5 * arm[T.other]")
    )
    # The line's Wald statistic is Fieller's, which is the distance to the nearest such values.
    said = f"satisfy it lie {line.statistic**0.5:.2f} away"
    assert any(said in text for text in ratio.warnings) == warns
    assert (abs(ratio.statistic**0.5 - line.statistic**0.5) > 0.25) == warns
    assert not any("is written" in text for text in line.warnings)


@pytest.mark.parametrize("method", ["gee", "mmrm"])
def test_with_nobody_in_follow_up_a_slope_gains_nothing_on_the_completers(method):
    keys = KEYS | {"formula": "y ~ arm * visit + x"}
    table = getattr(interlook, method)(*tables(n=40, leaving=0), **keys).table
    se = table.xs("active", level="name")["se"]
    assert se["complete-all-visits"] == pytest.approx(se[method])
    assert se["complete"] != pytest.approx(se[method], rel=0.01)


def common_events(seed):
    """A risk ratio where some risks are near 1."""
    rng, owner = np.random.default_rng(seed), np.repeat(np.arange(30), 4)
    x, visit = rng.normal(size=30)[owner], np.tile(np.arange(4), 30)
    y = (0.8 * rng.normal(size=30)[owner] + 0.6 * rng.normal(size=120) + 0.5 * x > -0.3) * 1.0
    design, kept = np.c_[np.ones(120), owner % 2, x], rng.random(120) > 0.3
    clusters, offset = Clusters(owner[kept], visit[kept], 4), np.zeros(kept.sum())
    return GeeModel(
        "abc", design[kept], y[kept], offset, clusters, "binomial", "log", "exchangeable"
    )


def test_a_cell_without_events_leaves_the_second_fit_no_more_than_rounding_error():
    """Its coefficient has a sandwich variance of 0, whose rounding error has a large root."""
    owner, visit = np.repeat(np.arange(60), 3), np.tile(np.arange(3), 60)
    design, clusters = np.eye(6)[3 * (owner % 2) + visit], Clusters(owner, visit, 3)
    for seed in range(5):
        y = (np.random.default_rng(seed).random(180) < 0.3) * (1 - design[:, 0])
        keys = "binomial", "logit", "exchangeable"
        fit, _ = fit_gee(GeeModel("abcdef", design, y, np.zeros(180), clusters, *keys))
        assert cross_check(fit)["largest_difference"] < 1e-6


def test_risks_near_one_pass_the_second_fit_and_none_is_held_there():
    for model in map(common_events, range(25)):
        fit, _ = fit_gee(model)
        assert cross_check(fit)["largest_difference"] < 1e-4
        highest = np.exp(model.design @ fit.coefficients).max()
        assert fit.model.family == "poisson" or highest < 1 - 1e-7


def test_a_rate_is_called_one(tmp_path, cli):
    subjects, visits = tables(n=60, leaving=0)
    visits["days"] = 30
    visits["y"] = np.random.default_rng(0).poisson(np.where(visits["id"] % 2, 1, 4))
    plan = PLAN.replace('"mmrm"', '"gee"\nfamily = "poisson"\noffset = "log(days)"')
    trial = trial_of(subjects, visits, tmp_path, cli, plan, UnsignedTrial)
    trial.look(200, "--final")
    assert "a lower rate of “y”" in trial.page_one()
    assert "Adjusted rate of “y” per unit of days" in trial.text()


def test_page_one_counts_the_clusters_and_their_outcomes(clinics):
    members = pd.read_csv(clinics.snapshot / "visits.csv")
    clinics.write(pd.concat([members, members[members["id"] % 2 == 1]]), "visits.csv")
    clinics.add_to_plan("cluster_size = 60")
    clinics.look(100)
    counts = "12 clusters, with 180 outcomes of their participants: 6 with 60 on control and 6 with"
    assert f"{counts} 120 on active" in clinics.page_one()


def test_the_python_function_counts_the_members_too(clinics):
    frames = (pd.read_csv(clinics.snapshot / f"{name}.csv") for name in ("subjects", "visits"))
    keys = {"formula": "y ~ arm", "test": "arm", "control": "control", "cluster_size": 40}
    sizes = interlook.gee(*frames, cutoff=100, **keys).table["effective_n"]
    assert sizes.tolist() == pytest.approx([120 / 40] * 2)


@pytest.mark.parametrize(
    ("method", "day", "words"),
    [("gee", 70, "are imputed as if"), ("mmrm", 70, "Survivors stand for"), ("gee", 95, "")],
)
def test_visits_after_a_death_get_a_warning(tmp_path, cli, method, day, words):
    subjects, visits = tables(n=60, leaving=0)
    dies = subjects["id"] % 10 == 1
    subjects["died"] = (subjects["entry"] + day).where(dies)
    visits = visits[~(visits["id"].map(dies) & (visits["visit"] == 3))]
    plan = PLAN.replace("mmrm", method) + '[conduct]\ndeath = "died"'
    trial = trial_of(subjects, visits, tmp_path, cli, plan, UnsignedTrial)
    trial.look(200)
    assert ("visits-after-death" in trial.findings()) == bool(words)
    assert not words or "6 died before their last visit: 0 on control and 6 on" in trial.text()
    assert words in trial.text()


def under_a_mask(cohort):
    letters = dict(zip(cohort.arms, "ACB", strict=True))
    return Mask(letters, "names", ("A", "B", "C"), "A").over(cohort)


def three_arms(subjects, visits, folder, cli, plan):
    trial = trial_of(subjects, visits, folder, cli, plan, UnsignedTrial)
    trial.look(200)
    return trial.taken[-1].data.primary


def test_a_mask_changes_no_imputation(tmp_path, cli):
    plan = PLAN.replace("mmrm", "gee") + "[imputation]\ncount = 3"
    data = three_arms(*tables(n=90, effects=(0, 0)), tmp_path, cli, plan)
    masked = analyse(impute(prepare(data.spec, under_a_mask(data.cohort)))).statistic
    plain = analyse(impute(data)).statistic
    assert masked.tested.values[::-1] == pytest.approx(plain.tested.values)


def test_a_stratum_does_not_name_a_masked_arm(tmp_path, cli):
    subjects, visits = tables(n=90, effects=(0, 0))
    subjects["arm"] = subjects["arm"].replace("other", "Zetamab")
    subjects["part"] = np.where(subjects["id"] < 45, "Before", "Zetamab open")
    plan = PLAN.replace("[visits]", 'strata = ["part"]\n[visits]')
    cohort = three_arms(subjects, visits, tmp_path, cli, plan).cohort
    named = [Strata.in_cohort(each).named([False, True]) for each in (cohort, under_a_mask(cohort))]
    assert named == ["part = Zetamab open", "part = [treatment] open"]
