"""Evaluate a `derive` expression, row by row. A blank input gives a blank."""

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import DataError, PlanError, name_rows
from interlook.methods.numerics.arithmetic import ARITHMETIC
from interlook.methods.numerics.arrays import Floats
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.base import as_label
from interlook.schemas.plan.expression import Expression
from interlook.snapshot.names import folded
from interlook.snapshot.values.parsing import TRUTH, ReadAs, labels, parse

_OPERATORS: dict[type, Callable[..., Any]] = {
    **ARITHMETIC,
    ast.Not: np.logical_not,
    **dict.fromkeys((ast.And, ast.BitAnd), np.logical_and),
    **dict.fromkeys((ast.Or, ast.BitOr), np.logical_or),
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


@dataclass(frozen=True)
class Input:
    """A column, for the rows of the table that derives from it."""

    kind: ReadAs
    text: "pd.Series[str]"
    values: "pd.Series[Any]"
    known_at: "pd.Series[float]"


@dataclass(frozen=True)
class Derivation:
    """The column `name` of the table in `source`, whose own numbers for its rows are `rows`."""

    source: str
    rows: "pd.Series[int]"
    name: str
    inputs: Mapping[str, Input]
    match_case: bool

    def evaluate(self, expression: Expression) -> "pd.Series[float]":
        is_blank = np.logical_or.reduce([each.values.isna() for each in self.inputs.values()])
        self._require(
            ~is_blank & self._undefined(expression.tree),
            "is undefined",
            "It may take the log of 0, or divide by 0.",
        )
        return pd.Series(self._value(expression.tree), self.rows.index).mask(is_blank)

    def _undefined(self, tree: ast.expr) -> Any:
        """Anywhere within it, since a comparison would hide that."""
        steps = (x for x in ast.walk(tree) if isinstance(x, ast.BinOp | ast.Call))
        return np.logical_or.reduce([~np.isfinite(self._value(step)) for step in steps])

    def _value(self, node: ast.expr) -> Floats:
        with np.errstate(all="ignore"):
            return np.full(len(self.rows), self._computed(node), dtype=float)

    def _computed(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name):
                return self._numbers(name)
            case ast.UnaryOp(op=op, operand=operand):
                return _OPERATORS[type(op)](self._value(operand))
            case ast.BinOp(op=op, left=left, right=right):
                return _OPERATORS[type(op)](self._value(left), self._value(right))
            case ast.BoolOp(op=op, values=values):
                return reduce(_OPERATORS[type(op)], map(self._value, values))
            case ast.Call(func=ast.Name(id=name), args=[argument]):
                return _FUNCTIONS[name](self._value(argument))
            case ast.Compare(
                left=ast.Name(id=name), ops=[op], comparators=[ast.Constant(value=str() as text)]
            ):
                return self._against_text(name, op, text)
        assert isinstance(node, ast.Compare)
        sides = pairwise(map(self._value, [node.left, *node.comparators]))
        return np.logical_and.reduce(
            [_compared(op, *two) for op, two in zip(node.ops, sides, strict=True)]
        )

    def _numbers(self, name: str) -> Floats:
        each = self.inputs[name]
        if each.kind != "label":
            return each.values.to_numpy(dtype=float)
        numbers = parse(each.text, "number", dates=False)
        self._require(
            numbers.isna() & each.text.notna(),
            f"takes {name!r} as a number, and it is none",
            "Compare a label with text in quotes.",
        )
        return numbers.to_numpy(dtype=float)

    def _against_text(self, name: str, op: ast.cmpop, text: str) -> Any:
        each = self.inputs[name]
        if each.kind == "time":
            return _compared(op, self._numbers(name), Cutoff.parse(text).time)
        if not isinstance(op, ast.Eq | ast.NotEq):
            raise PlanError(
                f"derive.{self.name}: labels have no order. Use == or recode, or take the "
                "quotes off a number."
            )
        found = labels(each.text).map(self._key, na_action="ignore")
        return _OPERATORS[type(op)](found, self._key(str(as_label(text)))).to_numpy(dtype=bool)

    def _key(self, label: str) -> str:
        return label if self.match_case else str(TRUTH.get(label.lower(), folded(label)))

    def _require(self, faulty: Any, cause: str, fix: str) -> None:
        if np.any(faulty):
            raise DataError(
                f"{self.source}, {name_rows(self.rows[np.asarray(faulty)])}: the derived column "
                f"{self.name!r} {cause}. {fix} Correct the value or the plan."
            )


def _compared(op: ast.cmpop, left: Any, right: Any) -> Any:
    """Rounding must not decide whether 0.3 − 0.1 reaches 0.2."""
    return _OPERATORS[type(op)](np.where(np.isclose(left, right, 1e-12, 1e-12), right, left), right)
