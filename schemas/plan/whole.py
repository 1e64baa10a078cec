"""The plan file: everything about a trial's monitoring that is fixed in advance."""

import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator

from interlook.errors import PlanError, suggestion
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.base import Count, Name, PlanTable
from interlook.schemas.plan.columns import Column, require_known_at_entry
from interlook.schemas.plan.design import Assumptions
from interlook.schemas.plan.due import Due
from interlook.schemas.plan.expression import expression_of
from interlook.schemas.plan.gee import GeeAnalysis
from interlook.schemas.plan.imputation import Imputation
from interlook.schemas.plan.lagged import LaggedAnalysis
from interlook.schemas.plan.mmrm import MmrmAnalysis
from interlook.schemas.plan.monitoring import Monitoring
from interlook.schemas.plan.report import ReportSettings
from interlook.schemas.plan.safety import AdverseEvents, Conduct, Measurements
from interlook.schemas.plan.secondary import Secondary, with_visits_shared
from interlook.schemas.plan.simulation import Simulation
from interlook.schemas.plan.smart import SmartAnalysis
from interlook.schemas.plan.survival import SurvivalAnalysis
from interlook.schemas.plan.tables import Join, Subjects, TableSpec
from interlook.schemas.plan.visits import Visits


class Trial(PlanTable):
    """The trial, and how much information it plans to collect."""

    id: Name
    """A short name, which becomes the trial's folder in the archive."""
    title: Name | None = Field(None, max_length=500)
    """The title on every report, the open one included."""
    max_subjects: Count = Field(gt=0)
    """The planned number of participants."""
    max_events: Count | None = Field(None, gt=0)
    """For a hazard ratio: the planned events over all arms. The look that reaches them is final."""
    max_information: float | None = Field(None, gt=0, strict=True)
    """The planned 1/SE² at the end. If given, it sets the information fraction."""
    seed: Count = Field(0, ge=0)
    """The seed of every random draw."""
    enrolment: tuple[str | float, ...] | None = None
    """The planned start and end of enrolment, against which the reports draw it."""

    @property
    def enrolment_times(self) -> list[float]:
        return [Cutoff.parse(time).time for time in self.enrolment or ()]

    @field_validator("enrolment", mode="before", json_schema_input_type=list[str | float] | None)
    @classmethod
    def _is_a_period(cls, period: Any) -> Any:
        ends = [Cutoff.parse(end) for end in period] if isinstance(period, list | tuple) else []
        if len(ends) != 2 or ends[0].is_date != ends[1].is_date or ends[0].time >= ends[1].time:
            raise ValueError("must be a start and a later end, as in [2025-01-01, 2026-06-30]")
        return tuple(end.json for end in ends)

    @field_validator("id")
    @classmethod
    def _is_a_folder_name(cls, name: str) -> str:
        if not re.fullmatch(r"\w([\w .-]{0,58}\w)?", name):
            raise ValueError(
                "must be at most 60 letters, digits, spaces, dots and hyphens, and start and end "
                "with a letter or digit"
            )
        return name


# One column may serve for these and for something else.
_SHARED = (".treatment_end", ".serious", ".fatal", ".stopped", ".subgroups")
_PART = "a secondary outcome's plan"


def _known_later(columns: Iterable[Column]) -> set[str]:
    return {c.name for c in columns if c.is_outcome or c.key.endswith(("outcome_date", "contact"))}


def visits_of(secondary: str) -> str:
    """Its table's name among a plan's files."""
    return f"secondary {secondary!r}: visits"


