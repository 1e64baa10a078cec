"""The variance of the difference at a visit. That of any other test the plan must state."""

import numpy as np

from interlook.errors import PlanError
from interlook.methods.analysis import Options
from interlook.methods.cohort import Cohort
from interlook.methods.numerics.arrays import Floats
from interlook.methods.planning import (
    BlindedEstimate,
    DesignAssumptions,
    Expected,
    Schedule,
    against_one_control,
    require_enough,
    stated_variance,
)
from interlook.methods.repeated.data import RepeatedData
from interlook.methods.settings import RepeatedSettings


def means(settings: RepeatedSettings, assumptions: DesignAssumptions) -> Floats:
    return np.array([settings.tested_value(effect) for effect in assumptions.effect])


def expected(
    settings: RepeatedSettings, assumptions: DesignAssumptions, schedule: Schedule
) -> Expected:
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


def pooled(
    cohort: Cohort, settings: RepeatedSettings, assumptions: DesignAssumptions
) -> BlindedEstimate:
    """At the last tested visit, about a regression on the covariates without the arm."""
    if not (settings.test_at and settings.link_name == "identity"):
        raise PlanError("That takes test_at, and a difference in means.")
    data = RepeatedData[RepeatedSettings].of(cohort, settings, Options())
    grid, last = data.specification.grid, data.specification.tested_visits[-1]
    rows = data.usable.where(data.usable.position == last)
    count, design = (
        require_enough(len(rows.owner)),
        grid.at(last, 0)[grid.members.searchsorted(rows.owner)],
    )
    outcome = data.specification.response(rows.records.columns[settings.outcome], rows)
    coefficients, _, rank, _ = np.linalg.lstsq(design, outcome)
    sd = np.linalg.norm(outcome - design @ coefficients) / np.sqrt(
        require_enough(count - int(rank))
    )
    return BlindedEstimate.of_sd(float(sd), count, assumptions, " given the covariates")


def _information(schedule: Schedule, assumptions: DesignAssumptions) -> Floats:
    """(T, T) one participant's on the visits' means, with leaving at a constant rate."""
    days = np.array(list(schedule.values())).clip(0)
    staying = (1 - assumptions.dropout) ** (days / (days.max() or 1))
    correlation = assumptions.correlation + (1 - assumptions.correlation) * np.eye(len(days))
    information = np.zeros_like(correlation)
    for seen, share in enumerate(-np.diff(staying, append=0), start=1):
        information[:seen, :seen] += share * np.linalg.inv(correlation[:seen, :seen])
    return information
