"""Check a `derive` expression without running it. `snapshot.assembly.derivation` evaluates it."""

import ast
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated

from formulaic.utils.code import sanitize_variable_names
from pydantic import AfterValidator

from interlook.errors import suggestion

FUNCTIONS = ("I", "abs", "exp", "log", "log10", "log2", "sqrt")
# Each would make a participant's value depend on others', those after the cutoff among them.
_OF_A_WHOLE_COLUMN = ("C", "bs", "center", "cr", "poly", "scale")
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.BitAnd, ast.BitOr)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_LONGEST, _DEEPEST = 2000, 100


@dataclass(frozen=True)
class Expression:
    """`inputs` says of each column whether it is only ever compared with text."""

    tree: ast.expr
    inputs: dict[str, bool]

    @property
    def is_condition(self) -> bool:
        return any(isinstance(node, ast.Compare) for node in ast.walk(self.tree))

    @property
    def copies(self) -> str | None:
        return self.tree.id if isinstance(self.tree, ast.Name) else None


@lru_cache(maxsize=256)
def expression_of(text: str) -> Expression:
    """Raises ValueError for anything but columns, arithmetic, comparisons and a few functions."""
    aliases: dict[str, str] = {}
    try:
        if len(text) > _LONGEST:
            raise ValueError(f"it is longer than {_LONGEST} characters")
        tree = ast.parse(sanitize_variable_names(text, {}, aliases).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(
            "is not an expression such as 'AVAL - BASE' or 'score <= 3'. Compare with ==, and put "
            "a column name with a dot or space in `backticks`"
        ) from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = aliases.get(node.id, node.id)
    if not (uses := _uses(tree, 0)):
        raise ValueError("names no column")
    return Expression(tree, {name: (name, False) not in uses for name, _ in uses})


def is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _uses(node: ast.expr, depth: int) -> list[tuple[str, bool]]:
    if depth > _DEEPEST:
        raise ValueError("has too many parts; derive it in steps")
    match node:
        case ast.Name(id=name):
            return [(name, False)]
        case ast.Compare(left=ast.Name(id=name), ops=[op], comparators=[other]) if is_text(
            other
        ) and isinstance(op, _COMPARISONS):
            return [(name, True)]
    return [use for child in _children(node) for use in _uses(child, depth + 1)]


def _children(node: ast.expr) -> list[ast.expr]:
    match node:
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
            return []
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() | ast.Not(), operand=operand):
            return [operand]
        case ast.BoolOp(values=values):
            return values
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) if not all(
            map(_is_test, (node.left, node.right))
        ):
            raise ValueError("joins comparisons with & or |; write `and` or `or` instead")
        case ast.BinOp(op=op) if isinstance(op, _OPERATORS):
            return [node.left, node.right]
        case ast.Compare(ops=ops) if all(isinstance(op, _COMPARISONS) for op in ops):
            return [node.left, *node.comparators]
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
            return [argument]
        case ast.Call(func=ast.Name(id=name)) if name in _OF_A_WHOLE_COLUMN:
            raise ValueError(f"calls {name}(), which belongs in the model's formula; move it there")
        case ast.Call(func=function) if (name := ast.unparse(function)) not in FUNCTIONS:
            hint = suggestion(name.rpartition(".")[2], FUNCTIONS)
            raise ValueError(f"calls {name}(), but may call only {', '.join(FUNCTIONS)}.{hint}")
    raise ValueError(
        f"may not contain {ast.unparse(node)!r}. Use columns, numbers, + - * / **, comparisons "
        "such as sex == 'F', and the words and, or and not"
    )


def _is_test(node: ast.expr) -> bool:
    """Python reads a < 1 & b < 2 as a < (1 & b) < 2, so & and | must join bracketed comparisons."""
    is_joined = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)
    return is_joined or isinstance(node, ast.Compare | ast.BoolOp)


def _checked(text: str) -> str:
    expression_of(text)
    return text


Derivation = Annotated[str, AfterValidator(_checked)]