class DataPlan(PlanTable):
    """The part of a plan that turns tables into estimates."""

    subjects: Subjects
    visits: Visits | None = None
    analysis: LaggedAnalysis | GeeAnalysis | MmrmAnalysis | SmartAnalysis | SurvivalAnalysis = (
        Field(discriminator="method")
    )
    imputation: Imputation | None = None

    @property
    def imputing(self) -> Imputation | None:
        """The imputation to do, if any."""
        chosen = self.imputation or self.analysis.default_imputation(self.visits)
        return chosen if chosen and chosen.method != "none" else None

    @property
    def tables(self) -> dict[str, TableSpec]:
        return {"subjects": self.subjects} | ({"visits": self.visits} if self.visits else {})

    @property
    def joins(self) -> dict[str, Join]:
        return {f"subjects.join[{k}]": each for k, each in enumerate(self.subjects.join, start=1)}

    @property
    def sources(self) -> dict[str, TableSpec]:
        """Every table that is read."""
        return {**self.tables, **self.joins}

    @property
    def files(self) -> dict[str, TableSpec]:
        """Those, and any that only a secondary outcome reads."""
        return self.sources

    def readers_of(self, table: str) -> "list[tuple[DataPlan, str]]":
        """The plans that take columns from one of the `files`, and what each calls it."""
        return [(self, table)]

    @property
    def columns(self) -> list[Column]:
        own = self.analysis.columns(self.subjects, self.visits, self.imputing)
        strata = [Column(name, "subjects.strata", "category") for name in self.subjects.strata]
        require_known_at_entry(strata, {*self.subjects.not_at_entry, *_known_later(own)})
        return [*own, *strata]

    def behind(self, names: Iterable[str]) -> set[str]:
        """These columns, and all from which any table derives or joins them."""
        found = set(names)
        for spec in reversed(self.tables.values()):
            found = spec.behind(found)
        for join in self.subjects.join:
            renamed = join.columns or {}
            found = join.behind(found | {old for new, old in renamed.items() if new in found})
        return found

    def names_in(self, source: str) -> set[str]:
        """The columns that the plan might take from this table."""
        spec = self.sources[source]
        if isinstance(spec, Join):
            names = set(spec.columns.values()) if spec.columns else self.names_in("subjects")
        else:
            names = {column.name for column in self.columns if source in column.tables}
        if source == "subjects":  # The others may derive from its columns.
            others = (table for name, table in self.tables.items() if name != source)
            names |= {x for t in others for e in t.derive.values() for x in expression_of(e).inputs}
        return spec.behind(names | {*spec.keep, *spec.id})

    @model_validator(mode="after")
    def _one_role_a_column(self) -> Self:
        roles: dict[object, str] = {}
        for column in self.columns:
            if not (column.is_covariate or column.is_conduct or column.key.endswith(_SHARED)):
                role = roles.setdefault((column.tables, column.name), column.key)
                if role != column.key:
                    raise ValueError(
                        f"{role} and {column.key} both name the column {column.name!r}; "
                        "give each its own"
                    )
        return self

    @model_validator(mode="after")
    def _tables_describe_used_columns(self, info: ValidationInfo) -> Self:
        for table, spec in self.files.items() if info.context != _PART else ():
            used = sorted({x for plan, own in self.readers_of(table) for x in plan.names_in(own)})
            for key, names in spec.by_column.items():
                if unused := [name for name in names if name not in used]:
                    raise ValueError(
                        f"{table}.{key} names {unused[0]!r}, which the plan does not use in that "
                        f"table.{suggestion(unused[0], used)}"
                    )
        return self

    @model_validator(mode="after")
    def _no_covariate_hides_the_outcome(self) -> Self:
        later = _known_later(self.columns)
        for column in (c for c in self.columns if c.is_covariate and c.key != "report.baseline"):
            inputs = self.subjects.behind([column.name]) - {column.name}
            at_entry = column.key in ("analysis.baseline", "subjects.strata")
            barred = later | ({self.subjects.arm} if at_entry else set())
            if found := sorted(inputs & barred):
                raise ValueError(
                    f"{column.key} uses {column.name!r}, which is derived from {found[0]!r} and so "
                    "is not known before randomisation; remove it"
                )
        return self

    @model_validator(mode="after")
    def _imputation_names_used_columns(self) -> Self:
        if self.imputation is None:
            return self
        if self.imputing is None and self.imputation.tipping_point:
            raise ValueError("imputation.tipping_point needs an imputation method; choose one")
        used = [column.name for column in self.columns]
        for name in (*self.imputation.nominal, *self.imputation.ordinal) if self.imputing else ():
            if name not in used:
                raise ValueError(
                    f"imputation describes {name!r}, which neither the model nor auxiliary names."
                    + suggestion(name, used)
                )
        return self


