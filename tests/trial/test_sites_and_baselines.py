"""Crossings that the sites' own effects, a late baseline or a misfiled visit could have made."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from interlook.trial.site_effects import Heterogeneity
from tests.unsigned import UnsignedTrial

PLAN = """
format = 1
trial = { id = "S", max_subjects = 320 }
subjects = { file = "subjects.csv", id = "id", entry = "entry", arm = "arm", control = "c" }
conduct = { site = "site" }
monitoring = { alpha = 0.05, looks = [1], boundary = "spending-pocock" }
"""
LAGGED = """
method = "lagged"
outcome = "y"
outcome_date = "day"
follow_up = 90
effect = "mean-difference"
baseline = "x"
"""
MMRM = """
method = "mmrm"
formula = "y ~ arm * C(visit) + x"
test_at = 2
[visits]
file = "visits.csv"
id = "id"
date = "day"
visit = "visit"
schedule = { 1 = 45, 2 = 90 }
"""
GEE = MMRM.replace("mmrm", "gee")
PAIR, ACTIVE = np.divmod(np.arange(320), 2)
SITE = PAIR % 8


def trial_of(folder, analysis, effect, shift=0.0, plan=PLAN):
    """Each pair shares its baseline and its noise, so the arms differ only as they are made to."""
    x, noise, early = np.random.default_rng(0).normal(size=(3, 160))[:, PAIR]
    trial = UnsignedTrial.with_plan(f"{plan}[analysis]{analysis}", folder, None)
    columns = {"id": range(320), "entry": PAIR, "arm": np.where(ACTIVE, "a", "c"), "site": SITE}
    last = {"y": x + noise + effect * ACTIVE, "day": PAIR + 90}
    subjects = pd.DataFrame(columns | {"x": x - shift * ACTIVE})
    trial.write(subjects if "[visits]" in analysis else subjects.assign(**last))
    first = {"y": x + early, "day": PAIR + 45}
    visits = [pd.DataFrame({"id": range(320), "visit": k} | v) for k, v in ((1, first), (2, last))]
    trial.write(pd.concat(visits), "visits.csv")
    return trial


def crossing_codes(trial):
    assert trial.look(250, "--final").json["decision"] == "reject"
    return {code for code in trial.findings() if code.startswith("crossing-")}


def test_the_design_effect_is_that_of_a_t_test_of_the_sites_means():
    y = np.random.default_rng(0).normal(size=320) + SITE / 8
    found = Heterogeneity.of((y - y.mean()) / 320, SITE)
    by_site = stats.sem([y[site == SITE].mean() for site in range(8)])
    assert found.design_effect == pytest.approx(by_site**2 / (y.var() / 320))
    # The test is near the analysis of variance where the sites are large.
    anova = stats.f_oneway(*(y[site == SITE] for site in range(8))).statistic
    assert stats.chi2.isf(found.p_value, 7) / 7 == pytest.approx(anova, rel=0.15)


def test_with_the_sites_as_units_z_is_that_of_the_t_test():
    y = np.random.default_rng(0).normal(size=320) + SITE / 8
    t = stats.ttest_1samp(np.bincount(SITE, y) / 40, 0)
    by_site = Heterogeneity.of((y - y.mean()) / 320, SITE).by_site(y.mean() / stats.sem(y, ddof=0))
    assert by_site == pytest.approx(stats.norm.isf(t.pvalue / 2))


@pytest.mark.parametrize("sizes", [np.ones(40), 1.5 ** np.arange(8)], ids=["even", "uneven"])
def test_sites_without_events_are_not_taken_to_differ_in_effect(sizes):
    rng, active, found = np.random.default_rng(0), np.arange(2000) % 2, []
    for _ in range(1000):
        event = rng.random(2000) < np.where(active, 0.025, 0.06)
        risks = np.bincount(active, event) / 1000
        influence = (event - risks[active]) * (2 * active - 1) / 1000
        site = rng.choice(len(sizes), 2000, p=sizes / sizes.sum())
        found.append(Heterogeneity.of(influence, site))
    p_values, design_effects, _ = np.array(found).T
    assert (p_values < 0.05).mean() == pytest.approx(0.05, abs=0.025)
    assert design_effects.mean() == pytest.approx(1, abs=0.07)


def test_those_without_a_site_are_no_site_of_their_own():
    influence = np.random.default_rng(0).normal(size=320) + (SITE > 3) - 0.5
    assert Heterogeneity.of(influence, np.where(SITE > 3, -1, SITE % 2)).p_value == 1
    apart = Heterogeneity.of(influence, np.where(SITE > 3, 4 + np.arange(320), SITE))
    assert Heterogeneity.of(influence, np.where(SITE > 3, -1, SITE)) == pytest.approx(apart)


@pytest.mark.parametrize(("sign", "margin", "decision"), [(1, -0.5, "reject"), (-1, 0, "harm")])
def test_the_sites_are_held_against_the_boundary_that_is_crossed(sign, margin, decision, tmp_path):
    """Z is from the margin for efficacy, and from no effect for harm."""
    keys = 'alpha = 0.025, alternative = "greater", harm = "spending-pocock"'
    effect = sign * (0.35 + (SITE - 3.5) * 0.3)
    analysis = f'{LAGGED}margin = -0.5\nbetter = "higher"\n'
    trial = trial_of(tmp_path, analysis, effect + margin, plan=PLAN.replace("alpha = 0.05", keys))
    assert trial.look(250, "--final").json["decision"] == decision
    text = trial.findings()["crossing-rests-on-independence"].text
    assert ("of the harm boundary" in text) == (decision == "harm")
    by_site = stats.ttest_1samp(effect[:16:2], 0)
    other = float(text.split(" to ")[1].split(",")[0])
    assert other == pytest.approx(sign * stats.norm.isf(by_site.pvalue / 2), abs=0.1)


@pytest.mark.parametrize("analysis", [LAGGED, MMRM], ids=["lagged", "mmrm"])
@pytest.mark.parametrize(
    ("effect", "shift", "codes"),
    [
        (0.35, 0, set()),
        (0.35 + (SITE - 3.5) * 0.3, 0, {"crossing-rests-on-independence"}),
        (2 + (SITE - 3.5) * 0.3, 0, set()),
        (0, 0.35, {"crossing-may-rest-on-baseline"}),
    ],
    ids=["sound", "therapists", "therapists and a clear effect", "late baseline"],
)
def test_a_crossing_says_what_else_could_have_made_it(analysis, effect, shift, codes, tmp_path):
    assert crossing_codes(trial_of(tmp_path, analysis, effect, shift)) == codes


@pytest.mark.parametrize("estimator", ["complete", "ipw"])
def test_a_conditional_effect_is_adjusted_whatever_its_estimator(estimator, tmp_path):
    analysis = f'{LAGGED}conditional = true\nestimator = "{estimator}"\n'
    assert crossing_codes(trial_of(tmp_path, analysis, 0, 0.35)) == {
        "crossing-may-rest-on-baseline"
    }


def test_a_baseline_in_the_visits_is_checked_as_one_in_the_subjects_is(tmp_path):
    usual, trial = (trial_of(tmp_path / name, MMRM, 0, 0.35) for name in "ab")
    subjects = trial.read()
    trial.write(trial.read("visits.csv").merge(subjects[["id", "x"]]), "visits.csv")
    trial.write(subjects.drop(columns="x"))
    assert crossing_codes(trial) == crossing_codes(usual) == {"crossing-may-rest-on-baseline"}
    code = "crossing-may-rest-on-baseline"
    assert trial.findings()[code] == usual.findings()[code]


@pytest.mark.parametrize(
    "analysis",
    [
        GEE.replace("arm *", "dose *").replace("test_at = 2", 'test = "dose:C(visit)"'),
        GEE.replace("test_at = 2", 'test_at = 2\noffset = "exposure"'),
    ],
    ids=["dose", "offset"],
)
def test_a_treatment_or_an_offset_is_no_baseline(analysis, tmp_path):
    trial = trial_of(tmp_path, analysis, 1)
    trial.write(trial.read().assign(dose=10 * ACTIVE, exposure=(ACTIVE + PAIR % 3) / 10))
    assert crossing_codes(trial) == set()


def test_the_baseline_of_an_arm_that_has_not_crossed_is_not_held_against_another(tmp_path):
    trial = trial_of(tmp_path, LAGGED, 2, plan=PLAN.replace("320", "480"))
    subjects = trial.read().astype({"id": int, "x": float, "y": float})
    idle = subjects[subjects.arm == "c"].assign(arm="b")
    idle[["id", "x", "y"]] += [1000, 0.4, 0.4]
    trial.write(pd.concat([subjects, idle.astype({"id": int})]))
    assert crossing_codes(trial) == set()


def test_a_secondary_outcome_is_held_against_the_sites_too(tmp_path):
    secondary = f'[[secondary]]\nname = "Again"\ntested = true{LAGGED}'.replace('"y"', '"z"')
    trial = trial_of(tmp_path, LAGGED + secondary, 2)
    subjects = trial.read()
    trial.write(subjects.assign(z=subjects.y.astype(float) + ACTIVE * (SITE * 0.3 - 2.7)))
    assert crossing_codes(trial) == {"crossing-rests-on-independence"}
    assert trial.findings()["crossing-rests-on-independence"].outcome == "Again"


@pytest.mark.parametrize(
    ("early", "days", "codes"),
    [
        (20, 30, {"visits-off-schedule"}),
        (10, 30, {"crossing-may-rest-on-visit-times"}),
        (4, 30, set()),
        (20, 20, set()),
    ],
)
def test_assessments_that_are_filed_under_a_later_visit_are_pointed_out(
    early, days, codes, tmp_path
):
    trial = trial_of(tmp_path, MMRM, 0.35)
    visits = trial.read("visits.csv").astype({"id": int, "day": int})
    visits.loc[(visits.visit == "2") & (visits.id % 2 == 1) & (visits.id < 2 * early), "day"] -= (
        days
    )
    trial.write(visits, "visits.csv")
    assert crossing_codes(trial) | trial.findings().keys() & {"visits-off-schedule"} == codes
    for code in codes:
        assert f"At visit 2, 0 of 160 on c and {early} of 160 on a" in trial.findings()[code].text


def with_visits(folder, analysis, days):
    """`days` gives each visit's time since entry, by id."""
    trial = trial_of(folder, analysis, 0.35)
    visits = trial.read("visits.csv")
    dated = (visits[visits.visit == k].assign(day=PAIR + since) for k, since in days.items())
    trial.write(pd.concat(dated), "visits.csv")
    assert trial.look(400, "--final").code == 0
    return trial


