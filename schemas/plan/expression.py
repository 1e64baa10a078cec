"""Check a `derive` expression without running it. `snapshot.assembly.evaluation` evaluates it."""

import ast
import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Annotated, Literal

from pydantic import AfterValidator

from interlook.backticks import (
    QUOTED_NAME,
    TEXT,
    column_nodes,
    has_empty_backticks,
    parse_code,
    unquoted,
)
from interlook.errors import suggestion
from interlook.schemas.cutoff import EPOCH

MOST_DERIVED = 1000
_OF_A_NUMBER = ("I", "abs", "exp", "log", "log10", "log2", "sqrt")
_EXAMPLES = {
    "min": "min(progressed, died)",
    "max": "max(last_visit, died)",
    "coalesce": "coalesce(central, local)",
    "ifelse": "ifelse(died == 'Y', 6, mrs)",
    "missing": "missing(died)",
}
FUNCTIONS = (*_OF_A_NUMBER, *_EXAMPLES)
# Each would make a participant's value depend on others', those after the cutoff among them.
_OF_A_WHOLE_COLUMN = ("C", "bs", "center", "cr", "poly", "scale")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_LONGEST, _DEEPEST = 2000, 100
_YEAR = r"(?:19|20)[0-9]{2}"
_DATE = (
    rf"(?<![\w.])(?:(?P<year>{_YEAR})(?P<sign>[-/])(?P<month>[0-9]{{1,2}})(?P=sign)"
    rf"(?P<day>[0-9]{{1,2}})|(?P<unclear>[0-9]{{1,2}}[-/][0-9]{{1,2}}[-/]{_YEAR}))(?![\w.])"
)

# What an expression needs of a column, the most demanding first. A column that is `ordered` may
# become the result through min or max, and one that is `passed` in any other way. One that is
# `matched` is tested for being equal to another; of `any` other, only a yes or a blank is asked.
Use = Literal["date", "number", "ordered", "passed", "text", "matched", "any"]
_USES: tuple[Use, ...] = ("date", "number", "ordered", "passed", "text", "matched", "any")


class Day(ast.Constant):
    """A date that is written without quotes. Its value is the days since 1970."""


@dataclass(frozen=True)
class Expression:
    """`inputs` has each column's uses, the most demanding first.

    `dates` are those that stand in it without quotes; any `unclear_dates` among them are no day
    of the calendar, or could be read in two ways.
    """

    tree: ast.expr
    inputs: dict[str, tuple[Use, ...]]
    dates: tuple[str, ...]
    unclear_dates: tuple[str, ...]

    @property
    def is_condition(self) -> bool:
        """Whether it gives yes or no, and not a date."""
        return _gives_yes_or_no(self.tree)

    @property
    def copies(self) -> str | None:
        return self.tree.id if isinstance(self.tree, ast.Name) else None

    @property
    def is_offset(self) -> bool:
        """Whether it is a fixed time after a column, as in randomised + 84."""
        is_sum = isinstance(self.tree, ast.BinOp) and isinstance(self.tree.op, ast.Add | ast.Sub)
        return is_sum and len(self.inputs) == 1

    @property
    def chooses(self) -> bool:
        """Whether it calls a function that is made for blanks, such as coalesce."""
        return any(called(node) in _EXAMPLES for node in ast.walk(self.tree))


@lru_cache(maxsize=4 * MOST_DERIVED)
def expression_of(text: str) -> Expression:
    """Raises ValueError for anything but columns, arithmetic, comparisons and a few functions."""
    if len(text) > _LONGEST:
        raise ValueError(f"is longer than {_LONGEST} characters; derive it in steps")
    if has_empty_backticks(text):
        raise ValueError("has empty backticks; put a column's name between them")
    dates: dict[str, int | None] = {}

    def marked(found: re.Match[str]) -> str:
        if not (found["year"] or found["unclear"]):
            return found[0]
        dates[found[0]] = _days(found)
        return f"unquoted_date_({dates[found[0]] or 0})"

    try:
        tree = parse_code(re.sub(rf"{QUOTED_NAME}|{TEXT}|{_DATE}", marked, text))
        for node in column_nodes(tree):
            node.id = unquoted(node.id)
        tree = _Normalised().visit(tree)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(
            "is not an expression such as 'AVAL - BASE' or 'score <= 3'. Compare with ==, and put "
            "a column name with a dot or space in `backticks`"
        ) from None
    if not (uses := _uses(tree, "passed", 0)):
        raise ValueError("names no column")
    inputs = {name: tuple(use for use in _USES if (name, use) in uses) for name, _ in uses}
    unclear = tuple(written for written, days in dates.items() if days is None)
    return Expression(tree, inputs, tuple(dates), unclear)


