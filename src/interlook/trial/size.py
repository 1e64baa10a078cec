"""Blinded sample size re-estimation. Nothing here knows anybody's arm."""

from collections.abc import Mapping
from dataclasses import replace
from math import ceil

from interlook.errors import DataError, PlanError, first_sentence
from interlook.methods.planning import BlindedEstimate
from interlook.methods.registry import pooled_estimate
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.stored.results import SizeReview
from interlook.trial.analysis import OutcomeData
from interlook.trial.planned_test import PlannedTest
from interlook.trial.protocol import Hypothesis, Protocol
from interlook.trial.timetable import rounded


def size_review(protocol: Protocol, data: OutcomeData, cutoff: Cutoff) -> SizeReview | None:
    """The first hypothesis's effect, alpha and power stay; what the pooled data show is replaced.

    The alpha is that of the design, so the size says nothing of what has been rejected since.
    """
    hypothesis = protocol.primary.at_share(protocol.designed_share(protocol.primary.name))
    assumptions, information = hypothesis.assumptions, hypothesis.information
    if not (assumptions and information):
        return None
    power = 1 - hypothesis.monitoring.beta
    try:
        pooled = pooled_estimate(data.cohort, hypothesis.spec.settings, assumptions)
        sizes = _sizes_keeping(hypothesis, pooled)
        needed = next(iter(sizes.values())) if sizes else _size(hypothesis, pooled.changes)
    except (DataError, PlanError) as refusal:
        return SizeReview(power=power, omitted=first_sentence(refusal))
    time = low = high = None
    if pooled.forecast and needed and needed > pooled.count:
        times = pooled.forecast(needed, data.expected_subjects(information))
        time, low, high = (rounded(cutoff, limit) for limit in times)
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
        measure=next(iter(sizes), None),
        subjects_keeping=sizes,
        dispersion=pooled.dispersion,
    )


def _size(hypothesis: Hypothesis, changes: Mapping[str, object]) -> int:
    assert hypothesis.assumptions
    revised = hypothesis.assumptions.model_copy(update=changes)
    needed = PlannedTest.of(replace(hypothesis, assumptions=revised)).size_needed
    assert needed
    return ceil(needed)


def _sizes_keeping(hypothesis: Hypothesis, pooled: BlindedEstimate) -> dict[str, int | None]:
    """Raises PlanError if no measure of the design's effect gives a size."""
    sizes: dict[str, int | None] = dict.fromkeys(pooled.keeping)
    refusal = PlanError(f"The design's effect is impossible with the {pooled.quantity} seen.")
    for measure, changes in pooled.keeping.items():
        try:
            sizes[measure] = None if changes is None else _size(hypothesis, changes)
        except PlanError as error:  # On another scale, the effect may lie beyond the margin.
            refusal = error
    if sizes and not any(sizes.values()):
        raise refusal
    return sizes
