"""Simulated times to an event, against closed forms and against single looks."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.validation.survival import hazard_ratio, restricted_mean
from interlook.methods.common.event_times import EventTimes
from interlook.methods.common.kaplan_meier import KaplanMeier
from interlook.methods.registry import expected
from interlook.schemas.plan.design import Assumptions
from interlook.simulation.described.blocks import block_of, in_blocks
from interlook.simulation.engine import replicate
from interlook.simulation.trial import Cutter

UNEVEN = {"arms": {"control": 1, "active": 2}}


@pytest.mark.parametrize(
    "scenario",
    [
        hazard_ratio(120, 60, strata=6, null=False, effect=0.5, dropout_rate=[0.03, 0], **UNEVEN),
        hazard_ratio(150, 90, {"margin": 1.3, "ties": "efron"}, looks=[1, 15, 40]),
    ],
    ids=["by events", "by the calendar, with refusals"],
)
def test_trials_in_bulk_equal_those_taken_one_by_one(scenario):
    together = replicate(scenario, 1, range(12))
    singly = replicate(replace(scenario, in_bulk=None), 1, range(12))
    assert scenario.in_bulk
    assert together.refusals == singly.refusals
    for name in (
        "time",
        "enrolled",
        "statistic",
        "fraction",
        "estimate",
        "se",
        "covers",
        "stop",
        "ending",
    ):
        np.testing.assert_allclose(
            getattr(together, name), getattr(singly, name), atol=1e-7, err_msg=name
        )


def test_pieces_a_delay_and_dropout_are_as_the_plan_says():
    keys = {"control_hazards": [0.1, 0.03], "hazard_times": [4], "effect": 0.5, "effect_delay": 2}
    scenario = hazard_ratio(40_000, 900, null=False, looks=[99], dropout_rate=[0.01, 0.05], **keys)
    cohort = Cutter(scenario.plan)(scenario.trial(1, 0)[0], 99)
    for arm, cumulative, lost in ((0, [0.2, 0.4, 0.58], 0.01), (1, [0.2, 0.3, 0.39], 0.05)):
        times = EventTimes.of(cohort, "event").among(cohort.arm == arm)
        free = [KaplanMeier.of(times).at(time)[0] for time in (2, 4, 10)]
        assert free == pytest.approx(np.exp(-np.array(cumulative)), abs=0.012)
        staying = KaplanMeier.of(EventTimes(times.time, ~times.event)).at(10)[0]
        assert staying == pytest.approx(np.exp(-10 * lost), abs=0.012)
    assert scenario.truth == {"active": None}


def test_a_restricted_mean_has_the_designs_effect_and_variance():
    scenario = restricted_mean(
        40_000, 9, null=False, effect=1.5, dropout_rate=0.04, terms=0, **UNEVEN
    )
    last = replicate(scenario, 1, range(1))
    design = Assumptions(effect=1.5, control_median=9, dropout_rate=0.04, allocation=2)
    se = np.sqrt(expected(scenario.plan.analysis, design, {}).covariance.item() / 40_000)
    assert last.se[0, 0, -1] == pytest.approx(se, rel=0.02)
    assert last.estimate[0, 0, -1] == pytest.approx(1.5, abs=3 * se)


def test_the_level_holds_with_few_events_and_unequal_arms_where_the_plain_test_fails():
    scenario = hazard_ratio(90, 60, terms=10, **UNEVEN).with_rules({"boundary": "spending-pocock"})
    ours, plain = (
        replicate(x, 1, range(4000)).ended("reject").mean(axis=0)
        for x in (scenario, scenario.plain())
    )
    assert ours.ravel() == pytest.approx([0.025, 0.025], abs=3 * (0.025 * 0.975 / 4000) ** 0.5)
    assert plain[1] > 0.06


@given(st.integers(0, 999), st.sampled_from([(1, 1), (1, 2), (2, 3, 3)]))
def test_each_whole_block_of_a_stratum_has_the_planned_ratio(seed, weights):
    rng, block = np.random.default_rng(seed), block_of(np.array(weights, dtype=float))
    stratum = rng.integers(5, size=120)
    arm = in_blocks(rng, stratum, 5, block)
    for own in (arm[stratum == k] for k in range(5)):
        for each in own[: len(own) - len(own) % len(block)].reshape(-1, len(block)):
            assert np.bincount(each).tolist() == [2 * weight for weight in weights]
