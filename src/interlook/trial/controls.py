"""With which controls an arm is compared, where it was not open throughout."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from interlook.errors import DataError
from interlook.methods.cohort import Cohort
from interlook.methods.concurrent import Concurrent
from interlook.methods.contract import Options, Prepared
from interlook.methods.periods import Period
from interlook.methods.table import prepare, prepare_if_possible
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.whole import Plan

_TREND = "A trend over time can then pass for an effect."


def prepared_for(
    plan: Plan,
    cohort: Cohort,
    periods: Mapping[str, Period],
    options: Options,
    *,
    can_wait: bool = False,
) -> Prepared:
    if plan.subjects.controls == "concurrent":
        enrolled = [arm for arm in cohort.arms if cohort.in_arms([arm]).any()]
        if periods or len(enrolled) < len(cohort.arms):
            own = replace(options, memory={})
            whole = prepare_if_possible(cohort.of_arms(enrolled), plan.analysis, own)
            return Concurrent(cohort, periods, whole, lambda x: prepare(x, plan.analysis, own), own)
    return (prepare_if_possible if can_wait else prepare)(cohort, plan.analysis, options)


def require_a_choice(
    plan: Plan, periods: Mapping[str, Period], cutoff: Cutoff, settled: Collection[str]
) -> None:
    """An arm that is no longer tested cannot mislead the rule."""
    if plan.subjects.controls or not plan.analysis.compares_each_arm:
        return
    for arm in (arm for arm, x in periods.items() if x.is_certain and arm not in settled):
        raise DataError(
            f"{plan.subjects.file}: {_when(arm, periods[arm], cutoff)}, so it opened late or "
            "closed "
            f'early. {_TREND} Add controls = "concurrent" to [subjects], to compare it with those '
            'randomised while it was open; or controls = "all", if the protocol says so. After a '
            "first look, give --amend too."
        )


def period_warnings(plan: Plan, periods: Mapping[str, Period], cutoff: Cutoff) -> Iterator[str]:
    for arm, period in periods.items() if plan.subjects.controls != "concurrent" else ():
        yield f"{_when(arm, period, cutoff)}, yet all controls are used. {_TREND}"


def closed_arms(periods: Mapping[str, Period]) -> set[str]:
    return {arm for arm, period in periods.items() if np.isfinite(period.end)}


def _when(arm: str, period: Period, cutoff: Cutoff) -> str:
    ends = (("from", period.start), ("until", period.end))
    span = " ".join(f"{word} {cutoff.at(time)}" for word, time in ends if np.isfinite(time))
    return f"{arm} and the control both had entries only {span}"
