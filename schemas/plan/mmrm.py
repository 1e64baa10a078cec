"""The plan's [analysis] for the mixed model for repeated measures."""

from typing import ClassVar, Literal, Self

from pydantic import field_validator, model_validator

from interlook.schemas.plan.base import Label, Name, Several, Switch
from interlook.schemas.plan.columns import Column
from interlook.schemas.plan.imputation import Imputation
from interlook.schemas.plan.repeated import RepeatedAnalysis
from interlook.schemas.plan.tables import Subjects
from interlook.schemas.plan.visits import Visits

Structure = Literal["unstructured", "toeplitz", "ar1", "compound-symmetry"]
Strategy = Literal["jump-to-reference", "copy-reference", "copy-increments"]


class MmrmAnalysis(RepeatedAnalysis):
    """A continuous outcome at scheduled visits, in each active arm against control."""

    amendable = (
        *RepeatedAnalysis.amendable,
        "covariance",
        "covariance_by_arm",
        "observed_information",
        "sensitivity",
        "treatment_end",
    )
    # What a gee plan chooses is fixed here.
    family: ClassVar[str] = "gaussian"
    link_name: ClassVar[str] = "identity"
    offset: ClassVar[None] = None
    event: ClassVar[None] = None
    test: ClassVar[None] = None
    hypothesis: ClassVar[None] = None
    cluster_size: ClassVar[None] = None

    method: Literal["mmrm"]
    test_at: Several[Label]
    """The visit at which each arm is compared with control; or several, to average over."""
    covariance: Several[Structure] = ("unstructured",)
    """That of a participant's visits. Of a list, the first that can be estimated is used."""
    covariance_by_arm: Switch = False
    """Give each arm its own, as SAS's GROUP= does."""
    observed_information: Switch = False
    """Standard errors that allow for dropout which follows the outcomes. SAS's do not."""
    sensitivity: tuple[Strategy, ...] = ()
    """What else to assume of those who have left. These are shown, and never tested."""
    treatment_end: Name | None = None
    """The subjects' column with the time of an early end of treatment, after which those apply."""

    @field_validator("sensitivity", mode="before", json_schema_input_type=Strategy | list[Strategy])
    @classmethod
    def _one_may_stand_alone(cls, value: object) -> object:
        return [value] if isinstance(value, str) else value

    @property
    def is_binary(self) -> bool:
        return False

    @model_validator(mode="after")
    def _keys_suit_each_other(self) -> Self:
        if self.treatment_end and not self.sensitivity:
            raise ValueError(
                "has treatment_end, which only sensitivity uses; add that or remove it"
            )
        if any(len(set(each)) < len(each) for each in (self.covariance, self.sensitivity)):
            raise ValueError("lists a covariance or a sensitivity analysis twice; list each once")
        return self

    def columns(
        self, subjects: Subjects, visits: Visits | None, imputation: Imputation | None
    ) -> list[Column]:
        if visits is None:
            raise ValueError("the method mmrm needs a [visits] table with the outcomes; add one")
        if imputation:
            raise ValueError("the method mmrm needs no imputation; remove [imputation]")
        columns = self._model_columns(subjects, visits, self._outcome, None)
        if end := self.treatment_end:
            columns.append(
                Column(end, "analysis.treatment_end", "time", not_before=(subjects.entry,))
            )
        return columns

    def estimators(self, *, imputing: bool) -> tuple[tuple[str, ...], str]:
        return ("complete", "mmrm"), "mmrm"

    def any_arm_can_be_reference(self, subjects: Subjects, arms: int) -> bool:
        return arms == 2 and not self.sensitivity
