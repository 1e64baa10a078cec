"""The plan's [analysis] for a time-lagged outcome."""

from dataclasses import replace
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from interlook.schemas.plan.analysis import SIDES, AgainstControl
from interlook.schemas.plan.base import Label, Name, Number, Several, Switch, as_elapsed
from interlook.schemas.plan.columns import (
    Column,
    dated_outcome,
    event_time,
    formula_columns,
    require_known_at_entry,
    with_event,
)
from interlook.schemas.plan.formula import Terms, variables_of
from interlook.schemas.plan.imputation import Imputation
from interlook.schemas.plan.tables import Subjects
from interlook.schemas.plan.visits import Visits

Effect = Literal[
    "mean-difference", "risk-difference", "risk-ratio", "odds-ratio", "proportional-odds"
]
Level = Annotated[Label, Field(min_length=1)]


class LaggedAnalysis(AgainstControl):
    """An outcome that becomes known some time after entry, in each active arm against control."""

    amendable = (
        *AgainstControl.amendable,
        "baseline",
        "time_varying",
        "reported_late",
        "ordinal_fit",
    )

    method: Literal["lagged"]
    outcome: Name | None = None
    """The column with the outcome; blank while it is unknown."""
    outcome_date: Name | None = None
    """The column with the time at which the outcome became known."""
    event_date: Name | None = None
    """Instead of outcome and outcome_date: the column with the time of the event, if any."""
    event: Several[Level] | None = None
    """The value, or values, that are the event. Without it the outcome is 1 or 0."""
    levels: tuple[Level, ...] | None = Field(None, min_length=2)
    """Every value that the outcome can take; for proportional odds, the best first."""
    follow_up: Annotated[Number, Field(ge=0), AfterValidator(as_elapsed)]
    """The time from entry, 0 or more, by which every outcome is known; in days, for dates."""
    reported_late: Switch = False
    """Whether outcomes dated long after follow_up are those at follow_up, and only came in late."""
    effect: Effect
    """How the active arm is compared with control."""
    conditional: Switch = False
    """Estimate the effect given the baseline terms, not the effect in the whole population."""
    ordinal_fit: Literal["paper", "likelihood"] = "paper"
    """For proportional odds: the paper's equation, or that of ordinal logistic regression."""
    better: Literal["higher", "lower"] | None = None
    """Whether a higher or a lower risk or mean is good; lets a report say benefit or harm."""
    time_varying: Terms | None = None
    """Terms from the visits table that predict the outcome during follow-up."""
    estimator: Literal["complete", "ipw", "aipw1", "aipw2"] = "aipw2"
    """The estimator that the test uses. The others are reported beside it."""

    @property
    def is_ratio(self) -> bool:
        return not self.effect.endswith("difference")

    @property
    def is_binary(self) -> bool:
        return self.effect not in ("mean-difference", "proportional-odds")

    @property
    def good_side(self) -> int:
        return 1 if self.effect == "proportional-odds" else SIDES[self.better]

    @property
    def time_varying_variables(self) -> dict[str, str]:
        return variables_of(self.time_varying).roles if self.time_varying else {}

    @model_validator(mode="after")
    def _one_kind_of_outcome(self) -> Self:
        if self.event_date is None:
            if not (self.outcome and self.outcome_date):
                raise ValueError("needs either event_date, or both outcome and outcome_date")
        elif self.outcome or self.outcome_date or self.event or self.levels:
            raise ValueError("has event_date, so remove outcome, outcome_date, event and levels")
        elif self.effect in ("mean-difference", "proportional-odds"):
            raise ValueError(
                "has event_date, so effect must be risk-difference, risk-ratio or odds-ratio"
            )
        return self

    @model_validator(mode="after")
    def _levels_suit_the_effect(self) -> Self:
        if self.levels and len(set(self.levels)) < len(self.levels):
            raise ValueError("lists a level twice in levels; list each once")
        if self.ordinal_fit != "paper" and self.effect != "proportional-odds":
            raise ValueError("has ordinal_fit, which only proportional-odds uses; remove it")
        if self.effect == "proportional-odds":
            if not self.levels or self.event or self.better:
                raise ValueError(
                    "needs levels, the best first, and neither event nor better, for this effect"
                )
        elif self.effect == "mean-difference":
            if self.levels or self.event:
                raise ValueError("compares means of a number, so remove levels and event")
        elif self.levels and not (self.event and {*self.event} < {*self.levels}):
            raise ValueError("needs event to name some of the levels")
        return self

    def columns(
        self, subjects: Subjects, visits: Visits | None, imputation: Imputation | None
    ) -> list[Column]:
        if subjects.arm is None:
            raise ValueError("the method lagged compares arms; give subjects.arm and control")
        if (self.time_varying or visits) and not (visits and visits.date and not visits.visit):
            raise ValueError(
                "analysis.time_varying needs a [visits] table with date, and without visit or "
                "schedule"
            )
        if self.conditional and not self.baseline:
            raise ValueError("analysis.conditional needs baseline terms; add them")
        if imputation and imputation.tipping_point:
            raise ValueError(
                "the method lagged imputes no outcome; remove imputation.tipping_point"
            )
        known_later = {self.outcome, self.outcome_date, self.event_date, subjects.last_contact}
        at_entry = [
            *formula_columns(self.baseline, "analysis.baseline", ("subjects",)),
            *(imputation.columns(("subjects",)) if imputation else []),
        ]
        require_known_at_entry(at_entry, {*known_later, *subjects.not_at_entry})
        time_varying = formula_columns(
            self.time_varying, "analysis.time_varying", ("visits", "subjects")
        )
        return [
            *subjects.columns(),
            *(visits.columns(one_row_a_time=True) if visits else []),
            *self._outcome_columns(subjects.entry),
            *at_entry,
            *(replace(c, tables=("visits",)) if c.name in known_later else c for c in time_varying),
        ]

    def estimators(self, *, imputing: bool) -> tuple[tuple[str, ...], str]:
        return get_args(type(self).model_fields["estimator"].annotation), self.estimator

    def any_arm_can_be_reference(self, subjects: Subjects, arms: int) -> bool:
        if self.time_varying_variables.get(str(subjects.arm)) == "transformed":
            raise ValueError("report.mask_arms hides the labels that analysis.time_varying uses")
        return arms == 2

    def _outcome_columns(self, entry: str) -> list[Column]:
        if self.event_date:
            return [event_time(self.event_date, entry)]
        assert self.outcome
        assert self.outcome_date
        outcome = dated_outcome(self.outcome, "binary", self.outcome_date)
        if self.levels:
            outcome = replace(
                outcome, kind="label", levels=self.levels, most_levels=len(self.levels)
            )
        elif self.event:
            outcome = with_event(outcome, self.event)
        elif self.effect == "mean-difference":
            outcome = replace(outcome, kind="number")
        return [
            outcome,
            Column(self.outcome_date, "analysis.outcome_date", "time", not_before=(entry,)),
        ]
