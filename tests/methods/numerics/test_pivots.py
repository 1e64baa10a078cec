import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import expit, logit, xlog1py, xlogy

from interlook.methods.numerics.pivots import NO_LIMIT, Z_95, TwoProportionScore, interval_of

links = st.sampled_from(["identity", "log", "logit"])
counts = st.integers(5, 300).flatmap(lambda n: st.tuples(st.integers(0, n), st.just(n)))
MOVE = {
    "identity": lambda risk, effect: risk + effect,
    "log": lambda risk, effect: risk * np.exp(effect),
    "logit": lambda risk, effect: expit(logit(risk) + effect),
}


def two_risks(link, control, active):
    return TwoProportionScore(
        link, (control[0] / control[1], active[0] / active[1]), (control[1], active[1])
    )


@pytest.mark.parametrize("link", MOVE)
@pytest.mark.parametrize("events", [(25, 0), (3, 9), (60, 41)])
def test_equal_arms_give_the_n_minus_one_chi_square(link, events):
    table = [[x, 60 - x] for x in events]
    pearson = stats.chi2_contingency(table, correction=False).statistic
    z = two_risks(link, *((x, 60) for x in events)).z()
    assert z == pytest.approx(np.sign(events[1] - events[0]) * np.sqrt(pearson * 119 / 120))


@given(links, counts, counts, st.floats(-0.9, 0.9))
def test_the_risks_under_an_effect_maximise_the_likelihood(link, control, active, effect):
    def deviance(risks):
        pairs = zip(risks, (control, active), strict=True)
        return -sum(xlogy(x, p) + xlog1py(n - x, -p) for p, (x, n) in pairs)

    low = max(0, -effect) if link == "identity" else 0
    high = min(1, {"identity": 1 - effect, "log": np.exp(-effect), "logit": 1}[link])
    best = minimize_scalar(
        lambda risk: deviance((risk, MOVE[link](risk, effect))),
        bounds=(low, high),
        options={"xatol": 1e-10},
    )
    found = two_risks(link, control, active).nearest(effect)
    assert found == pytest.approx((best.x, MOVE[link](best.x, effect)), abs=1e-4)


@given(links, counts, counts, st.floats(-0.9, 0.9))
def test_an_interval_holds_just_the_effects_that_the_test_accepts(link, control, active, effect):
    pivot = two_risks(link, control, active)
    low, high = interval_of(pivot)
    assert (low < effect < high) == (abs(pivot.z(effect)) < Z_95)
    assert pivot.mirrored().z(-effect) == pytest.approx(-pivot.z(effect), abs=1e-6)
    assert pivot.relative_to(effect).z() == pytest.approx(pivot.z(effect))


@pytest.mark.parametrize("risk", [0.02, 0.05, 0.1])
@pytest.mark.parametrize("sizes", [(100, 300), (200, 200), (300, 900)])
def test_the_exact_level_on_each_side(risk, sizes):
    events = [np.arange(stats.binom.isf(1e-7, n, risk) + 1) for n in sizes]
    chance = np.outer(*(stats.binom.pmf(x, n, risk) for x, n in zip(events, sizes, strict=True)))
    z = np.array(
        [[two_risks("log", (a, sizes[0]), (b, sizes[1])).z() for b in events[1]] for a in events[0]]
    )
    assert max(chance[z > Z_95].sum(), chance[z < -Z_95].sum()) < 0.0275


def test_without_events_the_limit_is_near_the_exact_one():
    """With control's risk known to be ½, 0 of 300 has the mid-p limit 1 − 0.05^(1/300)."""
    low, high = interval_of(two_risks("log", (5e6, 1e7), (0, 300)))
    assert (low, 0.5 * np.exp(high)) == (-NO_LIMIT, pytest.approx(1 - 0.05 ** (1 / 300), rel=0.1))


def test_the_estimate_needed_to_cross_does_cross():
    needed = two_risks("log", (20, 100), (15, 100)).estimate_needed(-2.5)
    control = 35 / (1 + np.exp(needed))
    assert two_risks("log", (control, 100), (35 - control, 100)).z() == pytest.approx(-2.5)
    assert two_risks("log", (2, 100), (1, 100)).estimate_needed(-2.5) is None