class Plan(DataPlan):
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

    def readers_of(self, table: str) -> list[tuple[DataPlan, str]]:
        """Tables in one file may describe each other's columns."""
        if not self.secondary:
            return [(self, table)]
        plans, file = [self, *self.secondary_plans.values()], self.files[table].file
        return [(x, name) for x in plans for name, spec in x.sources.items() if spec.file == file]

    @property
    def secondary_plans(self) -> "dict[str, Plan]":
        """By name, the plan that each would be as the only outcome."""
        return {each.name: self._of_secondary(each) for each in self.secondary}

    def _of_secondary(self, outcome: Secondary) -> "Plan":
        information = {"max_events": outcome.max_events, "max_information": None}
        keys = {
            "format": self.format,
            "trial": self.trial.model_copy(update=information),
            "subjects": self.subjects
            if outcome.compares_each_arm
            else self.subjects.model_copy(update={"controls": None}),
            "visits": outcome.visits,
            "analysis": outcome,
            "imputation": outcome.imputation,
            "monitoring": outcome.rule(self.monitoring, outcome.good_side),
            "report": ReportSettings(mask_arms=self.report.mask_arms),
        }
        try:
            return Plan.model_validate(keys, context=_PART)
        except (ValidationError, PlanError) as error:
            cause = error if isinstance(error, PlanError) else error.errors()[0]["ctx"]["error"]
            raise PlanError(f"secondary {outcome.name!r}: {str(cause).rstrip('.')}.") from None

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
    def _arms_can_be_masked(self) -> Self:
        if self.report.mask_arms:
            self.analysis.any_arm_can_be_reference(self.subjects, 2)
            if self.imputation and self.imputation.tipping_point:
                raise ValueError("imputation.tipping_point names an arm, which would undo the mask")
            of_arms = {self.subjects.arm, self.conduct.treated_arm if self.conduct else None}
            for name in (column.name for column in self.columns if column.name not in of_arms):
                if self.subjects.arm in self.behind([name]):
                    raise ValueError(f"{name!r} is derived from the arm, which would undo the mask")
        return self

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
        plans = self, *(self.secondary_plans.values() if self.report.subgroups else ())
        later = _known_later(column for plan in plans for column in plan.columns)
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
    def _controls_can_be_chosen(self) -> Self:
        if self.subjects.controls == "concurrent":
            if not self.analysis.compares_each_arm:
                raise ValueError(
                    "subjects.controls needs a test of each arm against control: lagged, survival "
                    "or test_at. Remove it, and put the period of entry in the formula"
                )
            if self.imputation and self.imputation.tipping_point:
                raise ValueError(
                    "imputation.tipping_point cannot have concurrent controls; remove it"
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
        if self.trial.max_events and not self.analysis.counts_events:
            raise ValueError(
                "trial.max_events is the information of a hazard ratio only; remove it. To time "
                "looks by events, use [due]"
            )
        if self.trial.max_events and self.trial.max_information:
            raise ValueError("trial has both max_events and max_information; give one")
        return self

    @model_validator(mode="after")
    def _effects_are_on_their_scale(self) -> Self:
        """These raise PlanError for a ratio that is not positive."""
        for effect in self.design.effect if self.design else (1.0,):
            self.analysis.tested_value(effect)
        return self


class Outline(PlanTable):
    """As much of a plan as `interlook design` needs."""

    format: Literal[1] = 1
    trial: Trial | None = None
    monitoring: Monitoring
    design: Assumptions | None = None
