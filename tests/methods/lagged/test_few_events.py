import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import interlook

EFFECTS = ["risk-difference", "risk-ratio", "odds-ratio"]


def trial_of(**arms):
    """Each arm's outcomes, all known at day 30."""
    labels = [arm for arm, outcomes in arms.items() for _ in outcomes]
    frame = pd.DataFrame({"arm": labels, "y": np.concatenate(list(arms.values()))})
    return frame.assign(id=frame.index, entry=0, known=30, x=np.cos(frame.index))


def events(count, n):
    return np.arange(n) < count


def analysed(subjects, effect, **keys):
    outcome = {"outcome": "y", "outcome_date": "known", "follow_up": 30}
    return interlook.lagged(subjects, cutoff=40, control="control", effect=effect, **outcome | keys)


@pytest.mark.parametrize("small_sample", [True, False])
@pytest.mark.parametrize("effect", EFFECTS)
def test_an_arm_without_events_gets_the_score_test(effect, small_sample):
    subjects = trial_of(control=events(25, 60), active=events(0, 60))
    result = analysed(subjects, effect, small_sample=small_sample, baseline="x")
    pearson = stats.chi2_contingency([[25, 35], [0, 60]], correction=False).statistic
    assert result.statistic == pytest.approx(-np.sqrt(pearson * 119 / 120))
    low, high = result.intervals.loc[("aipw2", "active")]
    assert low < result.table.loc[("aipw2", "active"), "estimate"] < high < 0
    assert any("no events so far" in warning for warning in result.warnings)


@pytest.mark.parametrize("small_sample", [True, False])
@pytest.mark.parametrize("effect", ["risk-difference", "mean-difference"])
def test_a_small_arm_without_events_is_not_taken_for_certain(effect, small_sample):
    """Wald's z is 3.1, where Fisher's test gives p = 0.07 on that side."""
    subjects = trial_of(control=events(0, 50) * 1, active=events(9, 150) * 1)
    assert 1.2 < analysed(subjects, effect, small_sample=small_sample).statistic < 1.96


@pytest.mark.parametrize("effect", EFFECTS)
def test_no_events_at_all_show_nothing(effect):
    result = analysed(trial_of(control=events(0, 40), active=events(0, 120)), effect)
    low, high = result.intervals.loc[("aipw2", "active")]
    assert (result.statistic, low < 0 < high) == (0, True)
    assert (result.table["estimate"] == 0).all()


def test_no_events_at_all_can_show_non_inferiority():
    subjects = trial_of(control=events(0, 300), active=events(0, 300))
    result = analysed(subjects, "risk-difference", margin=0.02, alternative="less")
    assert result.statistic == pytest.approx(-0.02 / np.sqrt(0.02 * 0.98 / 300 * 600 / 599))


def test_arms_without_events_covary_through_the_control():
    subjects = trial_of(control=events(0, 60), a=events(0, 60), b=events(0, 60))
    rows = analysed(subjects, "risk-ratio").influence["aipw2"]
    assert rows["a"] @ rows["b"] / (rows["a"] @ rows["a"]) == pytest.approx(0.5)


def test_ordinal_outcomes_that_do_not_overlap_are_compared_at_one_cutpoint():
    subjects = trial_of(control=np.repeat([2, 3], [25, 15]), active=np.repeat([1, 2], [5, 35]))
    result = analysed(subjects, "proportional-odds", levels=[1, 2, 3])
    binary = analysed(subjects.assign(y=subjects["y"] <= 2), "odds-ratio")
    assert result.statistic == binary.statistic > 4


def test_rounding_noise_is_no_variation():
    subjects = trial_of(control=np.tile([0.3, 0.1 + 0.2], 20), active=np.full(40, 0.3))
    with pytest.raises(interlook.DataError, match="every known outcome is the same"):
        analysed(subjects, "mean-difference")


@pytest.mark.parametrize("empty_site", ["a", "d"])
@pytest.mark.parametrize(
    ("effect", "fit"), [("odds-ratio", smf.logit), ("risk-ratio", smf.poisson)]
)
def test_a_site_without_events_does_not_bear_on_the_conditional_effect(effect, fit, empty_site):
    rng = np.random.default_rng(1)
    subjects = trial_of(control=rng.random(100) < 0.3, active=rng.random(100) < 0.5)
    subjects["site"] = rng.choice(list("abcd"), 200)
    subjects["y"] = (subjects["y"] & (subjects["site"] != empty_site)) * 1
    result = analysed(subjects, effect, baseline="site + x", conditional=True, small_sample=False)
    others = subjects[subjects["site"] != empty_site]
    theirs = fit("y ~ site + x + I(1 * (arm == 'active'))", others).fit(disp=0, cov_type="HC0")
    found = result.table.loc[("ipw", "active"), ["estimate", "se"]]
    assert list(found) == pytest.approx([theirs.params.iloc[-1], theirs.bse.iloc[-1]], abs=1e-6)
    assert any("site without events" in warning for warning in result.warnings)


def test_a_regime_without_events_is_valued_with_the_pooled_variance():
    subjects = trial_of(control=events(0, 50) * 1, active=events(9, 150) * 1)
    result = interlook.smart(
        subjects,
        cutoff=40,
        outcome="y",
        outcome_date="known",
        stages=[{"treatment": "arm"}],
        regimes={"C": ["control"], "A": ["active"]},
        control_regime="C",
    )
    risk = 9.5 / 201
    assert result.table.loc[("iaipw", "C"), "se"] ** 2 == pytest.approx(risk * (1 - risk) / 50)
    assert result.statistic < 1.96