def called(node: ast.AST) -> str | None:
    """The function's name, if the node is a call."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def text_of(node: ast.expr) -> str | None:
    """The text, if the node is one in quotes."""
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def _days(found: re.Match[str]) -> int | None:
    try:
        return (date(*(int(found[part] or 0) for part in ("year", "month", "day"))) - EPOCH).days
    except ValueError:
        return None


class _Normalised(ast.NodeTransformer):
    """One form for each meaning: & is `and`, | is `or`, and x == '' is missing(x)."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if called(node) == "unquoted_date_" and len(node.args) == 1:
            return Day(ast.literal_eval(node.args[0]))
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        # Python reads a < 1 & b < 2 as a < (1 & b) < 2, so & and | must join bracketed tests.
        if isinstance(node.op, ast.BitAnd | ast.BitOr) and all(
            map(_is_test, (node.left, node.right))
        ):
            word = ast.And() if isinstance(node.op, ast.BitAnd) else ast.Or()
            return ast.BoolOp(word, [node.left, node.right])
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        others = [side for side in (node.left, *node.comparators) if text_of(side) != ""]
        if len(node.ops) == len(others) == 1 and isinstance(node.ops[0], ast.Eq | ast.NotEq):
            is_blank = ast.Call(ast.Name("missing"), others, [])
            return is_blank if isinstance(node.ops[0], ast.Eq) else ast.UnaryOp(ast.Not(), is_blank)
        return node


def _is_test(node: ast.expr) -> bool:
    is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return is_negation or isinstance(node, ast.Compare | ast.BoolOp) or called(node) == "missing"


def _gives_yes_or_no(node: ast.expr) -> bool:
    if isinstance(node, ast.Call) and called(node) in ("ifelse", "coalesce", "min", "max"):
        values = node.args[1:] if called(node) == "ifelse" else node.args
        return any(
            _gives_yes_or_no(value) or (type(value) is ast.Constant and _is_answer(value.value))
            for value in values
        )
    parts = (part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr))
    return _is_test(node) or any(map(_gives_yes_or_no, parts))


def _is_answer(value: object) -> bool:
    return str(value).lower() in ("1", "y", "yes", "true")


def _uses(node: ast.expr, use: Use, depth: int) -> list[tuple[str, Use]]:
    """Each column under `node`, with its use, if the node's own value has this `use`."""
    if depth > _DEEPEST:
        raise ValueError("has too many parts; derive it in steps")
    if isinstance(node, ast.Name):
        return [(node.id, use)]
    return [found for part, its in _parts(node, use) for found in _uses(part, its, depth + 1)]


def _parts(node: ast.expr, use: Use) -> list[tuple[ast.expr, Use]]:
    match node:
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
            return []
        case ast.Constant(value=str()) if use != "number" or _is_date_or_blank(node):
            return []
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            return [(operand, "number")]
        case ast.UnaryOp(op=ast.Not(), operand=operand) if text_of(operand) is None:
            return [(operand, "any")]
        case ast.BoolOp(values=values) if all(text_of(value) is None for value in values):
            return [(value, "any") for value in values]
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
            raise ValueError("joins comparisons with & or |; write `and` or `or` instead")
        case ast.BinOp(op=op) if isinstance(op, _ARITHMETIC):
            return [(node.left, "number"), (node.right, "number")]
        case ast.Compare(ops=ops) if all(isinstance(op, _COMPARISONS) for op in ops):
            return [(side, _compared_as(node)) for side in (node.left, *node.comparators)]
        case ast.Call():
            return _arguments(node, use)
    raise ValueError(
        f"may not contain {ast.unparse(node)!r}. Use columns, numbers, + - * / **, comparisons "
        "such as sex == 'F', the words and, or and not, and ifelse(condition, yes, no)"
    )


def _is_date_or_blank(node: ast.expr) -> bool:
    return bool(re.fullmatch(r"(\d{4}-\d\d-\d\d)?", str(text_of(node))))


def _compared_as(node: ast.Compare) -> Use:
    sides = [node.left, *node.comparators]
    if any(isinstance(side, Day) for side in sides):
        return "date"
    if any(text_of(side) is not None for side in sides):
        return "text"
    is_equality = all(isinstance(op, ast.Eq | ast.NotEq) for op in node.ops)
    are_columns = all(isinstance(side, ast.Name) for side in sides)
    return "matched" if is_equality and are_columns else "number"


def _arguments(node: ast.Call, use: Use) -> list[tuple[ast.expr, Use]]:
    name = ast.unparse(node.func)
    if name in _OF_A_WHOLE_COLUMN:
        raise ValueError(f"calls {name}(), which belongs in the model's formula; move it there")
    if name not in FUNCTIONS:
        hint = suggestion(name.rpartition(".")[2], FUNCTIONS)
        raise ValueError(f"calls {name}(), but may call only {', '.join(FUNCTIONS)}.{hint}")
    match name, [] if node.keywords else node.args:
        case "min" | "max", [_, _, *_]:
            ordered: Use = "ordered" if use == "passed" else "date" if use == "date" else "number"
            return [(value, ordered) for value in node.args]
        case "coalesce", [_, _, *_]:
            return [(value, use) for value in node.args]
        case "ifelse", [condition, yes, no] if text_of(condition) is None:
            return [(condition, "any"), (yes, use), (no, use)]
        case "missing", [value]:
            return [(value, "any")]
        case _, [value] if name in _OF_A_NUMBER:
            return [(value, "number")]
    example = _EXAMPLES.get(name, f"{name}(dose)")
    raise ValueError(f"may not contain {ast.unparse(node)!r}. Write it as in {example}")


def _checked(text: str) -> str:
    expression_of(text)
    return text


Derivation = Annotated[str, AfterValidator(_checked)]
