"""Trials that break what the papers assume: each is allowed for, or pointed out."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import interlook
from interlook.methods.common.allocation import Allocation, equal_shares_p_value
from tests.unsigned import UnsignedTrial

MEAN = {"outcome": "y", "outcome_date": "day", "effect": "mean-difference", "follow_up": 60}
PLAN = """
format = 1
trial = { id = "T", max_subjects = 600 }
monitoring = { alpha = 0.05, looks = [0.5, 1], boundary = "spending-obrien-fleming" }
conduct = { site = "site" }
[subjects]
file = "subjects.csv"
id = "id"
entry = "entry"
arm = "arm"
control = "control"
[analysis]
method = "lagged"
outcome = "y"
outcome_date = "day"
follow_up = 60
effect = "mean-difference"
baseline = "x"
"""


def drawn(chances=(0.5, 0.5), shift=0.0, by="period", n=600):
    """The second period, or every other site, has the second chance of active and the `shift`."""
    rng = np.random.default_rng(1)
    entry, site, x = np.sort(rng.integers(0, 300, n)), rng.integers(12, size=n), rng.normal(size=n)
    is_second = (entry >= 120) * 1 if by == "period" else site % 2
    active = rng.random(n) < np.take(chances, is_second)
    y = 2 * x + shift * is_second + rng.normal(size=n)
    frame = pd.DataFrame({"entry": entry, "site": site, "period": entry >= 120, "x": x, "y": y})
    return frame.assign(id=range(n), arm=np.where(active, "active", "control"), day=entry + 60)


def analysed(subjects, cutoff=400, **keys):
    return interlook.lagged(subjects, cutoff=cutoff, control="control", **MEAN | keys)


def looked_at(subjects, folder, cli, cutoff=250, plan=PLAN):
    trial = UnsignedTrial.with_plan(plan, folder, cli)
    trial.write(subjects)
    assert trial.look(cutoff).code == 0
    checks = trial.taken[-1].result.record.primary.analysis.assumptions
    return trial, {check.code: check.verdict for check in checks}


def test_equal_shares_are_tested_as_by_pearson_where_the_strata_are_large():
    counts = np.array([[300, 340], [410, 380], [150, 190]])
    expected = stats.chi2_contingency(counts).pvalue
    assert equal_shares_p_value(counts) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("strata", [2, 10, 40])
def test_permuted_blocks_share_one_allocation(strata):
    rng = np.random.default_rng(strata)
    for _ in range(50):
        stratum = np.sort(rng.integers(strata, size=400))
        blocks = (rng.permuted(np.tile([0, 0, 1, 1], (100, 1)), axis=1) for _ in range(strata))
        active = np.concatenate([b.ravel()[: (stratum == s).sum()] for s, b in enumerate(blocks)])
        outcome = stratum % 2 + rng.normal(size=400)
        assert not Allocation(stratum, active == 1).differs(outcome)


def test_a_change_of_ratio_that_a_test_misses_counts_only_if_it_biases_the_estimate():
    stratum = np.repeat([0, 1], 150)
    allocation = Allocation(stratum, np.r_[np.arange(150) < 75, np.arange(150) < 90])
    noise = np.resize([-1.0, 1.0], 300)
    assert allocation.p_value > 0.05
    assert allocation.differs(stratum + noise)
    assert not allocation.differs(noise)
    assert not allocation.differs(stratum + noise, adjusted_for=stratum)


def test_each_estimator_is_the_post_stratified_difference():
    subjects = drawn((0.25, 0.75), shift=3)
    cells = subjects.groupby(["period", "arm"])["y"]
    shares = subjects["period"].value_counts(normalize=True).sort_index()
    means, variances = cells.mean().unstack(), cells.sem().pow(2).unstack().sum(axis=1)
    table = analysed(subjects, strata="period").table
    expected = shares @ (means["active"] - means["control"])
    assert table["estimate"].to_numpy() == pytest.approx(expected)
    assert table["se"].to_numpy() == pytest.approx(np.sqrt(shares**2 @ variances), rel=0.02)
    assert table["effective_n"].to_numpy() == pytest.approx(600, rel=0.01)


def test_a_risk_and_a_restricted_mean_are_those_of_the_weighted_kaplan_meier_curves():
    subjects = drawn((0.25, 0.75), shift=3).query("entry <= 200").copy()
    time = np.ceil(80 * np.exp(-subjects["y"] / 2))
    subjects["died"], followed = subjects["entry"] + time, 200 - subjects["entry"]
    size = subjects.groupby("period")["id"].transform("size")
    weight = size / subjects.groupby(["period", "arm"])["id"].transform("size")
    risks, areas = {}, {}
    for arm, rows in subjects.groupby("arm").groups.items():
        seen = np.minimum(time, followed)[rows], (time <= followed)[rows]
        curve = SurvfuncRight(*(x.to_numpy() for x in seen), freq_weights=weight[rows].to_numpy())
        free = np.r_[1, curve.surv_prob][curve.surv_times.searchsorted(range(61), "right")]
        risks[arm], areas[arm] = 1 - free[-1], free[:-1].sum()
    keys = {"cutoff": 200, "control": "control", "event_date": "died", "strata": "period"}
    ratio = interlook.lagged(subjects, **keys, follow_up=60, effect="risk-ratio").table["estimate"]
    assert ratio["ipw", "active"] == pytest.approx(np.log(risks["active"] / risks["control"]))
    mean = interlook.survival(subjects, **keys, horizon=60, effect="restricted-mean").table
    assert mean["estimate"].iloc[0] == pytest.approx(areas["active"] - areas["control"])


def test_a_stratum_of_one_arm_is_left_out_and_named():
    subjects = drawn((0.25, 0.75), shift=3, by="site")
    subjects.loc[subjects["site"] == 0, ["arm", "y"]] = "active", 1000.0
    result = analysed(subjects, strata="site")
    without = analysed(subjects.query("site > 0"), strata="site")
    assert result.statistic == pytest.approx(without.statistic)
    assert any("add nothing" in warning and "site = 0" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("subjects", "code"),
    [
        (drawn((0.3, 0.7)), "allocation-changes-with-time"),
        (drawn((0.3, 0.7), by="site"), "allocation-differs-by-column"),
        (drawn((0, 1), by="site"), "clusters-randomised"),
    ],
)
def test_a_randomisation_that_the_plan_ignores_is_on_page_one(subjects, code, tmp_path, cli):
    trial, verdicts = looked_at(subjects, tmp_path, cli)
    assert verdicts["randomisation"] == "doubtful"
    assert trial.findings()[code].severity == "warning"


def test_page_one_says_that_the_arms_are_compared_within_strata(tmp_path, cli):
    plan = PLAN.replace("[analysis]", 'strata = "period"\n[analysis]')
    trial, _ = looked_at(drawn((0.25, 0.75)), tmp_path, cli, plan=plan)
    assert "compared within strata of period" in trial.page_one()


def test_the_api_warns_of_a_change_of_ratio_until_the_period_is_a_stratum():
    def warns(**keys):
        found = analysed(drawn((0.3, 0.7)), **keys).warnings
        return any("seems to have changed" in warning for warning in found)

    assert warns()
    assert not warns(strata="period")


def test_a_sound_trial_raises_no_doubt_and_the_baseline_terms_are_no_gain(tmp_path, cli):
    """The outcome comes on one day and there are no visits, so those in follow-up add nothing."""
    trial, verdicts = looked_at(drawn(), tmp_path, cli)
    assert set(verdicts.values()) == {"consistent"}
    assert len(verdicts) == 7
    analysis = trial.taken[-1].result.record.primary.analysis
    completers = analysed(drawn().query("entry <= 190"), baseline="x").table["se"]
    assert analysis.details["completers_se"]["active"] == pytest.approx(completers["aipw1"].iloc[0])
    assert analysis.estimates["aipw2"]["active"].se < 0.8 * completers["complete"].iloc[0]
    (table,) = (t for name, t in trial.tables("analyses").items() if name.startswith("Change from"))
    assert all(row[2].startswith("−") for row in table[1:])


def test_losses_that_differ_by_arm_and_by_prognosis_are_pointed_out(tmp_path, cli):
    subjects = drawn()
    subjects.loc[(subjects["arm"] == "active") & (subjects["x"] > 1), ["y", "day"]] = np.nan
    trial, verdicts = looked_at(subjects, tmp_path, cli)
    assert verdicts["loss-to-follow-up"] == verdicts["censoring-and-covariates"] == "doubtful"
    assert {"unequal-loss", "informative-censoring"} <= set(trial.findings())


def test_a_shared_trend_is_allowed_for_and_one_in_the_effect_is_pointed_out(tmp_path, cli):
    subjects = drawn(shift=3)
    assert looked_at(subjects, tmp_path / "shared", cli)[1]["time-of-entry"] == "allowed-for"
    subjects["y"] += 4 * subjects["period"] * (subjects["arm"] == "active")
    assert "effect-changes-with-entry" in looked_at(subjects, tmp_path / "own", cli)[0].findings()


@pytest.mark.parametrize(("spread", "warns"), [(1, False), (2, True)])
def test_odds_that_are_not_proportional_are_pointed_out(spread, warns):
    subjects = drawn()
    latent = np.random.default_rng(2).logistic(size=600)
    subjects["y"] = np.digitize(
        np.where(subjects["arm"] == "active", spread * latent + 0.5, latent), [-2, -1, 0, 1.5]
    )
    result = analysed(subjects, effect="proportional-odds", levels=[0, 1, 2, 3, 4])
    assert any("do not look proportional" in warning for warning in result.warnings) == warns


@pytest.mark.parametrize(
    ("shift", "said"), [(-0.8, "would not cross it"), (1.0, "does not depend on how")]
)
def test_page_one_says_whether_the_other_ordinal_fit_would_cross(shift, said, tmp_path, cli):
    subjects, latent = drawn(), np.random.default_rng(2).logistic(size=600)
    is_active = subjects["arm"] == "active"
    subjects["y"] = np.digitize(np.where(is_active, 3 * latent - shift, latent), [-3, -2, -1, 0])
    keys = {"effect": "proportional-odds", "levels": [0, 1, 2, 3, 4], "baseline": "x"}
    plan = PLAN.replace('"mean-difference"', '"proportional-odds"\nlevels = [0, 1, 2, 3, 4]')
    trial, _ = looked_at(subjects, tmp_path, cli, 300, plan)
    other = analysed(subjects, 300, ordinal_fit="likelihood", **keys).statistic
    assert f"ordinal logistic regression, has Z = {other:.2f}" in trial.page_one()
    assert said in trial.page_one()


def test_only_an_ordinal_outcome_takes_an_ordinal_fit():
    with pytest.raises(interlook.PlanError, match="only proportional-odds uses"):
        analysed(drawn(), ordinal_fit="likelihood")


@pytest.mark.parametrize(("lost", "warns"), [(0.0, False), (0.4, True)])
def test_the_planned_end_of_follow_up_is_no_loss_but_an_earlier_one_is(lost, warns):
    subjects, rng = drawn(), np.random.default_rng(3)
    stay = np.where(rng.random(600) < lost, rng.integers(1, 40, 600), 60)
    time = np.ceil(rng.exponential(150, 600))
    subjects["end"], subjects["censored"] = subjects["entry"] + np.minimum(time, stay), time > stay
    keys = {"control": "control", "event_date": "end", "censored": "censored"}
    result = interlook.survival(subjects.astype({"censored": int}), cutoff=250, **keys)
    assert any("are lost or overdue" in warning for warning in result.warnings) == warns
