"""The plan's [conduct]: the columns that say what has become of each participant."""

import re
from typing import Annotated, Self

from pydantic import Field, model_validator

from interlook.schemas.plan.base import Count, Label, Name, PlanTable, Several
from interlook.schemas.plan.columns import Column, Kind
from interlook.schemas.plan.tables import Subjects

COMPLETED = "Completed"
# Of a reason for leaving, or of a status of treatment.
ONGOING = (
    r"(?i)^(?:(?:still|treatment|study)\s+)?(?:on-?\s?going|active|continuing|in progress"
    r"|in follow.?up|on.(?:treatment|study|drug|study (?:drug|treatment)))(?:\s+treatment)?$"
)
OF_DEATH = r"(?i)\b(?:death|died|dead|deceased)\b"
_COMPLETION = r"(?i)((study|trial|protocol|normal)\s+)?complet"


class Conduct(PlanTable):
    """Columns of the subjects that say how the trial is going."""

    site: Name | None = None
    """The column with the site."""
    site_targets: dict[Label, Annotated[Count, Field(ge=0)]] = {}
    """Each site's planned number of participants."""
    treated_arm: Name | None = None
    """The column with the arm whose treatment was really given."""
    treatment_start: Name | None = None
    """The column with the time of the first dose; blank for the untreated."""
    treatment_end: Name | None = None
    """The column with the time of the last dose; blank while treatment goes on."""
    treatment_status: Name | None = None
    """A column such as ADaM's EOTSTT, which is ONGOING whatever the last dose so far."""
    left_date: Name | None = None
    """The column with the time of leaving the trial, or of completing it."""
    left_reason: Name | None = None
    """The column with the reason."""
    completed: Several[Label] | None = None
    """The reasons that mean completion. By default, such as 'Completed'; '' is a blank."""
    death: Name | None = None
    """The column with the time of death; or a yes/no column, which left_date dates."""

    @model_validator(mode="after")
    def _keys_come_together(self) -> Self:
        needs = {"site_targets": "site", "treatment_end": "treatment_start"}
        for key, needed in (
            needs | {"left_reason": "left_date", "completed": "left_reason"}
        ).items():
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"has {key}, so it needs {needed}; add it")
        return self

    def is_completion(self, reason: str) -> bool:
        if self.completed:
            return reason.casefold() in {(each or COMPLETED).casefold() for each in self.completed}
        return bool(re.match(_COMPLETION, reason))

    def columns(self, subjects: Subjects) -> list[Column]:
        kinds: dict[str, Kind] = dict.fromkeys(
            ("site", "treated_arm", "left_reason", "treatment_status"), "label"
        )
        kinds |= dict.fromkeys(("treatment_start", "treatment_end", "left_date"), "time")
        starts = {"treatment_end": self.treatment_start, "left_date": subjects.entry}
        starts["death"] = subjects.entry
        return [
            Column(
                name,
                f"conduct.{key}",
                kinds.get(key, "time-or-binary"),
                not_before=tuple(filter(None, [starts.get(key)])),
                dated_by=self.left_date if key in ("left_reason", "death") else None,
            )
            for key in (*kinds, "death")
            if (name := getattr(self, key))
        ]
