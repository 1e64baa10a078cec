"""Conditional and predictive power, each for one side of the test."""

from collections.abc import Sequence
from math import copysign, sqrt
from typing import Literal

import numpy as np

from interlook.errors import PlanError
from interlook.methods.monitoring.null_law import Stage
from interlook.methods.monitoring.outlook import Outlook
from interlook.methods.monitoring.power import plan_design
from interlook.methods.numerics.pivots import pivot_of
from interlook.methods.table import expected_means
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.guidance import Chances, Power
from interlook.schemas.stored.results import Results

_Towards = Literal["benefit", "harm", "alternative", "design", "trend"]


def power_of(plan: Plan, results: Results, fraction: float, ahead: Sequence[Stage]) -> Power:
    """For a test of one quantity, which has this `fraction` of its final precision."""
    (fit,), null = results.test.quantities.values(), plan.analysis.null_value
    z, se = pivot_of(fit).z(), pivot_of(fit).null_se or fit.se
    sides = plan.monitoring.sides
    stated = _stated_effect(plan)
    side, towards = _side(results, stated, z)
    if stated is None:  # The effect for which the plan's size has the plan's power.
        effect = (
            side * plan_design(plan.monitoring, plan.monitoring.beta).drift * sqrt(fraction) * se
        )
    else:  # Under a full mask its sign would tell which arm is the control.
        effect = copysign(stated, side) if results.masking == "full" else stated

    def chances(sign: int) -> Chances:
        outlook = Outlook(sign * z, fraction, ahead, sides)
        return Chances(
            under_design=outlook.conditional_power(sign * effect / se),
            under_trend=outlook.conditional_power(sign * z),
            predictive=outlook.predictive_power(),
        )

    ends, outlook = sorted((0, effect, fit.estimate)), Outlook(side * z, fraction, ahead, sides)
    effects = np.linspace(ends[0] - se / 2, ends[-1] + se / 2, 41).tolist()
    return Power(
        **chances(side).model_dump(),
        design_effect=null + effect,
        trend_effect=null + fit.estimate,
        effects=[null + each for each in effects],
        curve=[outlook.conditional_power(side * each / se) for each in effects],
        towards=towards,
        opposite=chances(-side) if sides == 2 else None,
        derived=stated is None,
    )


def _stated_effect(plan: Plan) -> float | None:
    """None unless the plan's [design] gives just this quantity's."""
    if plan.design is None:
        return None
    try:
        means = expected_means(plan.analysis, plan.design)
    except PlanError:
        return None
    return float(means[0]) if len(means) == 1 else None


def _side(results: Results, stated: float | None, z: float) -> tuple[int, _Towards]:
    good = results.benefit_side
    if results.alternative != "two-sided":
        side = -1 if results.alternative == "less" else 1
        return side, "alternative" if not good else "benefit" if good == side else "harm"
    if good:
        return good, "benefit"
    if stated and results.masking != "full":
        return int(copysign(1, stated)), "design"
    return int(copysign(1, z)), "trend"
