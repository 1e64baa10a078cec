"""Stopping probabilities and power of a planned design, and the futility rule that they fix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf, sqrt

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from interlook.errors import PlanError
from interlook.methods.monitoring.efficacy import TOO_FEW_PATHS
from interlook.methods.monitoring.futility import (
    BetaSpending,
    ConditionalPowerFutility,
    FixedFutility,
    FutilityRule,
)
from interlook.methods.monitoring.group_sequential import GroupSequentialTest
from interlook.methods.monitoring.joint import LookCovariance
from interlook.methods.monitoring.monte_carlo import MonteCarlo
from interlook.methods.monitoring.null_law import Radius, Stage
from interlook.methods.monitoring.quadrature import exits, radius_crossings
from interlook.methods.monitoring.spending import SPENDING_FUNCTIONS
from interlook.methods.monitoring.stopping_rule import Boundary, MonitoringSettings
from interlook.methods.numerics.arrays import Floats

# For each look, the chance of stopping there for futility, and by crossing.
Stopping = tuple[list[float], list[float]]


@dataclass(frozen=True)
class SeveralComparisons:
    """Quantities of which the largest Z is tested: their `covariance`, and `means` if effective."""

    means: Floats
    covariance: Floats


@dataclass(frozen=True)
class PlannedDesign:
    """`stopping(drift)` is for an effect that gives the final Z that mean.

    For a chi-square the drift is the root of the final noncentrality, and for several statistics
    the largest mean. `drift` gives the power that was asked for.
    """

    boundaries: Sequence[Boundary]
    stopping: Callable[[float], Stopping]
    drift: float

    def power(self, drift: float) -> float:
        return sum(self.stopping(drift)[1])


def plan_design(
    settings: MonitoringSettings,
    beta: float,
    df: int | None = None,
    several: SeveralComparisons | None = None,
    fractions: Sequence[float] = (),
) -> PlannedDesign:
    """The looks are those of the `settings`, unless they are expected at other `fractions`."""
    is_as_planned = tuple(fractions) in ((), tuple(settings.looks))
    futility = futility_rule(settings, beta)
    covariances = [LookCovariance(settings.looks[0], several.covariance)] if several else []
    test = GroupSequentialTest(
        settings, df, covariances, futility=futility, covariance="proportional"
    )
    boundaries = test.ahead() if is_as_planned else test.replay(fractions, final=True)
    stopping = _stopping(test, boundaries, several)
    if isinstance(futility, BetaSpending) and is_as_planned:
        return PlannedDesign(boundaries, stopping, futility.drift)
    return PlannedDesign(boundaries, stopping, _drift_for(lambda d: sum(stopping(d)[1]), 1 - beta))


def futility_rule(settings: MonitoringSettings, beta: float) -> FutilityRule | None:
    """The plan's futility rule, with the constants that it takes from the planned design."""
    futility = _futility(settings, beta)
    planned = GroupSequentialTest(settings, futility=futility).ahead() if settings.binding else []
    if any(look.finding == TOO_FEW_PATHS for look in planned):
        raise PlanError(
            "monitoring.futility: these binding boundaries stop so many trials that alpha cannot "
            "be spent. Loosen them, or remove binding."
        )
    return futility


def _futility(settings: MonitoringSettings, beta: float) -> FutilityRule | None:
    choice = settings.futility
    if choice is None:
        return None
    if isinstance(choice, float):
        return ConditionalPowerFutility(
            choice, abs(GroupSequentialTest(settings).ahead()[-1].value or inf)
        )
    if not isinstance(choice, str):
        return FixedFutility([-z if settings.alternative == "less" else z for z in choice])
    spending = BetaSpending(SPENDING_FUNCTIONS[choice](settings.futility_shape), beta, 0.0)

    def power(drift: float) -> float:
        test = GroupSequentialTest(settings, futility=replace(spending, drift=drift))
        return sum(_stopping(test, test.ahead(), None)(drift)[1])

    fixed_sample = -float(ndtri(settings.alpha) + ndtri(beta))
    return replace(spending, drift=_drift_for(power, 1 - beta, start=fixed_sample * 0.99))


def _stopping(
    test: GroupSequentialTest, boundaries: Sequence[Boundary], several: SeveralComparisons | None
) -> Callable[[float], Stopping]:
    stages = test.scale.stages(boundaries, with_futility=True)

    def by_look(chances: Sequence[float]) -> list[float]:
        found = {stage.look: chance for stage, chance in zip(stages, chances, strict=True)}
        return [found.get(look, 0.0) for look in range(1, len(boundaries) + 1)]

    def stopping(drift: float) -> Stopping:
        if several and isinstance(test.null, MonteCarlo):
            z = several.means / np.sqrt(np.diag(several.covariance))
            futile, crossed = test.null.stopping(stages, drift * z / largest_z(z, test.scale.sides))
        elif test.scale.df and test.scale.df > 1:
            futile, crossed = (
                [0.0] * len(stages),
                radius_crossings(Radius(test.scale.df), stages, drift),
            )
        else:
            futile, crossed = _one_statistic(stages, drift, test.scale.sides)
        return by_look(futile), by_look(crossed)

    return stopping


def largest_z(z: Floats, sides: int) -> float:
    return float((np.abs(z) if sides == 2 else z).max())


def _one_statistic(stages: Sequence[Stage], drift: float, sides: int) -> Stopping:
    if sides == 2:
        stages = [stage._replace(futility_bound=-stage.critical_value) for stage in stages]
    down, up = exits([stage.centred(drift * sqrt(stage.fraction)) for stage in stages])
    if sides == 1:
        return down, up
    # Crossing on the wrong side is an error under the null hypothesis, and not power otherwise.
    return [0.0] * len(up), [u + d * (drift == 0) for u, d in zip(up, down, strict=True)]


def _drift_for(power: Callable[[float], float], wanted: float, start: float = 1e-6) -> float:
    low, high = start, max(1.25 * start, 4.0)
    if power(low) >= wanted:
        raise PlanError("The power asked for is no more than alpha. Ask for more, such as 0.8.")
    while power(high) < wanted:
        low, high = high, 1.5 * high
        if high > 100:
            raise PlanError("monitoring.futility stops so often that no effect has that power.")
    return float(brentq(lambda drift: power(drift) - wanted, low, high, xtol=1e-7))
