"""The plan file: everything about a trial's monitoring that is fixed in advance."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from interlook.errors import PlanError
from interlook.schemas.plan.base import Name, PlanTable
from interlook.schemas.plan.columns import Column
from interlook.schemas.plan.design import Assumptions
from interlook.schemas.plan.due import Due
from interlook.schemas.plan.monitoring import Monitoring
from interlook.schemas.plan.outcome import AS_A_PART, OutcomePlan, known_later
from interlook.schemas.plan.report import ReportSettings
from interlook.schemas.plan.safety import AdverseEvents, Conduct, Measurements
from interlook.schemas.plan.secondary import Secondary, with_visits_shared
from interlook.schemas.plan.simulation import Simulation
from interlook.schemas.plan.tables import TableSpec
from interlook.schemas.plan.trial import Trial


def visits_of(secondary: str) -> str:
    """Its table's name among a plan's files."""
    return f"secondary {secondary!r}: visits"


@contextmanager
def _naming(secondary: Secondary) -> Iterator[None]:
    """Say of a fault in the plan which secondary outcome has it."""
    try:
        yield
    except (ValueError, PlanError) as error:
        cause = error.errors()[0]["ctx"]["error"] if isinstance(error, ValidationError) else error
        raise PlanError(f"secondary {secondary.name!r}: {str(cause).rstrip('.')}.") from None


class Plan(OutcomePlan):
    """An Interlook plan."""

    format: Literal[1]
    """The version of the plan format."""
    trial: Trial
    monitoring: Monitoring
    secondary: tuple[Secondary, ...] = Field((), max_length=30)
    design: Assumptions | None = None
    report: ReportSettings = ReportSettings()
    conduct: Conduct | None = None
    adverse_events: AdverseEvents | None = None
    measurements: tuple[Measurements, ...] = Field((), max_length=10)
    labels: dict[Name, Annotated[Name, Field(max_length=200)]] = {}
    """What reports call each column. By default, its label in a SAS, Stata or SPSS file."""
    due: Due = Due()
    simulation: Simulation | None = None

    @property
    def tables(self) -> dict[str, TableSpec]:
        events = self.adverse_events
        tables = {
            **super().tables,
            **({"adverse_events": events} if events else {}),
            **self.measured,
        }
        if comparisons := self.report.comparisons:  # Each is derived, under its own text.
            derive = self.subjects.derive | {text: text for text in comparisons}
            tables["subjects"] = self.subjects.model_copy(update={"derive": derive})
        return tables

    @property
    def files(self) -> dict[str, TableSpec]:
        return self.sources | {visits_of(x.name): x.visits for x in self.secondary if x.visits}

    def readers_of(self, table: str) -> list[tuple[OutcomePlan, str]]:
        """Tables in one file may describe each other's columns."""
        if not self.secondary:
            return [(self, table)]
        plans, file = [self, *self.secondary_outcomes.values()], self.files[table].file
        return [(x, name) for x in plans for name, spec in x.sources.items() if spec.file == file]

    @property
    def primary_outcome(self) -> OutcomePlan:
        return OutcomePlan.model_construct(
            **{key: getattr(self, key) for key in OutcomePlan.model_fields}
        )

    @property
    def secondary_outcomes(self) -> dict[str, OutcomePlan]:
        """By their names. They share the participants, and each has its own visits."""
        outcomes = {}
        for secondary in self.secondary:
            subjects = self.subjects
            if not secondary.compares_each_arm:
                subjects = subjects.model_copy(update={"controls": None})
            keys: dict[str, Any] = {"subjects": subjects, "analysis": secondary}
            keys |= {"visits": secondary.visits, "imputation": secondary.imputation}
            with _naming(secondary):
                outcomes[secondary.name] = OutcomePlan.model_validate(keys, context=AS_A_PART)
        return outcomes

    @property
    def measured(self) -> dict[str, Measurements]:
        return {f"measurements[{k}]": each for k, each in enumerate(self.measurements, start=1)}

    @property
    def columns(self) -> list[Column]:
        events = self.adverse_events.columns() if self.adverse_events else []
        conduct = self.conduct.columns(self.subjects) if self.conduct else []
        measured = (x for table, each in self.measured.items() for x in each.columns(table))
        return [*super().columns, *self.report.columns(), *conduct, *events, *measured]

    def require_planned_information(self) -> None:
        """Only `interlook design`, which works it out, can do without it."""
        trial = self.trial
        if self.analysis.counts_events and not (trial.max_events or trial.max_information):
            raise PlanError(
                "trial.max_events is missing. Give the planned number of events, over all arms; "
                "`interlook design` works it out."
            )
        if (trial.max_events or 0) > trial.max_subjects:
            raise PlanError("trial.max_events is more than max_subjects. Correct one of them.")

    @model_validator(mode="after")
    def _each_outcome_suits_the_trial(self) -> Self:
        self._require_suitable(self, self.trial.max_events)
        for secondary, outcome in zip(
            self.secondary, self.secondary_outcomes.values(), strict=True
        ):
            with _naming(secondary):
                self._require_suitable(outcome, secondary.max_events)
                Monitoring.model_validate(secondary.monitoring(self.monitoring))
        return self

    def _require_suitable(self, outcome: OutcomePlan, max_events: int | None) -> None:
        """Raises ValueError, or PlanError for a margin that is no ratio but should be."""
        analysis = outcome.analysis
        analysis.tested_value(1.0)
        if self.report.mask_arms:
            self._require_maskable(outcome)
        if outcome.subjects.controls == "concurrent":
            if not analysis.compares_each_arm:
                raise ValueError(
                    "subjects.controls needs a test of each arm against control: lagged, survival "
                    "or test_at. Remove it, and put the period of entry in the formula"
                )
            if outcome.imputation and outcome.imputation.tipping_point:
                raise ValueError(
                    "imputation.tipping_point cannot have concurrent controls; remove it"
                )
        if max_events and not analysis.counts_events:
            raise ValueError(
                "trial.max_events is the information of a hazard ratio only; remove it. To time "
                "looks by events, use [due]"
            )

    def _require_maskable(self, outcome: OutcomePlan) -> None:
        outcome.analysis.any_arm_can_be_reference(outcome.subjects, 2)
        if outcome.imputation and outcome.imputation.tipping_point:
            raise ValueError("imputation.tipping_point names an arm, which would undo the mask")
        of_arms = {self.subjects.arm, self.conduct.treated_arm if self.conduct else None}
        for name in (column.name for column in outcome.columns if column.name not in of_arms):
            if self.subjects.arm in outcome.behind([name]):
                raise ValueError(f"{name!r} is derived from the arm, which would undo the mask")

    @model_validator(mode="before")
    @classmethod
    def _shares_its_visits(cls, keys: Any) -> Any:
        return with_visits_shared(keys)

    @field_validator("secondary")
    @classmethod
    def _names_differ(cls, outcomes: tuple[Secondary, ...]) -> tuple[Secondary, ...]:
        if len({each.name for each in outcomes}) < len(outcomes):
            raise ValueError("has one name twice; give each outcome its own")
        return outcomes

    @model_validator(mode="after")
    def _subgroups_are_known_at_entry(self) -> Self:
        plans = self, *(self.secondary_outcomes.values() if self.report.subgroups else ())
        later = known_later(column for plan in plans for column in plan.columns)
        later |= {c.name for c in self.columns if c.is_conduct and c.key != "conduct.site"}
        later |= {c.name for c in self.columns if c.key.endswith((".treatment", ".response"))}
        for name in self.report.subgroups:
            barred = (later | {self.subjects.arm}) - {self.subjects.entry}
            if found := sorted(self.behind([name]) & barred):
                raise ValueError(
                    f"report.subgroups uses {found[0]!r}, which is not known before randomisation; "
                    "remove it"
                )
        return self

    @model_validator(mode="after")
    def _further_keys_have_what_they_need(self) -> Self:
        if self.monitoring.harm:
            self.monitoring.for_harm(self.analysis.good_side)
        if self.report.size_in_open and not self.design:
            raise ValueError("report.size_in_open needs [design], with the effect; add it")
        return self

    @model_validator(mode="after")
    def _one_table_has_the_liver(self) -> Self:
        if sum(bool(each.liver) for each in self.measurements) > 1:
            raise ValueError("measurements has liver in two tables; keep it in one")
        return self

    @model_validator(mode="after")
    def _events_can_be_counted(self) -> Self:
        if any(each.events for each in self.due.milestones) and not self.analysis.has_events:
            raise ValueError("due counts events, but the outcome is not binary; count outcomes")
        if self.trial.max_events and self.trial.max_information:
            raise ValueError("trial has both max_events and max_information; give one")
        return self

    @model_validator(mode="after")
    def _effects_are_on_their_scale(self) -> Self:
        """These raise PlanError for a ratio that is not positive."""
        for effect in self.design.effect if self.design else ():
            self.analysis.tested_value(effect)
        return self


class Outline(PlanTable):
    """As much of a plan as `interlook design` needs."""

    format: Literal[1] = 1
    trial: Trial | None = None
    monitoring: Monitoring
    design: Assumptions | None = None
