"""Conditional and predictive power, each for one side of the test."""

from collections.abc import Sequence
from math import copysign, sqrt
from typing import Literal

import numpy as np

from interlook.errors import PlanError
from interlook.methods.monitoring.conditional_power import ConditionalPower
from interlook.methods.monitoring.null_law import Stage
from interlook.methods.monitoring.power import plan_design
from interlook.methods.numerics.pivots import pivot_of
from interlook.methods.registry import expected_means
from interlook.schemas.stored.inference import Chances, PowerToCross
from interlook.schemas.stored.record import AnalysisRecord
from interlook.trial.protocol import Hypothesis

_Towards = Literal["benefit", "harm", "alternative", "design", "trend"]


def power_of(
    hypothesis: Hypothesis,
    analysis: AnalysisRecord,
    fraction: float,
    ahead: Sequence[Stage],
    *,
    masked: bool,
) -> PowerToCross:
    """For a test of one quantity, which has this `fraction` of its final precision."""
    (fit,), null = analysis.test.quantities.values(), hypothesis.spec.settings.null_value
    z, se = pivot_of(fit).z(), pivot_of(fit).null_se or fit.se
    rules, stated = hypothesis.monitoring, _stated_effect(hypothesis)
    sides = rules.sides
    side, towards = _side(rules.tested_side, analysis.benefit_side, None if masked else stated, z)
    if stated is None:  # The effect for which the plan's size has the plan's power.
        planned = plan_design(rules, rules.beta, premises=hypothesis.futility_premises)
        effect = side * planned.drift * sqrt(fraction) * se
    else:  # Under a full mask its sign would tell which arm is the control.
        effect = copysign(stated, side) if masked else stated

    def chances(sign: int) -> Chances:
        power = ConditionalPower(sign * z, fraction, ahead, sides)
        return Chances(
            under_design=power.under(sign * effect / se),
            under_trend=power.under(sign * z),
            predictive=power.predictive(),
        )

    ends = sorted((0, effect, fit.estimate))
    power = ConditionalPower(side * z, fraction, ahead, sides)
    effects = np.linspace(ends[0] - se / 2, ends[-1] + se / 2, 41).tolist()
    return PowerToCross(
        **chances(side).model_dump(),
        design_effect=null + effect,
        trend_effect=null + fit.estimate,
        effects=[null + value for value in effects],
        curve=[power.under(side * value / se) for value in effects],
        towards=towards,
        opposite=chances(-side) if sides == 2 else None,
        derived=stated is None,
    )


def _stated_effect(hypothesis: Hypothesis) -> float | None:
    """None unless the plan's [design] gives just this quantity's."""
    if hypothesis.assumptions is None:
        return None
    try:
        means = expected_means(hypothesis.spec.settings, hypothesis.assumptions)
    except PlanError:
        return None
    return float(means[0]) if len(means) == 1 else None


def _side(tested: int, good: int, stated: float | None, z: float) -> tuple[int, _Towards]:
    """The side for which power is given: the `tested` one, or else the `good` one if known."""
    if tested:
        return tested, "alternative" if not good else "benefit" if good == tested else "harm"
    if good:
        return good, "benefit"
    if stated:
        return int(copysign(1, stated)), "design"
    return int(copysign(1, z)), "trend"
