"""The plan's [analysis] for repeated measures."""

import re
from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from interlook.errors import suggestion
from interlook.schemas.plan.analysis import SIDES, MethodSettings
from interlook.schemas.plan.base import Label, Name, Number, Several
from interlook.schemas.plan.columns import Column, TableName, formula_columns, with_event
from interlook.schemas.plan.formula import Terms, checked_terms, terms_of, variables_of
from interlook.schemas.plan.imputation import Imputation
from interlook.schemas.plan.tables import Subjects
from interlook.schemas.plan.visits import Visits

_LINKS = {
    "gaussian": ("identity", "log"),
    "binomial": ("logit", "log", "identity"),
    "poisson": ("log", "identity"),
    "gamma": ("log", "inverse", "identity"),
}


def _no_coefficient(text: str) -> str:
    term = re.sub(r"\[[^\]]*\](?=:|$)", "", text.strip())
    if term != text.strip():
        raise ValueError(
            f"names the coefficient {text!r}, but takes terms of the formula, such as {term!r}. To "
            f'test that coefficient alone, write hypothesis = "{text} = 0" instead'
        )
    return text


class GeeAnalysis(MethodSettings):
    """An outcome measured several times on each participant, or on each member of a cluster."""

    amendable = (*MethodSettings.amendable, "correlation")

    method: Literal["gee"]
    formula: Name
    """The model, such as 'score ~ arm * week + age'."""
    family: Literal["gaussian", "binomial", "poisson", "gamma"] = "gaussian"
    """How the outcome's variance depends on its mean."""
    link: Literal["identity", "log", "logit", "inverse"] | None = None
    """By default identity for gaussian, logit for binomial, and log for the others."""
    offset: Terms | None = None
    """One term with its coefficient fixed at 1, such as 'log(days)'."""
    event: Several[Label] | None = None
    """The value, or values, that are the event. Without it the outcome is 1 or 0."""
    correlation: Literal["independence", "exchangeable", "ar1", "unstructured"] = "exchangeable"
    """The working correlation within a participant."""
    test: (
        Several[Annotated[str, AfterValidator(_no_coefficient), AfterValidator(checked_terms)]]
        | None
    ) = None
    """Terms of the formula whose coefficients are jointly tested for being 0."""
    hypothesis: Several[Name] | None = Field(None, max_length=100)
    """Instead of test: equations in the coefficients' names, linear or not."""
    margin: Number | None = None
    """For a test of one coefficient: its value under the null; a ratio for a log or logit link."""
    better: Literal["higher", "lower"] | None = None
    """Whether a higher or a lower outcome is good; lets a report say benefit or harm."""

    @property
    def is_ratio(self) -> bool:
        return self.test is not None and self.link_name in ("log", "logit")

    @property
    def is_binary(self) -> bool:
        return self.family == "binomial"

    @property
    def good_side(self) -> int:
        return SIDES[self.better]

    @property
    def null_value(self) -> float:
        return 0.0 if self.margin is None else self.estimated(self.margin, "analysis.margin")

    @property
    def predictors(self) -> str:
        return self.formula.partition("~")[2].strip()

    @property
    def outcome(self) -> str:
        return variables_of(self.formula.partition("~")[0]).names[0]

    @property
    def response(self) -> str:
        """The formula's left side: the outcome's column, or a function of it."""
        left = self.formula.partition("~")[0].strip()
        return self.outcome if left.strip("`") == self.outcome else left

    @property
    def link_name(self) -> str:
        return self.link or _LINKS[self.family][0]

    @property
    def roles(self) -> dict[str, str]:
        terms = [self.formula.partition("~")[0], self.predictors, *filter(None, [self.offset])]
        return {name: role for each in terms for name, role in variables_of(each).roles.items()}

    @field_validator("formula")
    @classmethod
    def _has_two_sides(cls, formula: str) -> str:
        left, tilde, right = formula.partition("~")
        if not tilde or not left.strip():
            raise ValueError("must have an outcome and a '~', as in 'score ~ arm * week'")
        if len(variables_of(left).names) > 1 or len(terms_of(left)) > 1:
            inner = re.sub(r"^I\((.*)\)$", r"\1", left.strip())
            raise ValueError(
                "may use only one column to the left of '~'. Add a table [visits.derive] with "
                f'change = "{inner}", and write change ~ in the formula'
            )
        if variables_of(left).names[0] in variables_of(right).names:
            raise ValueError(
                "has its outcome on both sides; give the baseline value its own column"
            )
        return formula

    @model_validator(mode="after")
    def _keys_suit_the_family(self) -> Self:
        if self.link_name not in _LINKS[self.family]:
            raise ValueError(f"needs one of the links {', '.join(_LINKS[self.family])}")
        if self.event is not None and self.family != "binomial":
            raise ValueError("has event, which only the binomial family uses; remove it")
        if self.response != self.outcome and self.family != "gaussian":
            raise ValueError("transforms the outcome, which only the gaussian family allows")
        if self.offset and (
            len(terms_of(self.offset)) > 1 or "category" in variables_of(self.offset).roles.values()
        ):
            raise ValueError("needs offset to be one number for each row, as in 'log(days)'")
        return self

    @model_validator(mode="after")
    def _one_test(self) -> Self:
        if (self.test is None) == (self.hypothesis is None):
            raise ValueError("needs either test or hypothesis")
        if self.hypothesis and self.margin is not None:
            raise ValueError("has hypothesis, so write the margin into its equation")
        known = terms_of(self.predictors)
        for text in self.test or ():
            if len(terms := terms_of(text)) > 1 or terms[0] not in known:
                names = list(map(str, known))
                raise ValueError(
                    f"tests {text!r}, which is not one term of the formula."
                    + (suggestion(text, names) or f" Its terms are {', '.join(names)}.")
                )
        return self

    def estimators(self, *, imputing: bool) -> tuple[tuple[str, ...], str]:
        return ("gee-available", "gee") if imputing else ("gee",), "gee"

    def default_imputation(self, visits: Visits | None) -> Imputation | None:
        return Imputation() if visits and visits.schedule else None

    def columns(
        self, subjects: Subjects, visits: Visits | None, imputation: Imputation | None
    ) -> list[Column]:
        if visits is None:
            raise ValueError("the method gee needs a [visits] table with the outcomes; add one")
        if not visits.schedule and (imputation or self.correlation in ("ar1", "unstructured")):
            raise ValueError(
                "imputation and the correlations ar1 and unstructured need visits.schedule; add it"
            )
        if imputation and imputation.tipping_point:
            if subjects.arm is None:
                raise ValueError("imputation.tipping_point needs subjects.arm; add it")
            if self.family == "binomial" and imputation.tipping_point.limit > 1:
                raise ValueError("imputation.tipping_point.limit is a share here, so at most 1")
        either: tuple[TableName, ...] = ("visits", "subjects")
        covariates = [
            *formula_columns(self.predictors, "analysis.formula", either),
            *formula_columns(self.offset, "analysis.offset", either),
            *(imputation.columns(either) if imputation else []),
        ]
        if subjects.last_contact in {column.name for column in covariates}:
            raise ValueError("the last contact may lie after the cutoff, so no model may use it")
        return [
            *subjects.columns(),
            *visits.columns(),
            self._outcome_column(),
            *(column for column in covariates if column.name != subjects.arm),
        ]

    def any_arm_can_be_reference(self, subjects: Subjects, arms: int) -> bool:
        if not (subjects.arm and self.test) or self.roles.get(subjects.arm) == "transformed":
            raise ValueError("report.mask_arms needs subjects.arm, and a test that names no arm")
        return all(subjects.arm in variables_of(term).roles for term in self.test)

    def _outcome_column(self) -> Column:
        outcome = Column(self.outcome, "analysis.formula", "number", ("visits",), is_outcome=True)
        if self.event is not None:
            return with_event(outcome, self.event)
        return replace(outcome, kind="binary") if self.family == "binomial" else outcome
