"""Power, futility and inference against simulated Brownian paths."""

import numpy as np
import pytest
from scipy import stats

from interlook.methods.monitoring.accrual import projected_time
from interlook.methods.monitoring.adjusted import Observed, Stagewise
from interlook.methods.monitoring.conditional_power import ConditionalPower
from interlook.methods.monitoring.group_sequential import GroupSequentialTest
from interlook.methods.monitoring.null_law import Stage
from interlook.methods.monitoring.power import SeveralComparisons, futility_rule, plan_design
from interlook.methods.numerics.pivots import Wald
from interlook.schemas.plan.monitoring import Monitoring

LOOKS, DRAWS = np.array([0.3, 0.6, 1]), 200_000
SPENDING = "spending-obrien-fleming"


def rule_of(**keys):
    return Monitoring(
        **{"alpha": 0.025, "alternative": "greater", "looks": LOOKS, "boundary": SPENDING} | keys
    )


def paths(fractions, drift=0.0, size=(), draws=DRAWS):
    """Z at each look, along the last axis."""
    t = np.array(fractions)
    steps = (
        np.random.default_rng(1).normal(size=(draws, *size, len(t))) * np.diff(t, prepend=0) ** 0.5
    )
    return (steps.cumsum(axis=-1) + np.multiply.outer(drift, t)) / np.sqrt(t)


def first_crossings(statistics, looks):
    going, crossed = np.ones(len(statistics), dtype=bool), []
    for statistic, look in zip(statistics.T, looks, strict=True):
        if look.value is not None:
            crossed.append(np.mean(going & (statistic >= look.value)))
            going &= (statistic < look.value) & (
                look.futility_bound is None or statistic > look.futility_bound
            )
    return crossed


@pytest.mark.parametrize("binding", [False, True])
@pytest.mark.parametrize("futility", [SPENDING, [0.0, 0.8], 0.2])
@pytest.mark.parametrize("boundary", [SPENDING, "pocock"])
@pytest.mark.parametrize(
    "calendar",
    [[0.2, 0.3, 0.6, 0.8, 1], [0.6, 1], [0.5, 0.502, 1], [0.3, 0.6, 0.98], [0.3, 0.6, 1.1]],
    ids=["extra", "skipped", "days-apart", "final-at-98", "final-at-110"],
)
def test_real_calendars_hold_alpha_with_futility(calendar, boundary, futility, binding):
    settings = rule_of(boundary=boundary, futility=futility, binding=binding)
    looks = GroupSequentialTest(settings, futility=futility_rule(settings, 0.2)).replay(
        calendar, final=True
    )
    assert looks[0].futility_bound is not None
    # A boundary that does not bind must hold alpha even if every futility stop is ignored.
    counted = looks if binding else GroupSequentialTest(settings).replay(calendar, final=True)
    assert [look.value for look in counted] == [look.value for look in looks]
    assert sum(first_crossings(paths(calendar), counted)) == pytest.approx(0.025, abs=0.0012)


def test_a_less_alternative_mirrors_the_futility_boundary():
    greater, less = (
        plan_design(rule_of(alternative=side, futility=[sign * 0.1, sign * 0.9], binding=True), 0.2)
        for side, sign in (("greater", 1), ("less", -1))
    )
    assert [(b.value, b.futility_bound) for b in less.boundaries[:2]] == [
        (-b.value, -b.futility_bound) for b in greater.boundaries[:2]
    ]


def test_at_a_conditional_power_boundary_the_trend_has_that_power():
    settings = rule_of(looks=[0.5, 1], futility=0.15)
    first, last = plan_design(settings, 0.2).boundaries
    outlook = ConditionalPower(first.futility_bound, 0.5, [Stage(2, 1, last.value)], sides=1)
    assert outlook.under(first.futility_bound) == pytest.approx(0.15)


def test_chi_square_power():
    planned = plan_design(rule_of(alternative="two-sided", alpha=0.05), 0.1, df=3)
    statistics = np.square(paths(LOOKS, planned.drift * np.array([0.6, 0.8, 0]), (3,))).sum(axis=1)
    assert planned.stopping(planned.drift)[1] == pytest.approx(
        first_crossings(statistics, planned.boundaries), abs=0.004
    )
    once = plan_design(rule_of(alternative="two-sided", alpha=0.05, looks=[1]), 0.1, df=3)
    assert stats.ncx2.sf(stats.chi2.isf(0.05, 3), 3, once.drift**2) == pytest.approx(0.9)


def test_the_power_of_the_largest_of_several():
    planned = plan_design(
        rule_of(futility=[-0.5, 0.5]),
        0.2,
        several=SeveralComparisons(np.array([2, 1.0]), np.diag([4.0, 4])),
    )
    statistics = paths(LOOKS, planned.drift * np.array([1, 0.5]), (2,)).max(axis=1)
    assert sum(first_crossings(statistics, planned.boundaries)) == pytest.approx(0.8, abs=0.005)


@pytest.mark.parametrize("sides", [1, 2])
def test_conditional_and_predictive_power(sides):
    z, now, rng = 0.9, 0.3, np.random.default_rng(2)
    outlook = ConditionalPower(z, now, [Stage(2, 0.6, 2.6), Stage(3, 1, 2.0)], sides)
    for mean, found in (
        (-1.5, outlook.under(-1.5)),
        (1.2, outlook.under(1.2)),
        (rng.normal(z, 1, (DRAWS, 1)), outlook.predictive()),
    ):
        gains = paths(LOOKS[1:] - now) * np.sqrt(LOOKS[1:] - now) + mean / now**0.5 * (
            LOOKS[1:] - now
        )
        later = (z * now**0.5 + gains) / np.sqrt(LOOKS[1:])
        stopped_below = (sides == 2) & (later[:, 0] <= -2.6)
        crossed = (later >= [2.6, 2.0]).any(axis=1) & ~stopped_below
        assert found == pytest.approx(crossed.mean(), abs=0.004)


def test_the_adjusted_estimate_is_median_unbiased_and_the_intervals_cover():
    rule, effect, draws = GroupSequentialTest(rule_of(boundary="pocock")), 2.5, 4000
    stages = rule.stages(rule.ahead())
    levels, z = (
        np.array([stage.critical_value for stage in stages]),
        paths(LOOKS, effect, draws=draws),
    )
    tails, naive = [], []
    for path in z:
        stop = np.append(path[:-1] >= levels[:-1], True).argmax()
        looks = [
            Observed(Wald(path[k] / LOOKS[k] ** 0.5, LOOKS[k] ** -0.5), stages[k])
            for k in range(stop + 1)
        ]
        tails.append(Stagewise(looks).tail(effect))
        naive.append(looks[-1].pivot.estimate)
    # A uniform tail at the true effect is both claims at once.
    assert stats.kstest(tails, "uniform").pvalue > 0.001
    assert np.mean(np.array(naive) > effect) > 0.53
    assert (np.abs(z - effect * np.sqrt(LOOKS)) < levels).all(axis=1).mean() == pytest.approx(
        0.95, abs=0.01
    )


def test_steady_enrolment_is_projected_exactly():
    entry = np.arange(1.0, 201)
    assert projected_time(entry, 200, 400, 0.25, 0.75, 120) == pytest.approx(400, abs=1)
    assert projected_time(entry, 200, 400, 0.25, 1, 120) == pytest.approx(520, abs=1)
    assert projected_time(entry, 900, 400, 0.5, 0.75, 120) is None
