"""The plan's [analysis] for the time to an event."""

from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, model_validator

from interlook.schemas.plan.analysis import SIDES, AgainstControl
from interlook.schemas.plan.base import Duration, Name
from interlook.schemas.plan.columns import (
    Column,
    dated_outcome,
    event_time,
    formula_columns,
    require_known_at_entry,
)
from interlook.schemas.plan.imputation import Imputation
from interlook.schemas.plan.tables import Subjects
from interlook.schemas.plan.visits import Visits


class SurvivalAnalysis(AgainstControl):
    """The time from entry to an event, in each active arm against control."""

    amendable = (*AgainstControl.amendable, "baseline", "ties", "landmarks")

    method: Literal["survival"]
    event_date: Name
    """The column with the time of the event, if any; with censored, or of the censoring."""
    censored: Name | None = None
    """A column such as ADaM's CNSR: 0 for an event, and any other number for none."""
    effect: Literal["hazard-ratio", "restricted-mean"]
    """How the active arm is compared with control."""
    horizon: Duration | None = None
    """For restricted-mean: the time from entry up to which it is taken."""
    ties: Literal["breslow", "efron"] = "breslow"
    """For the unadjusted hazard ratio: Breslow's method, as in SAS, or Efron's, as in R."""
    better: Literal["higher", "lower"] | None = None
    """Whether a higher or a lower hazard, or restricted mean, is good."""
    estimator: Literal["unadjusted", "adjusted"] | None = None
    """The one that the test uses. By default adjusted, if there are baseline terms."""
    landmarks: tuple[Duration, ...] = Field((), max_length=20)
    """The times from entry at which the report gives the share free of the event."""

    @property
    def is_ratio(self) -> bool:
        return self.effect == "hazard-ratio"

    @property
    def is_binary(self) -> bool:
        return False

    @property
    def has_events(self) -> bool:
        return True

    @property
    def counts_events(self) -> bool:
        return self.is_ratio

    @property
    def good_side(self) -> int:
        return SIDES[self.better]

    @model_validator(mode="after")
    def _keys_suit_the_effect(self) -> Self:
        if self.is_ratio and self.horizon:
            raise ValueError("has horizon, which only restricted-mean uses; remove it")
        if not self.is_ratio and not self.horizon:
            raise ValueError("needs horizon, the time up to which the mean is taken")
        if not self.is_ratio and self.ties != "breslow":
            raise ValueError("has ties, which only hazard-ratio uses; remove it")
        if self.horizon and abs(self.margin or 0) >= self.horizon:
            raise ValueError("needs margin to be a difference in time, shorter than the horizon")
        if self.estimator == "adjusted" and not self.baseline:
            raise ValueError("needs baseline terms for the adjusted estimator; add them")
        return self

    def columns(
        self, subjects: Subjects, visits: Visits | None, imputation: Imputation | None
    ) -> list[Column]:
        if subjects.arm is None:
            raise ValueError("the method survival compares arms; give subjects.arm and control")
        if visits:
            raise ValueError("the method survival reads no [visits] table; remove it")
        if imputation:
            raise ValueError(
                "the method survival imputes nothing, and gives a blank covariate an indicator "
                "instead; remove [imputation]"
            )
        baseline = formula_columns(self.baseline, "analysis.baseline", ("subjects",))
        require_known_at_entry(baseline, {self.event_date, self.censored, *subjects.not_at_entry})
        return [*subjects.columns(), *self._outcome_columns(subjects.entry), *baseline]

    def estimators(self, *, imputing: bool) -> tuple[tuple[str, ...], str]:
        names = ("unadjusted", "adjusted") if self.baseline else ("unadjusted",)
        return names, self.estimator or names[-1]

    def any_arm_can_be_reference(self, subjects: Subjects, arms: int) -> bool:
        return arms == 2

    def _outcome_columns(self, entry: str) -> list[Column]:
        date = event_time(self.event_date, entry)
        if self.censored is None:
            return [date]
        flag = dated_outcome(self.censored, "number", self.event_date)
        return [replace(date, censored_by=self.censored), replace(flag, key="analysis.censored")]
