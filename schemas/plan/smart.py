"""The plan's [analysis] for a sequential multiple assignment randomised trial."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from interlook.schemas.plan.analysis import SIDES, MethodSettings
from interlook.schemas.plan.base import Label, Name, Number, PlanTable, Several, as_label
from interlook.schemas.plan.columns import Column, dated_outcome, formula_columns, with_event
from interlook.schemas.plan.formula import Terms, variables_of
from interlook.schemas.plan.imputation import Imputation
from interlook.schemas.plan.tables import Subjects
from interlook.schemas.plan.visits import Visits

_MOST_REGIMES = 128


def _rule(value: Any) -> Any:
    if isinstance(value, Mapping) and value:
        return {as_label(key): _rule(inner) for key, inner in value.items()}
    if isinstance(label := as_label(value), str) and label:
        return label
    raise ValueError(f"has {value!r} where a treatment, or a table of them by response, belongs")


def _regimes(value: Any) -> Any:
    if value == "all":
        return value
    if not isinstance(value, Mapping) or not 0 < len(value) <= _MOST_REGIMES:
        raise ValueError(f"must be 'all', or a table of 1 to {_MOST_REGIMES} named regimes")
    if not all(isinstance(rules, list | tuple) and rules for rules in value.values()):
        raise ValueError("must give each regime as a list with one entry a stage")
    return {str(name): [_rule(rule) for rule in rules] for name, rules in value.items()}


def _options(value: Any) -> Any:
    if isinstance(value, Mapping) and value:
        return {as_label(key): _options(inner) for key, inner in value.items()}
    labels = [_rule(each) for each in value] if isinstance(value, list | tuple) else [_rule(value)]
    if not all(isinstance(label, str) for label in labels):
        raise ValueError("must be a list of treatments, or tables that end in such lists")
    return list(dict.fromkeys(labels))


def _depth(value: Any) -> int:
    return 1 + max(map(_depth, value.values())) if isinstance(value, Mapping) else 0


def _labels(value: Any) -> Iterator[str]:
    """Every key and treatment, at any depth."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for item in [*value, *value.values()] if isinstance(value, Mapping) else value:
            yield from _labels(item)


class SmartStage(PlanTable):
    """One randomisation."""

    treatment: Name
    """The column with the treatment given. It may be blank where there is a single option."""
    date: Name | None = None
    """The column with the time at which the stage was reached. The first stage starts at entry."""
    response: Several[Name] = ()
    """The columns on which the stage's options, and the regimes, may depend."""
    measured: Several[Name] = ()
    """Other columns that become known only at this stage, so that no earlier model may use them."""
    model: Terms | None = None
    """Terms known at this stage that predict the outcome. By default, the treatment alone."""
    dropout_model: Terms | None = None
    """Terms known at this stage for the chance of leaving before the next. By default, the path."""
    probabilities: dict[Label, Annotated[Number, Field(gt=0)]] | None = None
    """Each treatment's weight in the randomisation. Without it, the sample's shares are used."""
    options: Annotated[Any, AfterValidator(_options)] = None
    """For regimes = 'all': the treatments on offer, or tables of them by options_by."""
    options_by: Several[Name] | None = None
    """The columns that key those tables, outermost first. By default, the stage's responses."""

    @property
    def roles(self) -> dict[str, str]:
        return variables_of(self.model).roles if self.model else {}

    @property
    def dropout_roles(self) -> dict[str, str]:
        return variables_of(self.dropout_model).roles if self.dropout_model else {}

    @property
    def variables(self) -> list[str]:
        """The columns that either model uses."""
        return list(self.roles | self.dropout_roles)


