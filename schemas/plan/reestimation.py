"""The plan's [reestimation], and what the combination test asks of the rest of the plan."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from interlook.schemas.plan.base import Count, Number, PlanTable
from interlook.schemas.plan.due import Due
from interlook.schemas.plan.monitoring import Monitoring
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.schemas.plan.schedule import PRIMARY
from interlook.schemas.plan.trial import Trial

_Chance = Annotated[Number, Field(ge=0, le=1)]


class Reestimation(PlanTable):
    """Unblinded re-estimation of the primary outcome's events, or else of the participants."""

    look: Count = Field(gt=0)
    """The test at which the size is chosen: the last but one."""
    power: Number = Field(ge=0.5, lt=1)
    """The conditional power, under the current trend, that the new size is to have."""
    promising: tuple[_Chance, _Chance]
    """The size is raised only if the conditional power at the planned size lies within these."""
    max_size: Count = Field(gt=0)
    """The most that the size may become."""
    steps: tuple[Count, ...] = ()
    """Round a raised size up to one of these, or to max_size, so that it tells less."""

    def require_suitable(self, rules: Monitoring, planned: int, most: int | None) -> None:
        """The `planned` size can grow to `most`, if that has a limit. Raises ValueError."""
        if not rules.combination:
            raise ValueError(
                "reestimation needs a test that allows for it; add monitoring.combination = "
                '"inverse-normal"'
            )
        if self.look != len(rules.looks) - 1:
            fix = f"make it {len(rules.looks) - 1}" if rules.looks[1:] else "add an interim look"
            raise ValueError(f"reestimation.look must be the last but one of the looks; {fix}")
        if min((self.max_size, *self.steps)) < planned:
            raise ValueError(
                f"reestimation has a size below the planned one, {planned}; raise max_size or steps"
            )
        if most and self.max_size > most:
            raise ValueError(
                "reestimation.max_size counts events, and is more than trial.max_subjects; correct "
                "one of them"
            )

    @model_validator(mode="after")
    def _values_are_in_order(self) -> Self:
        if self.promising[0] >= self.promising[1]:
            raise ValueError("needs a promising zone from low to high, as in [0.3, 0.9]")
        sizes = [step for step in self.steps if step != self.max_size] + [self.max_size]
        if any(low >= high for low, high in pairwise(sizes)):
            raise ValueError("needs steps that rise, to max_size at most")
        return self


def objections_to_combining(
    tested: Sequence[tuple[OutcomePlan, Monitoring]], trial: Trial, due: Due, *, has_a_graph: bool
) -> Iterator[str]:
    """What a plan with monitoring.combination may not have. The first outcome is the primary."""
    stages = len(tested[0][1].looks)
    if has_a_graph:
        yield "a [graph]; remove that, and test further outcomes in a fixed order"
    if trial.max_information or any(outcome.analysis.max_information for outcome, _ in tested):
        yield "max_information, as its stages count participants or events; remove that"
    if len(due.looks or ()) >= stages:
        yield f"more due.looks than its {stages - 1} interim looks; make the rest due.reviews"
    if any(end.enrolled or end.events or end.outcomes for end in due.finals):
        yield "a final milestone that counts, as the size can change; give it a date alone"
    if {end.outcome for end in due.finals} - {None, tested[0][0].analysis.name or PRIMARY}:
        yield "another outcome's final milestone, as all end with the primary one; remove that"
    for outcome, rules in tested:
        yield from _objections_to_an_outcome(outcome, rules, stages)


def _objections_to_an_outcome(
    outcome: OutcomePlan, rules: Monitoring, stages: int
) -> Iterator[str]:
    analysis = outcome.analysis
    if not analysis.has_a_signed_test and rules.sides == 2:
        yield "a chi-square test; give that outcome a one-sided alternative"
    if len(rules.looks) != stages or analysis.first_look > 1 or analysis.final_look:
        yield "an outcome with a schedule of its own; test every one at every look"
    if rules.binding:
        yield "binding futility; remove binding"
    if outcome.imputation and outcome.imputation.tipping_point:
        yield "imputation.tipping_point; remove that"
