"""Is the trial large enough? Nothing here knows anybody's arm."""

from math import ceil

from interlook.errors import DataError, PlanError, first_sentence
from interlook.methods.cohort import Cohort
from interlook.methods.table import pooled_estimate
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.questions import SizeReview
from interlook.trial.design import size_needed
from interlook.trial.timetable import rounded


def size_review(plan: Plan, cohort: Cohort, cutoff: Cutoff) -> SizeReview | None:
    """The design's effect and power stay; only what the pooled data show is replaced."""
    if plan.design is None:
        return None
    power, trial = 1 - plan.monitoring.beta, plan.trial
    try:
        pooled = pooled_estimate(cohort, plan.analysis, plan.design)
        revised = plan.design.model_copy(update=pooled.changes)
        needed = ceil(size_needed(plan.model_copy(update={"design": revised})))
    except (DataError, PlanError) as refusal:
        return SizeReview(power=power, omitted=first_sentence(refusal))
    time = low = high = None
    if pooled.forecast and needed > pooled.count:
        time, low, high = (rounded(cutoff, x) for x in pooled.forecast(needed, trial.max_subjects))
    return SizeReview(
        power=power,
        quantity=pooled.quantity,
        planned=pooled.planned,
        seen=pooled.seen,
        count=pooled.count,
        subjects=None if pooled.forecast else needed,
        events=needed if pooled.forecast else None,
        time=time,
        interval=None if time is None else (low, high),
    )
