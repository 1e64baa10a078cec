"""Evaluate a `derive` expression for each row, with the three-valued logic of R and SQL."""

import ast
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import DataError, PlanError, name_rows
from interlook.methods.numerics.arithmetic import ARITHMETIC
from interlook.methods.numerics.arrays import Flags, Floats
from interlook.schemas.plan.base import as_label
from interlook.schemas.plan.expression import Expression, called, text_of
from interlook.snapshot.names import folded
from interlook.snapshot.values.parsing import TRUTH, ReadAs, as_text, labels, parse

_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "I": np.positive,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "sqrt": np.sqrt,
}
_YES = ("y", "yes", "true")


@dataclass(frozen=True)
class DerivationInput:
    """An input of a derivation, laid out for the rows of the table that derives from it.

    It is `known_at` these times, where NaN is from entry. A flag that is `yes_or_blank` says no
    nowhere by the cutoff, so a blank does. A yes that has a date is `no` until then.
    """

    kind: ReadAs
    text: "pd.Series[str]"
    values: "pd.Series[Any]"
    known_at: "pd.Series[float]"
    yes_or_blank: bool
    no: str | None = None

    def without(self, rows: Flags) -> "DerivationInput":
        """As it stood before the values of these rows were known."""
        if self.no is None:
            return replace(self, text=self.text.mask(rows), values=self.values.mask(rows))
        text, values = self.text.mask(rows, self.no), self.values.mask(rows, 0.0)
        return replace(self, text=text, values=values, known_at=self.known_at.mask(rows))


def is_yes_or_blank(text: "pd.Series[str]") -> bool:
    """Whether a column is a flag in the manner of CDISC, which is Y or else blank."""
    return all(value.lower() in _YES for value in text.dropna().unique())


@dataclass(frozen=True)
class _Value:
    """A part's value in each row: `numbers`, or else `text`. An `undefined` one is blank too."""

    numbers: Floats
    undefined: Flags
    text: "pd.Series[str] | None" = None
    is_date: bool = False

    @property
    def is_blank(self) -> Flags:
        return np.isnan(self.numbers) if self.text is None else self.text.isna().to_numpy()

    @property
    def is_missing(self) -> Flags:
        return self.is_blank & ~self.undefined


