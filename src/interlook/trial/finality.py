"""How far a trial has come, and whether a look is its last."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from interlook.errors import PlanError, TooFewData
from interlook.methods.currency import Currency
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.trial import Trial


def information_fraction(trial: Trial, effective_size: Any, variance: Any) -> Any:
    """That of a look whose tested quantity has this variance; or of each of an array of looks."""
    if trial.max_information is None:
        return effective_size / (trial.max_events or trial.max_subjects)
    return 1 / variance / trial.max_information


def fraction_reached(trial: Trial, effective_size: float, variances: Sequence[float]) -> float:
    if trial.max_information and len(variances) > 1:
        raise PlanError("trial.max_information needs a test of one quantity; remove it.")
    if (fraction := information_fraction(trial, effective_size, variances[0])) <= 0:
        raise TooFewData("No scheduled data are due by the cutoff yet.")
    return float(fraction)


def all_data_in(trial: Trial, enrolled: int, currency: Currency) -> bool:
    """An outcome that is overdue may still be entered, so it is not in."""
    return enrolled >= trial.max_subjects and currency.awaited == 0 and not currency.overdue


def has_planned_information(trial: Trial, fraction: float) -> bool:
    """A plan with max_information or max_events asks that the look which reaches it be final."""
    return bool((trial.max_information or trial.max_events) and fraction >= 1)


def is_in_the_future(cutoff: Cutoff, today: date) -> bool:
    """Tomorrow is today in some time zone."""
    return cutoff.is_date and cutoff.time > Cutoff.parse(today).time + 1
