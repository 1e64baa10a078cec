"""The plan's [analysis] for repeated measures."""

import re
from dataclasses import replace
from typing import Annotated, Literal, Self

from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field, model_validator

from interlook.errors import suggestion
from interlook.schemas.plan.base import Label, Name, Several
from interlook.schemas.plan.columns import Column, with_event
from interlook.schemas.plan.direction import is_reversed
from interlook.schemas.plan.formula import Terms, checked_terms, terms_of, variables_of
from interlook.schemas.plan.imputation import Imputation
from interlook.schemas.plan.repeated import RepeatedAnalysis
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


class GeeAnalysis(RepeatedAnalysis):
    """An outcome measured several times on each participant, or on each member of a cluster."""

    amendable = (*RepeatedAnalysis.amendable, "correlation", "cluster_size")
    chooses_covariance = True

    method: Literal["gee"]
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
    """Instead of test_at: terms of the formula, tested together for being 0."""
    hypothesis: Several[Name] | None = Field(None, max_length=100)
    """Or equations in the coefficients' names, linear or not."""
    cluster_size: float | None = Field(None, ge=1, strict=True, allow_inf_nan=False)
    """Without a schedule: the mean number of outcomes planned for an id, over the whole trial."""

    @property
    def is_ratio(self) -> bool:
        return self.hypothesis is None and self.link_name in ("log", "logit")

    @property
    def is_binary(self) -> bool:
        return self.family == "binomial"

    @property
    def offset_terms(self) -> str | None:
        return self.offset

    @property
    def link_name(self) -> str:
        return self.link or _LINKS[self.family][0]

    @property
    def benefit_side(self) -> int:
        """An equation whose coefficients have mixed signs is taken as it is written."""
        equations = self.hypothesis or ()
        falls = equations and all(is_reversed(text, self.predictors) for text in equations)
        return super().benefit_side * (-1 if falls else 1)

    @property
    def has_a_signed_test(self) -> bool:
        return self.compares_each_arm

    def direction(self, outcomes: ArrayLike) -> int:
        return super().direction(outcomes) * (-1 if self.link_name == "inverse" else 1)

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
        if bool(self.test_at) + bool(self.test) + bool(self.hypothesis) != 1:
            raise ValueError("needs either test_at, test or hypothesis")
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
        if visits.schedule and self.cluster_size:
            raise ValueError(
                "visits.schedule already says how many outcomes are planned; remove "
                "analysis.cluster_size"
            )
        if imputation and imputation.tipping_point:
            if subjects.arm is None:
                raise ValueError("imputation.tipping_point needs subjects.arm; add it")
            if self.family == "binomial" and imputation.tipping_point.limit > 1:
                raise ValueError("imputation.tipping_point.limit is a share here, so at most 1")
        return self._model_columns(subjects, visits, self._outcome_column(), imputation)

    def any_arm_can_be_reference(self, subjects: Subjects, arms: int) -> bool:
        if self.test_at:
            return arms == 2
        if not (subjects.arm and self.test) or self.roles.get(subjects.arm) == "transformed":
            raise ValueError("report.mask_arms needs subjects.arm, and a test that names no arm")
        return all(subjects.arm in variables_of(term).roles for term in self.test)

    def _outcome_column(self) -> Column:
        outcome = self._outcome
        if self.event is not None:
            return with_event(outcome, self.event)
        return replace(outcome, kind="binary") if self.family == "binomial" else outcome