@dataclass(frozen=True)
class Evaluation:
    """The expression for the column `name`, on the `inputs`.

    `rows` are the numbers that the rows have in the file `source`. Times are `dates` or numbers.
    The inputs in which a blank was taken as no are gathered in `flags`.
    """

    source: str
    rows: "pd.Series[int]"
    name: str
    expression: Expression
    inputs: Mapping[str, DerivationInput]
    match_case: bool
    dates: bool
    flags: set[str] = field(default_factory=set)

    def text(self, *, is_time: bool, strict: bool = True) -> "pd.Series[str]":
        """The result in the standard form. An undefined one is refused if `strict`, else blank."""
        if self.expression.copies:
            return self.inputs[self.expression.copies].text
        with np.errstate(all="ignore"):
            result = self._value(self.expression.tree)
        if strict:
            fix = "It may take the log of 0, or divide by 0."
            self._require(result.undefined, "is undefined", fix)
        return self._written(replace(result, is_date=is_time))

    def faults(self) -> list[str]:
        """What is wrong with the dates that the expression has without quotes."""
        otherwise = "; or, for arithmetic, put spaces around the signs."
        if not self.dates:
            return [
                f"derive.{self.name}: {written} is a date, but the cutoff is a number. Give a "
                f"number{otherwise}"
                for written in self.expression.dates
            ]
        return [
            f"derive.{self.name}: cannot tell which day {written} is. Write its year, month and "
            f"day, as in 2023-10-15{otherwise}"
            for written in self.expression.unclear_dates
        ]

    def _value(self, node: ast.expr) -> _Value:
        match node:
            case ast.Constant(value=value):
                return self._constant(value)
            case ast.Name(id=name) if self.inputs[name].kind == "label":
                return self._of_text(self.inputs[name].text)
            case ast.Name(id=name):
                numbers = self._of_numbers(self.inputs[name].values.to_numpy(dtype=float))
                return replace(numbers, is_date=self.inputs[name].kind == "time")
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _applied(lambda truth: 1 - truth, self._truth(operand))
            case ast.UnaryOp(op=op, operand=operand):
                return _applied(ARITHMETIC[type(op)], self._numbers(operand))
            case ast.BinOp(op=op, left=left, right=right):
                return _applied(ARITHMETIC[type(op)], self._numbers(left), self._numbers(right))
            case ast.BoolOp(op=op, values=values):
                truths = [self._truth(value) for value in values]
                return _joined(truths, decisive=float(isinstance(op, ast.Or)))
            case ast.Call(args=arguments):
                return self._call(str(called(node)), arguments)
        assert isinstance(node, ast.Compare)
        pairs = zip(node.ops, pairwise([node.left, *node.comparators]), strict=True)
        return _joined([self._comparison(op, *sides) for op, sides in pairs], decisive=0.0)

    def _constant(self, value: Any) -> _Value:
        if not isinstance(value, str):
            return self._of_numbers(float(value))
        text = pd.Series(value, self.rows.index, dtype="str")
        day = parse(text.iloc[:1], "time", dates=True).max() if self.dates else np.nan
        if value and np.isnan(day):
            return self._of_text(text)
        return replace(self._of_numbers(day), is_date=bool(value))

    def _call(self, function: str, arguments: Sequence[ast.expr]) -> _Value:
        if function in _FUNCTIONS:
            return _applied(_FUNCTIONS[function], self._numbers(arguments[0]))
        if function == "missing":
            value = self._value(arguments[0])
            return _Value(np.where(value.undefined, np.nan, value.is_blank), value.undefined)
        if function == "ifelse":
            condition = self._truth(arguments[0])
            values = [self._value(argument) for argument in arguments[1:]]
            chosen = self._chosen(values, [condition.numbers == 1, condition.numbers == 0])
            return replace(chosen, undefined=chosen.undefined | condition.undefined)
        if function == "coalesce":
            values = [self._value(argument) for argument in arguments]
            return self._chosen(values, [~value.is_missing for value in values])
        values = [self._numbers(argument) for argument in arguments]
        extreme = (np.fmin if function == "min" else np.fmax).reduce([v.numbers for v in values])
        undefined = np.logical_or.reduce([value.undefined for value in values])
        is_date = any(value.is_date for value in values)
        return _Value(np.where(undefined, np.nan, extreme), undefined, is_date=is_date)

    def _chosen(self, values: Sequence[_Value], conditions: Sequence[Flags]) -> _Value:
        """In each row, the first value whose condition holds; a blank if none does."""
        undefined = np.select(conditions, [value.undefined for value in values], False)
        if all(value.text is None for value in values):
            numbers = np.select(conditions, [value.numbers for value in values], np.nan)
            return _Value(numbers, undefined, is_date=any(value.is_date for value in values))
        texts = [self._written(value).to_numpy(dtype=object) for value in values]
        text = pd.Series(np.select(conditions, texts, np.nan), self.rows.index, dtype="str")
        return replace(self._of_text(text), undefined=undefined)

    def _numbers(self, node: ast.expr) -> _Value:
        if (value := self._value(node)).text is None:
            return value
        numbers = parse(value.text, "number", dates=False)
        days = parse(value.text, "time", dates=self.dates)
        self._require(
            numbers.isna() & days.isna() & value.text.notna(),
            f"takes {_as_written(node)!r} as a number, and it is none",
            "Compare a label with text in quotes.",
        )
        is_date = bool((numbers.isna() & days.notna()).any())
        return _Value(numbers.fillna(days).to_numpy(dtype=float), value.undefined, None, is_date)

    def _truth(self, node: ast.expr) -> _Value:
        """1, 0 or blank. Any number but 0 is true."""
        if (value := self._value(node)).text is not None:
            numbers = parse(value.text, "binary", dates=False)
            numbers = numbers.fillna(parse(value.text, "number", dates=False))
            self._require(
                numbers.isna() & value.text.notna(),
                f"takes {_as_written(node)!r} as yes or no, and it is neither",
                "Compare a label with text in quotes.",
            )
            value = _Value(numbers.to_numpy(dtype=float), value.undefined)
        truth = _applied(lambda numbers: numbers != 0, value)
        is_flag = self._is_flag(node)
        return replace(truth, numbers=np.nan_to_num(truth.numbers)) if is_flag else truth

    def _is_flag(self, node: ast.expr) -> bool:
        """Whether this is a column whose blanks mean no."""
        if not (isinstance(node, ast.Name) and self.inputs[node.id].yes_or_blank):
            return False
        self.flags.add(node.id)
        return True

    def _comparison(self, op: ast.cmpop, left: ast.expr, right: ast.expr) -> _Value:
        sides, compare = [self._value(left), self._value(right)], _COMPARISONS[type(op)]
        quoted = [text for text in (text_of(left), text_of(right)) if text is not None]
        is_equality = isinstance(op, ast.Eq | ast.NotEq)
        filled = [side for side in sides if not side.is_blank.all()]
        are_labels = quoted or (is_equality and all(side.text is not None for side in filled))
        has_words = self._has_words(left) or self._has_words(right)
        if are_labels and (has_words or not any(side.is_date for side in sides)):
            if is_equality:
                is_answer = any(text.lower() in TRUTH for text in quoted)
                pairs = zip((left, right), sides, strict=True)
                codes = self._codes([(s, is_answer and self._is_flag(n)) for n, s in pairs])
                return _applied(compare, *codes)
            if parse(pd.Series(quoted, dtype="str"), "time", dates=True).isna().any():
                raise PlanError(
                    f"derive.{self.name}: labels have no order. Use == or recode, or take the "
                    "quotes off a number."
                )
        # Rounding must not decide whether 0.3 − 0.1 reaches 0.2.
        return _applied(
            lambda a, b: compare(np.where(np.isclose(a, b, 1e-12, 1e-12), b, a), b),
            self._numbers(left),
            self._numbers(right),
        )

    def _has_words(self, node: ast.expr) -> bool:
        """Whether this is a column of labels that are not all numbers."""
        if not (isinstance(node, ast.Name) and self.inputs[node.id].kind == "label"):
            return False
        return bool(parse(self.inputs[node.id].text.dropna(), "number", dates=False).hasnans)

    def _codes(self, sides: Sequence[tuple[_Value, bool]]) -> list[_Value]:
        """Number the labels of both sides alike. With each comes whether its blanks mean no."""
        numbering: dict[str, int] = {}
        match_case = self.match_case and not any(is_flag for _, is_flag in sides)
        coded = []
        for value, is_flag in sides:
            text = labels(self._written(value))
            text = text.fillna("N") if is_flag else text
            codes = {
                label: numbering.setdefault(_key(str(as_label(label)), match_case), len(numbering))
                for label in text.dropna().unique()
            }
            coded.append(_Value(text.map(codes).to_numpy(dtype=float), value.undefined))
        return coded

    def _of_numbers(self, numbers: Floats | float) -> _Value:
        count = len(self.rows)
        return _Value(np.full(count, numbers, dtype=float), np.zeros(count, dtype=bool))

    def _of_text(self, text: "pd.Series[str]") -> _Value:
        return replace(self._of_numbers(np.nan), text=text)

    def _written(self, value: _Value) -> "pd.Series[str]":
        if value.text is not None:
            return value.text
        numbers = pd.Series(value.numbers, self.rows.index)
        return as_text(numbers, dates=value.is_date and self.dates)

    def _require(self, faulty: Any, cause: str, fix: str) -> None:
        if np.any(faulty):
            raise DataError(
                f"{self.source}, {name_rows(self.rows[np.asarray(faulty)])}: the derived column "
                f"{self.name!r} {cause}. {fix} Correct the value or the plan."
            )


def _applied(function: Callable[..., Any], *operands: _Value) -> _Value:
    """Arithmetic or a comparison, which is blank if an operand is."""
    result = np.asarray(function(*(operand.numbers for operand in operands)), dtype=float)
    is_missing = np.logical_or.reduce([operand.is_missing for operand in operands])
    undefined = np.logical_or.reduce([~np.isfinite(result), *(o.undefined for o in operands)])
    return _Value(np.where(is_missing | undefined, np.nan, result), undefined & ~is_missing)


def _joined(truths: Sequence[_Value], *, decisive: float) -> _Value:
    """`or` if 1 is `decisive`, and `and` if 0 is. One such value settles it, despite blanks."""
    is_decided = np.logical_or.reduce([truth.numbers == decisive for truth in truths])
    other = _applied(lambda first, *_: np.full(len(first), 1 - decisive), *truths)
    return _Value(np.where(is_decided, decisive, other.numbers), other.undefined & ~is_decided)


def _key(label: str, match_case: bool) -> str:
    return label if match_case else str(TRUTH.get(label.lower(), folded(label)))


def _as_written(node: ast.expr) -> str:
    return text_of(node) or ast.unparse(node)