class SmartAnalysis(MethodSettings):
    """Treatment regimes, compared while some participants have passed only some of the stages."""

    chooses_covariance = True

    method: Literal["smart"]
    outcome: Name
    """The column with the final outcome; blank while it is unknown."""
    outcome_date: Name
    """The column with the time at which it became known."""
    event: Several[Label] | None = None
    """The value, or values, that are the event. Without it the outcome is a number."""
    stages: tuple[SmartStage, ...] = Field(min_length=1, max_length=10)
    regimes: Annotated[Any, AfterValidator(_regimes)]
    """A table of regimes, each a list with one entry a stage; or 'all', for the stages' options."""
    hypothesis: Literal["superiority", "homogeneity"] = "superiority"
    """Whether some regime beats the control, or whether the regimes differ at all."""
    control_value: Number | None = None
    """For superiority: the value to beat."""
    control_regime: Name | None = None
    """For superiority, instead: the regime to beat."""
    margin: Number = 0.0
    """For superiority: the difference from the control under the null hypothesis."""
    better: Literal["higher", "lower"] | None = None
    """Whether a higher or a lower outcome is good; lets a report say benefit or harm."""
    estimator: Literal["ipw", "aipw", "iaipw"] = "iaipw"
    """The estimator that the test uses. The others are reported beside it."""

    @property
    def is_binary(self) -> bool:
        return self.event is not None

    @property
    def has_a_signed_test(self) -> bool:
        return self.hypothesis != "homogeneity"

    @property
    def good_side(self) -> int:
        return SIDES[self.better]

    @property
    def null_value(self) -> float:
        return (self.control_value or 0.0) + self.margin

    @property
    def has_margin(self) -> bool:
        return bool(self.margin)

    @model_validator(mode="after")
    def _one_control(self) -> Self:
        controls = (self.control_value is not None) + (self.control_regime is not None)
        if self.hypothesis == "superiority" and controls != 1:
            raise ValueError("needs either control_value or control_regime")
        if self.hypothesis == "homogeneity" and (controls or self.margin):
            raise ValueError(
                "tests homogeneity, so remove control_value, control_regime and margin"
            )
        return self

    @model_validator(mode="after")
    def _stages_use_only_what_is_known(self) -> Self:
        for number, stage in enumerate(self.stages, start=1):
            if (stage.date is None) != (number == 1):
                raise ValueError("needs date in every stage but the first, which starts at entry")
            known = {c for s in self.stages[:number] for c in (s.treatment, *s.response)}
            later = {
                c
                for s in self.stages[number:]
                for c in (s.treatment, s.date, *s.response, *s.measured)
            }
            for name in sorted(({self.outcome, self.outcome_date} | later) - known, key=str):
                if name in stage.variables:
                    raise ValueError(
                        f"has {name!r} in a model of stage {number}, where it is not yet known"
                    )
            keys = stage.response if stage.options_by is None else stage.options_by
            if _depth(stage.options) > len(keys) or not {*keys} <= known - {stage.treatment}:
                raise ValueError(
                    f"needs options_by in stage {number} to name an earlier treatment or a "
                    "response for each level of its options"
                )
        return self

    @model_validator(mode="after")
    def _regimes_fit_the_stages(self) -> Self:
        if any((stage.options is None) == (self.regimes == "all") for stage in self.stages):
            raise ValueError(
                "needs options in every stage if regimes is 'all', and otherwise in none"
            )
        for name, rules in {} if self.regimes == "all" else self.regimes.items():
            fitting = (
                _depth(r) <= len(s.response) for r, s in zip(rules, self.stages, strict=False)
            )
            if len(rules) > len(self.stages) or not all(fitting):
                raise ValueError(
                    f"has the regime {name}, which cannot be followed: it has more entries than "
                    "there are stages, or a table where the stage has no such response"
                )
        return self

    def estimators(self, *, imputing: bool) -> tuple[tuple[str, ...], str]:
        return get_args(type(self).model_fields["estimator"].annotation), self.estimator

    def grouping(self, subjects: Subjects) -> str:
        return self.stages[0].treatment

    def columns(
        self, subjects: Subjects, visits: Visits | None, imputation: Imputation | None
    ) -> list[Column]:
        if visits or imputation or subjects.arm:
            raise ValueError("the method smart uses no [visits], [imputation] or subjects.arm")
        if any(subjects.last_contact in stage.variables for stage in self.stages):
            raise ValueError("the last contact may lie after the cutoff, so no model may use it")
        # Named as levels, so that a treatment called "None" or "NA" is not read as missing.
        labels = tuple(_labels([self.regimes, *(stage.options for stage in self.stages)]))
        columns, times = subjects.columns(), [subjects.entry]
        for number, stage in enumerate(self.stages, start=1):
            key, first = f"analysis.stages[{number}]", stage.date is None
            if stage.date:
                columns.append(Column(stage.date, f"{key}.date", "time", not_before=tuple(times)))
                times.append(stage.date)
            label = Column("", "", "label", required=first, levels=labels, dated_by=stage.date)
            columns.append(
                replace(label, name=stage.treatment, key=f"{key}.treatment", needs_date=True)
            )
            columns += [
                replace(label, name=name, key=f"{key}.response", due_with_date=True)
                for name in stage.response
                if not any(name in earlier.response for earlier in self.stages[: number - 1])
            ]
            covariates = formula_columns(stage.model, f"{key}.model", ("subjects",))
            covariates += formula_columns(
                stage.dropout_model, f"{key}.dropout_model", ("subjects",)
            )
            columns += [replace(column, dated_by=stage.date) for column in covariates]
        outcome = dated_outcome(self.outcome, "number", self.outcome_date)
        if self.event is not None:
            outcome = with_event(outcome, self.event)
        date = Column(self.outcome_date, "analysis.outcome_date", "time", not_before=tuple(times))
        return [*columns, outcome, date]
