"""Compute the columns that no file has: by `derive`, or from the schedule of visits."""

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
from interlook.methods.cohort import elapsed
from interlook.methods.numerics.arithmetic import ARITHMETIC
from interlook.methods.numerics.arrays import Floats
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.base import as_label
from interlook.schemas.plan.columns import Column
from interlook.schemas.plan.expression import Expression, expression_of
from interlook.schemas.plan.visits import SCHEDULED, Visits
from interlook.snapshot.assembly import visit_rows
from interlook.snapshot.assembly.column_sources import ColumnSources
from interlook.snapshot.assembly.recoding import recoded
from interlook.snapshot.assembly.working_table import WorkingTable
from interlook.snapshot.names import folded
from interlook.snapshot.values.parsing import TRUTH, ReadAs, as_text, labels, parse, with_gaps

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
class DerivationInput:
    """An input of a derivation, laid out for the rows of the table that derives from it."""

    kind: ReadAs
    text: "pd.Series[str]"
    values: "pd.Series[Any]"
    known_at: "pd.Series[float]"


@dataclass(frozen=True)
class Derivation:
    """A `derive` expression for the column `name`, evaluated row by row.

    A blank input gives a blank. `rows` are the numbers that the rows have in the file `source`.
    """

    source: str
    rows: "pd.Series[int]"
    name: str
    inputs: Mapping[str, DerivationInput]
    match_case: bool

    def evaluate(self, expression: Expression) -> "pd.Series[float]":
        is_blank = np.logical_or.reduce([column.values.isna() for column in self.inputs.values()])
        self._require(
            ~is_blank & self._undefined(expression.tree),
            "is undefined",
            "It may take the log of 0, or divide by 0.",
        )
        return pd.Series(self._value(expression.tree), self.rows.index).mask(is_blank)

    def _undefined(self, tree: ast.expr) -> Any:
        """Anywhere within it, since a comparison would hide that."""
        steps = (node for node in ast.walk(tree) if isinstance(node, ast.BinOp | ast.Call))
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
        column = self.inputs[name]
        if column.kind != "label":
            return column.values.to_numpy(dtype=float)
        numbers = parse(column.text, "number", dates=False)
        self._require(
            numbers.isna() & column.text.notna(),
            f"takes {name!r} as a number, and it is none",
            "Compare a label with text in quotes.",
        )
        return numbers.to_numpy(dtype=float)

    def _against_text(self, name: str, op: ast.cmpop, text: str) -> Any:
        column = self.inputs[name]
        if column.kind == "time":
            return _compared(op, self._numbers(name), Cutoff.parse(text).time)
        if not isinstance(op, ast.Eq | ast.NotEq):
            raise PlanError(
                f"derive.{self.name}: labels have no order. Use == or recode, or take the "
                "quotes off a number."
            )
        found = labels(column.text).map(self._key, na_action="ignore")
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


class DerivedColumns:
    """The columns that are computed from others. Each is made when it is first needed."""

    def __init__(self, sources: ColumnSources) -> None:
        self.sources, self.plan, self.tables = sources, sources.plan, sources.tables
        self.subjects, self._begun = sources.tables["subjects"], set[tuple[str, str]]()

    def make(self, role: str, name: str) -> bool:
        """Whether the column is there now. If an input is absent, a check reports that."""
        table, spec = self.tables[role], self.tables[role].spec
        # An outcome is known at its date, which may itself be derived from the outcome.
        if name in table.text or name not in table.columns or (role, name) in self._begun:
            return name in table.text
        self._begun.add((role, name))
        column = table.columns[name]
        if name in spec.derive:
            self._derive(role, column)
        elif isinstance(spec, Visits) and self.sources.is_made(role, name):
            self._from_the_schedule(table, spec, column)
        return name in table.text

    def _from_the_schedule(self, table: WorkingTable, spec: Visits, column: Column) -> None:
        needed = spec.visit if column.name == SCHEDULED else spec.date
        if not (
            self.make("visits", str(needed)) and self.plan.subjects.entry in self.subjects.text
        ):
            return
        if column.name == SCHEDULED:
            days = table.values[str(spec.visit)].map(spec.planned).astype(float)
            table.put(column, as_text(self._entry(table) + days, dates=table.cutoff.is_date))
            table.keep(table.text[SCHEDULED].notna() | ~table.ids.isin(self.subjects.all_ids))
            table.add_finding(
                "visits-without-dates",
                "the visits have no dates, so each counts from its scheduled time.",
            )
        else:
            table.put(column, visit_rows.visits_by_window(spec, self.since_entry(table, spec)))

    def _derive(self, role: str, column: Column) -> None:
        table, name = self.tables[role], column.name
        expression = expression_of(table.spec.derive[name])
        found = {needed: self._input(role, needed) for needed in expression.inputs}
        if len(inputs := {needed: values for needed, values in found.items() if values}) < len(
            found
        ):
            return
        if expression.copies:
            text = inputs[expression.copies].text
        else:
            derivation = Derivation(table.source, table.row, name, inputs, table.spec.match_case)
            dates = column.kind == "time" and table.cutoff.is_date
            text = as_text(derivation.evaluate(expression), dates=dates)
        if recoding := table.spec.recode.get(name):
            text = with_gaps(
                recoded(text.fillna(""), recoding, table.spec, None), list(filter(None, recoding))
            )
        table.labels.pop(name, None)
        table.put(column, text)
        times = pd.concat([values.known_at for values in inputs.values()], axis="columns")
        table.known_at[name] = times.max(axis="columns")

    def _input(self, role: str, name: str) -> DerivationInput | None:
        table = self.tables[role]
        home = role if name in table.columns else "subjects"
        if not self.make(home, name):
            return None
        supplier = self.tables[home]
        parts = supplier.text[name], supplier.values[name], self._known_at(home, name)
        text, values, times = (
            parts if supplier is table else (supplier.by_id(part, table.ids) for part in parts)
        )
        return DerivationInput(supplier.kinds[name], text, values, times)

    def _known_at(self, role: str, name: str) -> "pd.Series[float]":
        """NaN for what is known from entry."""
        table = self.tables[role]
        date = name if table.kinds[name] == "time" else table.columns[name].dated_by
        times = table.known_at.get(name, pd.Series(np.nan, table.cells.index))
        if date and self.make(role, date):
            times = pd.Series(np.fmax(times, table.values[date].fillna(np.inf)), times.index)
        return times

    def _entry(self, table: WorkingTable) -> "pd.Series[float]":
        entry = self.subjects.values.get(
            self.plan.subjects.entry, pd.Series(np.nan, self.subjects.cells.index)
        )
        return self.subjects.by_id(entry, table.ids)

    def since_entry(self, table: WorkingTable, spec: Visits) -> "pd.Series[float]":
        times, entry = (
            days.to_numpy(dtype=float)
            for days in (table.values[str(spec.date)], self._entry(table))
        )
        return pd.Series(elapsed(times, entry), table.cells.index)
