"""Find the derived values that are lost because a blank which means "no" is taken as unknown.

`reason == 'Death' or mrs >= 4` is blank for a participant with a good score and no reason for
leaving, while a poor score counts. A score that is still awaited is rightly unknown, however.
"""

import ast
import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import cast

import pandas as pd

from interlook.backticks import as_in_a_plan, column_nodes
from interlook.methods.numerics.arrays import Flags
from interlook.schemas.plan.conduct import OF_DEATH
from interlook.schemas.plan.expression import Day, called, text_of
from interlook.snapshot.assembly.evaluation import Evaluation
from interlook.snapshot.values.parsing import as_text, parse

LOST_VALUES = "derived-values-lost"
# Among fewer rows than this, it may be chance that most are blank.
_ENOUGH_ROWS = 10


@dataclass(frozen=True)
class Fix:
    """In the derivation of `name`, the `new` condition takes a blank in the `inputs` as no."""

    name: str
    old: str
    new: str
    inputs: tuple[str, ...]


@dataclass(frozen=True)
class Mended:
    """A derived column's `text` as it would be after these `fixes`, of its own or of its inputs."""

    text: "pd.Series[str]"
    fixes: tuple[Fix, ...]


def mended(
    evaluation: Evaluation,
    entry: "pd.Series[float]",
    derived: Mapping[str, Mended | None],
    reason_for_leaving: str | None,
    *,
    is_time: bool,
) -> Mended | None:
    """The column if such blanks meant no; None if it has no input with any.

    `entry` is blank in the rows of those who entered after the cutoff. `derived` has the inputs
    that are derived themselves. The `reason_for_leaving` is blank for all who stay.
    """
    tree, inputs, fixes = deepcopy(evaluation.expression.tree), dict(evaluation.inputs), list[Fix]()
    for name, earlier in derived.items():
        if earlier:
            values = parse(earlier.text, inputs[name].kind, dates=evaluation.dates)
            inputs[name] = replace(inputs[name], text=earlier.text, values=values)
            fixes += earlier.fixes
    for condition in list(_conditions(tree)):
        suspects = tuple(
            name
            for name in dict.fromkeys(node.id for node in column_nodes(condition))
            if name not in derived
            and _has_blanks(evaluation, name, entry)
            and (name == reason_for_leaving or _may_mean_no(evaluation, condition, name, entry))
        )
        if suspects:
            new = _blank_as_no(condition)
            fixes.append(Fix(evaluation.name, _written(condition), _written(new), suspects))
            tree = cast("ast.expr", _Replaced(condition, new).visit(tree))
    if not fixes:
        return None
    again = replace(evaluation, expression=replace(evaluation.expression, tree=tree), inputs=inputs)
    return Mended(again.text(is_time=is_time, strict=False), tuple(dict.fromkeys(fixes)))


def _conditions(node: ast.AST, *, is_condition: bool = False) -> Iterator[ast.expr]:
    """The comparisons and the yes/no columns, but for those whose blanks are provided for."""
    if isinstance(node, ast.Compare) or (is_condition and isinstance(node, ast.Name)):
        assert isinstance(node, ast.expr)
        yield node
    elif isinstance(node, ast.Call):
        if called(node) == "ifelse":
            yield from _conditions(node.args[0], is_condition=True)
        skipped = {"ifelse": 1, "missing": 1, "coalesce": len(node.args) - 1}
        for argument in node.args[skipped.get(str(called(node)), 0) :]:
            yield from _conditions(argument)
    else:
        is_logical = isinstance(getattr(node, "op", None), ast.And | ast.Or | ast.Not)
        for part in ast.iter_child_nodes(node):
            yield from _conditions(part, is_condition=is_logical)


def _has_blanks(evaluation: Evaluation, name: str, entry: "pd.Series[float]") -> bool:
    """A flag's blanks already count as no."""
    column = evaluation.inputs[name]
    return not column.yes_or_blank and column.text[entry.notna()].hasnans


def _may_mean_no(
    evaluation: Evaluation, condition: ast.expr, name: str, entry: "pd.Series[float]"
) -> bool:
    """Whether the column records what happens only to some, such as a death or a leaving."""
    quoted = (text_of(node) for node in ast.walk(condition) if isinstance(node, ast.Constant))
    if any(re.search(OF_DEATH, text or "") for text in quoted):
        return True
    column = evaluation.inputs[name]
    is_lone_measurement = column.kind == "number" and len(evaluation.inputs) == 1
    return not is_lone_measurement and _is_mostly_blank(column.text.notna().to_numpy(), entry)


def _is_mostly_blank(is_filled: Flags, entry: "pd.Series[float]") -> bool:
    """Among those who have been followed long enough, as someone who entered later has a value.

    The median of such entries is taken, since a few may have had their assessment early.
    """
    long_enough = is_filled[entry <= entry[is_filled].median()]
    return bool(len(long_enough) >= _ENOUGH_ROWS and long_enough.mean() < 0.5)


def _blank_as_no(condition: ast.expr) -> ast.expr:
    is_unequal = isinstance(condition, ast.Compare) and isinstance(condition.ops[0], ast.NotEq)
    return ast.Call(ast.Name("coalesce"), [condition, ast.Constant(int(is_unequal))], [])


@dataclass
class _Replaced(ast.NodeTransformer):
    old: ast.expr
    new: ast.expr

    def visit(self, node: ast.AST) -> ast.AST:
        return self.new if node is self.old else self.generic_visit(node)


def _written(node: ast.expr) -> str:
    return ast.unparse(_Spelled().visit(deepcopy(node)))


class _Spelled(ast.NodeTransformer):
    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, Day):
            return ast.Name(as_text(pd.Series([node.value], dtype=float), dates=True).iloc[0])
        if isinstance(node, ast.Name):
            return ast.Name(as_in_a_plan(node.id))
        return self.generic_visit(node)
