"""Blinded sample size re-estimation. It uses pooled data, so either report may give it."""

from interlook.report.context import Cover
from interlook.report.model import Paragraph, Section
from interlook.report.numbers import decimals_for, fixed, percent
from interlook.schemas.stored.results import SizeReview

_TITLE = "Is the trial large enough?"
_AMENDMENT = (
    "With several arms, the power is that of any one crossing. This keeps the design's effect, and "
    "uses nobody's arm. It is an estimate, and a rough one while outcomes are few. Acting on it is "
    "an amendment of the plan."
)


def size_sections(cover: Cover, review: SizeReview | None, part: str) -> list[Section]:
    if review is None:
        return []
    if review.omitted:
        return [
            Section(_TITLE, [Paragraph(f"The size is not estimated again. {review.omitted}")], part)
        ]
    planned = f"; the design expected {_figure(review.planned)}" if review.planned else ""
    unit = f" {cover.cutoff.unit}" if review.events else ""
    seen = (
        f"Over all arms, from {review.count:,} {'events' if review.events else 'outcomes'}, the "
        f"{review.quantity} is {_figure(review.seen or 0)}{unit}{planned}."
    )
    return [
        Section(_TITLE, [Paragraph(f"{seen} {_needs(cover, review)}"), Paragraph(_AMENDMENT)], part)
    ]


def _needs(cover: Cover, review: SizeReview) -> str:
    trial, needs = cover.trial, f"A power of {percent(review.power)} needs"
    if not review.events:
        return f"{needs} {review.subjects:,} {cover.unit}s; the plan has {trial.max_subjects:,}."
    text = f"{needs} {review.events:,} events" + (
        f"; the plan has {trial.max_events:,}." if trial.max_events else "."
    )
    if review.events <= (review.count or 0):
        return f"{text} They are in."
    if not review.interval:
        return f"{text} That is likely to take more than {trial.max_subjects:,} {cover.unit}s."
    low, high = review.interval
    return (
        f"{text} With {trial.max_subjects:,} {cover.unit}s, that takes follow-up until about "
        f"{review.time} (95% interval {low} to {'never' if high is None else high})."
    )


def _figure(value: float) -> str:
    return fixed(value, decimals_for(value / 10))
