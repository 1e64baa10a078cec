"""What the plan's [analysis] has for any model of repeated measures."""

import re
from collections.abc import Sequence
from typing import Literal, Self

from formulaic.parser.types import Factor
from numpy.typing import ArrayLike
from pydantic import field_validator

from interlook.backticks import sides_of, unquoted
from interlook.errors import suggestion
from interlook.schemas.plan.analysis import SIDES, MethodSettings
from interlook.schemas.plan.base import Label, Name, Number, Several
from interlook.schemas.plan.columns import Column, TableName, formula_columns
from interlook.schemas.plan.direction import TRIAL_OUTCOMES, response_direction
from interlook.schemas.plan.formula import terms_of, variables_of
from interlook.schemas.plan.imputation import Imputation
from interlook.schemas.plan.tables import Subjects
from interlook.schemas.plan.visits import Visits


class RepeatedAnalysis(MethodSettings):
    formula: Name
    """The model, such as 'score ~ arm * C(week) + age'."""
    test_at: Several[Label] | None = None
    """The visit at which each arm is compared with control; or several, to average over."""
    margin: Number | None = None
    """The value under the null of what is tested; a ratio for a log or logit link."""
    better: Literal["higher", "lower"] | None = None
    """Whether a higher or a lower outcome is good; lets a report say benefit or harm."""

    @property
    def offset_terms(self) -> str | None:
        return None

    @property
    def compares_each_arm(self) -> bool:
        return bool(self.test_at)

    @property
    def good_side(self) -> int:
        return SIDES[self.better]

    @property
    def benefit_side(self) -> int:
        """A left side that has no one direction, such as abs(y - 5), counts as the outcome."""
        return self.good_side * next(filter(None, map(self.direction, TRIAL_OUTCOMES)), 1)

    def direction(self, outcomes: ArrayLike) -> int:
        """1 if these outcomes rise with the linear predictor, −1 if they fall, and else 0."""
        return response_direction(self.response, self.outcome, outcomes)

    @property
    def null_value(self) -> float:
        return 0.0 if self.margin is None else self.estimated(self.margin, "analysis.margin")

    @property
    def predictors(self) -> str:
        return sides_of(self.formula)[1]

    @property
    def outcome(self) -> str:
        return variables_of(sides_of(self.formula)[0]).names[0]

    @property
    def response(self) -> str:
        """The formula's left side: the outcome's column, or a function of it."""
        left = sides_of(self.formula)[0]
        return self.outcome if unquoted(left) == self.outcome else left

    @property
    def roles(self) -> dict[str, str]:
        terms = [
            sides_of(self.formula)[0],
            self.predictors,
            *filter(None, [self.offset_terms]),
        ]
        return {name: role for each in terms for name, role in variables_of(each).roles.items()}

    def adjusted_for(self, columns: Sequence[str], arm: str, visit: str | None) -> Self:
        """The same analysis with these numeric columns in its formula, wherever that has the arm.

        Where a column of the visits stands for the treatment, they get a slope at each visit.
        """
        partners: list[list[str]] = [[]]
        for term in terms_of(self.predictors):
            factors = [_as_written(factor) for factor in term.factors if factor.expr != "1"]
            others = [factor for factor in factors if arm not in variables_of(factor).roles]
            if others != factors:
                partners.append(others)
        if visit and visit in self.roles and arm not in self.roles:
            partners.append([f"C({_quoted(visit)})"])
        terms = (":".join([_quoted(name), *others]) for others in partners for name in columns)
        formula = " + ".join([self.formula, *dict.fromkeys(terms)])
        return self.model_copy(update={"formula": formula})

    @field_validator("formula")
    @classmethod
    def _has_two_sides(cls, formula: str) -> str:
        left, right = sides_of(formula)
        if not (left and right):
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

    def _model_columns(
        self, subjects: Subjects, visits: Visits, outcome: Column, imputation: Imputation | None
    ) -> list[Column]:
        if self.test_at:
            self._require_arms_and_visits(self.test_at, subjects, visits)
        either: tuple[TableName, ...] = ("visits", "subjects")
        covariates = [
            *formula_columns(self.predictors, "analysis.formula", either),
            *formula_columns(self.offset_terms, "analysis.offset", either),
            *(imputation.columns(either) if imputation else []),
        ]
        if subjects.last_contact in {column.name for column in covariates}:
            raise ValueError("the last contact may lie after the cutoff, so no model may use it")
        return [
            *subjects.columns(),
            *visits.columns(),
            outcome,
            *(column for column in covariates if column.name != subjects.arm),
        ]

    @property
    def _outcome(self) -> Column:
        return Column(self.outcome, "analysis.formula", "number", ("visits",), is_outcome=True)

    def _require_arms_and_visits(
        self, tested: tuple[str, ...], subjects: Subjects, visits: Visits
    ) -> None:
        if self.roles.get(subjects.arm or "", "transformed") == "transformed":
            raise ValueError(
                "analysis.test_at compares arms, so it needs subjects.arm and control, and that "
                "column as it is in the formula"
            )
        if not (planned := visits.planned):
            raise ValueError("analysis.test_at needs visits.visit and visits.schedule; add them")
        for label in (label for label in tested if label not in planned):
            hint = suggestion(label, planned) or f" Its visits are {', '.join(planned)}."
            raise ValueError(
                f"analysis.test_at names {label!r}, which is not in the schedule.{hint}"
            )
        if len(set(tested)) < len(tested):
            raise ValueError("analysis.test_at lists a visit twice; list each once")


def _quoted(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else f"`{name.replace('`', '``')}`"


def _as_written(factor: Factor) -> str:
    is_column = factor.eval_method is Factor.EvalMethod.LOOKUP
    return _quoted(factor.expr) if is_column else f"{{{factor.expr}}}"