def test_a_single_visit_is_held_against_the_time_since_entry(tmp_path):
    analysis = GEE.replace("1 = 45, ", "").replace(" * C(visit)", "")
    trial = with_visits(tmp_path, analysis, {"2": 90 - np.where(PAIR < 30, 46, 44) * ACTIVE})
    assert "0 of 160 on c and 30 of 160 on a are dated long before" in trial.page_one()
    assert "assessments on leaving" in trial.page_one()
    assert "visits.windows" not in trial.page_one()


def test_late_outcomes_are_not_taken_for_assessments_on_leaving(tmp_path):
    trial = with_visits(tmp_path, MMRM, {"1": 45, "2": 90 + 30 * (PAIR < 20)})
    assert "20 of 160 on c and 20 of 160 on a are dated long after" in trial.page_one()
    assert "on leaving" not in trial.page_one()


def test_a_baseline_from_screening_is_on_schedule(tmp_path):
    analysis = MMRM.replace("1 = 45, 2 = 90", "1 = 0, 2 = 28")
    trial = with_visits(tmp_path, analysis, {"1": -(PAIR % 22), "2": 28})
    assert "0 of 640 are dated far from it" in trial.text()


def test_a_wide_table_without_dates_is_not_said_to_be_on_schedule(tmp_path):
    analysis = MMRM.replace('date = "day"', 'wide = { y = "y{}" }')
    trial = trial_of(tmp_path, analysis, 0.35)
    wide = trial.read("visits.csv").pivot(index="id", columns="visit", values="y")
    trial.write(wide.add_prefix("y").reset_index(), "visits.csv")
    assert crossing_codes(trial) == set()
    assert "near the time of their visit" not in trial.text()
