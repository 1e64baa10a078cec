"""The variance of the difference at a visit. That of any other test the plan must state."""

import numpy as np

from interlook.methods.numerics.arrays import Floats
from interlook.methods.planning import (
    Assumptions,
    Expected,
    Schedule,
    against_one_control,
    stated_variance,
)
from interlook.methods.repeated.settings import Settings


def means(settings: Settings, assumptions: Assumptions) -> Floats:
    return np.array([settings.tested_value(effect) for effect in assumptions.effect])


def expected(settings: Settings, assumptions: Assumptions, schedule: Schedule) -> Expected:
    tested = means(settings, assumptions)
    if not settings.test_at:
        return Expected(tested, stated_variance(assumptions), joint=True)
    is_linear = settings.link_name == "identity"
    if assumptions.variance or not (assumptions.sd and is_linear):
        return Expected(tested, stated_variance(assumptions, "sd or " * is_linear), joint=False)
    weights = np.isin(list(schedule), settings.test_at) / len(settings.test_at)
    variance = weights @ np.linalg.solve(_information(schedule, assumptions), weights)
    each = np.full((len(tested), 2), assumptions.sd**2 * variance)
    return Expected(tested, against_one_control(each, assumptions.allocation), joint=False)


def _information(schedule: Schedule, assumptions: Assumptions) -> Floats:
    """(T, T) one participant's on the visits' means, with leaving at a constant rate."""
    days = np.array(list(schedule.values())).clip(0)
    staying = (1 - assumptions.dropout) ** (days / (days.max() or 1))
    correlation = assumptions.correlation + (1 - assumptions.correlation) * np.eye(len(days))
    information = np.zeros_like(correlation)
    for seen, share in enumerate(-np.diff(staying, append=0), start=1):
        information[:seen, :seen] += share * np.linalg.inv(correlation[:seen, :seen])
    return information
