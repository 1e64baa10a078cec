"""The plan's [due]: which snapshots the watcher takes as looks."""

from typing import Self

from pydantic import Field, model_validator

from interlook.schemas.cutoff import Time
from interlook.schemas.plan.base import Count, Name, PlanTable


class Milestone(PlanTable):
    """A point in the trial, reached when all that it names is. Counts are over all arms."""

    date: Time | None = None
    """The earliest cutoff: a date, or a number if times are numbers."""
    enrolled: Count | None = Field(None, gt=0)
    """Participants enrolled."""
    outcomes: Count | None = Field(None, gt=0)
    """Outcomes known; for gee, visits with an outcome."""
    events: Count | None = Field(None, gt=0)
    """Those of them that are the event, for a binary outcome or survival."""
    outcome: Name | None = None
    """The name of the outcome that is counted. By default, the primary one."""

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not any(value is not None for key, value in self if key != "outcome"):
            raise ValueError("needs date, enrolled, outcomes or events in each entry")
        return self


class Due(PlanTable):
    """When `interlook watch` takes a look."""

    looks: tuple[Milestone, ...] | None = Field(None, max_length=200)
    """An interim look is due at the first snapshot to reach each. By default, at every one."""
    reviews: tuple[Milestone, ...] = Field((), max_length=200)
    """A review, which makes no test, is due at the first snapshot to reach each."""
    final: Milestone | None = None
    """The primary outcome's final analysis, or that of the outcome that it names."""
    final_for: tuple[Milestone, ...] = Field((), max_length=31)
    """The final analyses of further outcomes. By default, each comes when its data are in."""

    @model_validator(mode="after")
    def _reviews_can_fall_due(self) -> Self:
        if self.reviews and self.looks is None:
            raise ValueError(
                "has reviews, so it needs looks too; without, every snapshot is a test"
            )
        return self

    @property
    def finals(self) -> list[Milestone]:
        return [*filter(None, [self.final]), *self.final_for]

    @property
    def milestones(self) -> list[Milestone]:
        return [*(self.looks or ()), *self.reviews, *self.finals]
