"""Few clusters, groups without events, and quantities that cannot vary."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import interlook
from benchmarks.gee_trials import TESTED, repeated
from interlook import DataError
from interlook.methods.gee import correlation
from tests.support import fit_repeated

TRIAL = repeated(np.random.default_rng(1), n=120, effect=0.03, missing="dropout")
BINARY = repeated(np.random.default_rng(2), "binomial", 150)
EVERY_VISIT = {"formula": "y ~ arm * C(month)", "test": ["arm", "arm:C(month)"]}
CHANGE = TRIAL.visits.assign(
    y=TRIAL.visits["y"] - TRIAL.visits.groupby("id")["y"].transform("first")
)


def of_clusters(control, active, spread=1, **keys):
    rng, n = np.random.default_rng(3), control + active
    subjects = pd.DataFrame({"id": range(n), "entry": 0, "arm": ["c"] * control + ["a"] * active})
    members = pd.DataFrame({"id": np.repeat(range(n), 20)})
    members["y"] = rng.normal(size=n)[members["id"]] + rng.normal(size=len(members))
    members["y"] *= np.where(members["id"] < control, 1, spread)
    keys |= {"formula": "y ~ arm", "test": "arm", "visit_date": None}
    return members, interlook.gee(subjects, members, cutoff=1, control="c", **keys)


@pytest.mark.parametrize("spread", [0.01, 30])
def test_equal_clusters_give_welchs_test_of_their_means_or_fewer_df(spread):
    members, result = of_clusters(6, 3, spread)
    means = members.groupby("id")["y"].mean()
    _, se, _, df = result.table.iloc[-1]
    assert se == pytest.approx(np.hypot(means[:6].sem(), means[6:].sem()))
    if_alike = (1 / 6 + 1 / 3) ** 2 / (1 / 6**2 / 5 + 1 / 3**2 / 2)
    assert df == pytest.approx(
        min(if_alike, stats.ttest_ind(means[:6], means[6:], equal_var=False).df)
    )


@pytest.mark.parametrize("small_sample", [True, False])
def test_one_cluster_in_an_arm_is_refused_without_advice_to_wait(small_sample):
    with pytest.raises(DataError, match="single cluster '8' of a") as refusal:
        of_clusters(8, 1, small_sample=small_sample)
    assert "later cutoff" not in str(refusal.value)


def test_few_clusters_with_the_plain_sandwich_get_a_warning():
    assert "clusters: 6 on c and 2 on a" in of_clusters(6, 2, small_sample=False)[1].warnings[0]


@pytest.mark.parametrize("unit", [1, 1e-7, 0.3, 1e8])
def test_a_change_at_baseline_is_left_out_of_the_test(unit):
    keys = EVERY_VISIT | {"correlation": "independence"}
    result = fit_repeated(TRIAL, visits=CHANGE.assign(y=CHANGE["y"] * unit), **keys)
    later = {"schedule": {3: 90, 6: 180, 9: 270, 12: 360}, "visits": CHANGE[CHANGE["month"] > 0]}
    without = fit_repeated(TRIAL, **later, **keys)
    assert (result.statistic, result.df) == (pytest.approx(without.statistic), 4)
    assert list(result.table.loc[("gee", "arm[T.active]"), ["estimate", "se"]]) == [0, 0]
    assert any("leaves out 'arm[T.active]'" in warning for warning in result.warnings)


def test_a_test_of_nothing_but_the_change_at_baseline_is_refused():
    with pytest.raises(DataError, match="do not vary"):
        fit_repeated(TRIAL, visits=CHANGE, **EVERY_VISIT | {"test": "arm"})


@settings(max_examples=12)
@given(
    st.sampled_from([1e-9, 0.1, 7.0, 1e9]),
    st.sampled_from(["none", "regression", "forest"]),
    st.sampled_from(["gaussian", "gamma"]),
)
def test_the_outcomes_unit_changes_nothing(unit, method, family):
    scores = TRIAL.visits.assign(y=(10 * np.exp(TRIAL.visits["y"] / 3)).round())
    keys = {"imputation": {"method": method, "count": 2}, "small_sample": True, "family": family}
    first, second = (
        fit_repeated(TRIAL, 700, visits=scores.assign(y=scores["y"] * each), **keys).statistic
        for each in (1, unit)
    )
    assert first == pytest.approx(second, rel=1e-5)


@pytest.mark.parametrize("empty", [0, 3])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_site_without_events_hardly_changes_the_test(family, empty):
    subjects = BINARY.subjects.assign(site=BINARY.subjects["id"] % 4)
    elsewhere = BINARY.visits["id"] % 4 != empty
    keys = {"formula": "y ~ arm * month + C(site)", "family": family}
    result = fit_repeated(
        BINARY, 2000, subjects, BINARY.visits.assign(y=BINARY.visits["y"] * elsewhere), **keys
    )
    without = fit_repeated(
        BINARY, 2000, subjects[subjects["site"] != empty], BINARY.visits[elsewhere], **keys
    )
    ours, theirs = (x.table.loc[("gee", TESTED), ["estimate", "se"]] for x in (result, without))
    assert list(ours) == pytest.approx(list(theirs), abs=0.03 * theirs["se"])
    assert any(f"with site = {empty}. Half an event" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("family", "link"),
    [("binomial", None), ("binomial", "identity"), ("poisson", None), ("gaussian", None)],
)
def test_an_arm_without_events_is_tested_and_not_taken_for_certain(family, link):
    def p_value(events, arms):
        subjects = pd.DataFrame({"id": range(sum(arms)), "arm": np.repeat(["a", "c"], arms)})
        visits = subjects[["id"]].assign(y=(subjects["id"] >= sum(arms) - events) * 1)
        keys = {"formula": "y ~ arm", "test": "arm", "family": family, "link": link}
        result = interlook.gee(
            subjects.assign(entry=0), visits, cutoff=1, control="c", visit_date=None, **keys
        )
        return stats.chi2.sf(result.statistic, 1)

    # Fisher's test gives 0.12 and 0.000000002; a sandwich that ignores the arm gives 0.002.
    assert p_value(9, (50, 150)) > 0.05
    assert p_value(25, (60, 60)) < 0.01


def test_a_working_correlation_that_does_not_settle_gives_way_to_independence(monkeypatch):
    swinging = iter(np.tile([0.8, -0.2], 1000))
    monkeypatch.setitem(
        correlation.WORKING_CORRELATIONS,
        "exchangeable",
        lambda *_: correlation.Exchangeable(next(swinging)),
    )
    result = fit_repeated(TRIAL)
    assert result.statistic == pytest.approx(
        fit_repeated(TRIAL, correlation="independence").statistic
    )
    assert any("so independence was used" in warning for warning in result.warnings)


def test_a_log_link_that_leaves_the_range_of_a_risk_gets_the_poisson_variance():
    x = BINARY.visits["id"].map(BINARY.subjects["x"])
    visits = BINARY.visits.assign(y=BINARY.visits["y"].mask(x > 0.3, 1))
    result = fit_repeated(BINARY, visits=visits, link="log")
    poisson = fit_repeated(BINARY, visits=visits, family="poisson", correlation="independence")
    assert result.statistic == pytest.approx(poisson.statistic)
    assert any("poisson variance was used" in warning for warning in result.warnings)


def two_by_two(control, active, **keys):
    """Each arm's events and size."""
    arm = np.repeat(["c", "a"], [control[1], active[1]])
    subjects = pd.DataFrame({"id": range(len(arm)), "entry": 0, "arm": arm})
    y = np.concatenate([np.arange(size) < events for events, size in (control, active)])
    keys |= {"formula": "y ~ arm", "test": "arm", "control": "c", "visit_date": None}
    return interlook.gee(subjects, subjects[["id"]].assign(y=y * 1), cutoff=1, **keys)


def test_a_single_event_in_an_arm_leaves_the_test_its_power():
    """clubSandwich gives t = 4.06."""
    assert two_by_two((1, 100), (40, 100), family="binomial").statistic > 3.8**2


def test_a_small_group_with_a_high_risk_converges():
    estimate = two_by_two((5, 20), (4, 200), family="binomial").table["estimate"].iloc[-1]
    assert estimate == pytest.approx(np.log(4 / 196 / (5 / 15)))


@pytest.mark.parametrize("arms", [((0, 100), (20, 100)), ((20, 100), (0, 100))])
def test_the_warning_says_that_the_test_rests_on_the_half_event(arms):
    assert "rest on that" in two_by_two(*arms, family="binomial").warnings[0]


def test_few_events_compared_by_difference_get_the_pooled_variance():
    """Wald's p is 0.02, and Fisher's 0.12."""
    result = two_by_two((1, 50), (14, 150), family="binomial", link="identity")
    assert stats.chi2.sf(result.statistic, 1) > 0.05
