"""Check a formula without running it. formulaic evaluates Python, and a plan is only data."""

import ast
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Annotated

from formulaic import SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term
from pydantic import AfterValidator

from interlook.backticks import has_empty_backticks, parse_code, unquoted
from interlook.errors import suggestion
from interlook.formula_names import formula_of, with_stand_ins

FUNCTIONS = (
    "C",
    "I",
    "abs",
    "bs",
    "center",
    "cr",
    "exp",
    "log",
    "log10",
    "log2",
    "poly",
    "scale",
    "sqrt",
)
_KEYWORDS = ("degree", "df", "knots")
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_HIGHEST_POWER = 20
_LONGEST = 2000
_MOST_TERMS = 2000
_ROLES = ("category", "plain", "transformed")


@dataclass(frozen=True)
class Variables:
    """Each column that a formula reads, and its use.

    That is 'category' if only ever in C(), 'transformed' if in another function, or 'plain'.
    """

    roles: dict[str, str]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.roles)


@lru_cache(maxsize=256)
def variables_of(formula: str) -> Variables:
    """Raises ValueError for anything but columns, arithmetic and the listed functions."""
    uses: list[tuple[str, str]] = []
    for factor in (factor for term in terms_of(formula) for factor in term.factors):
        if factor.eval_method is Factor.EvalMethod.LOOKUP:
            uses.append((factor.expr, "plain"))
        elif factor.eval_method is Factor.EvalMethod.PYTHON:
            code = parse_code(factor.expr)
            is_quoted = isinstance(code, ast.Name) and code.id.startswith("`")
            uses += [(unquoted(name), "plain" if is_quoted else role) for name, role in _uses(code)]
    if not uses:
        raise ValueError("names no column")
    strongest = dict(sorted(uses, key=lambda use: _ROLES.index(use[1])))
    return Variables({name: strongest[name] for name, _ in uses})


def terms_of(formula: str) -> list[Term]:
    """Its terms, other than the intercept."""
    if len(formula) > _LONGEST:
        raise ValueError(f"is longer than {_LONGEST} characters; derive the terms as columns")
    if has_empty_backticks(formula):
        raise ValueError("has empty backticks; put a column's name between them")
    try:
        plain = with_stand_ins(formula)[0]
        is_small = _most_terms(DefaultFormulaParser().get_ast(plain)) <= _MOST_TERMS
        parsed = formula_of(formula) if is_small else None
    except (FormulaicError, SyntaxError, ValueError, IndexError, RecursionError) as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(f"is not a formula such as 'age + log(dose)': {cause}") from None
    if parsed is None:
        raise ValueError(f"multiplies out to more than {_MOST_TERMS} terms; use fewer")
    if not isinstance(parsed, SimpleFormula):
        raise ValueError("must list terms only, without '~' or '|'")
    return [term for term in parsed if str(term) != "1"]


def _most_terms(node: object) -> int:
    """A bound on the products that formulaic would write out, which can take for ever."""
    if not isinstance(node, ASTNode):
        return 1
    parts = list(node.args)
    counts = [_most_terms(part) for part in parts]
    match node.operator.symbol:
        case "*":
            count = sum(counts) + prod(counts)
        case ":":
            count = prod(counts)
        case "**" | "^":
            power = str(parts[-1])
            count = max(counts[0], 2) ** min(int(power) if power.isdecimal() else 99, 99)
        case _:
            count = sum(counts)
    return min(count, _MOST_TERMS + 1)


def _uses(node: ast.expr) -> list[tuple[str, str]]:
    """Each column under `node`, with its use."""
    match node:
        case ast.Name(id=name):
            return [(name, "transformed")]
        case ast.Call(func=ast.Name(id="C"), args=[ast.Name(id=name)], keywords=[]):
            return [(name, "category")]
        case _:
            return [use for child in _children(node) for use in _uses(child)]


def _children(node: ast.expr) -> list[ast.expr]:
    match node:
        case ast.Constant(value=int() | float()):
            return []
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            return [operand]
        case ast.BinOp(op=op) if isinstance(op, _ARITHMETIC):
            return [node.left, node.right]
        case ast.BinOp(op=ast.Pow()) if _uses(node.left) and _is_small_number(node.right):
            return [node.left]
        case ast.Compare(ops=[op], comparators=[other]) if isinstance(op, _COMPARISONS):
            return [node.left] if _is_plain_text(other) else [node.left, other]
        case ast.Call(func=ast.Name(id=name), args=[first, *rest]) if name in FUNCTIONS:
            if all(map(_is_small_number, rest)) and all(map(_is_option, node.keywords)):
                return [first]
        case ast.Call(func=function) if ast.unparse(function) not in FUNCTIONS:
            if (name := ast.unparse(function)) == "offset":
                raise ValueError("calls offset(); give the offset as a key of its own instead")
            raise ValueError(
                f"calls {name}(), but a formula may call only {', '.join(FUNCTIONS)}."
                + suggestion(name.rpartition(".")[2], FUNCTIONS)
            )
    raise ValueError(
        f"may not contain {ast.unparse(node)!r}. Use columns, numbers, + - * /, comparisons and "
        f"powers up to {_HIGHEST_POWER}; put a column name with a dot or space in `backticks`"
    )


def _is_number(node: ast.expr, most: float = float("inf")) -> bool:
    match node:
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _is_number(operand, most)
        case ast.Constant(value=int() | float() as value):
            return value <= most
    return False


def _is_small_number(node: ast.expr) -> bool:
    return _is_number(node, _HIGHEST_POWER)


def _is_option(keyword: ast.keyword) -> bool:
    if keyword.arg == "knots" and isinstance(keyword.value, ast.List):
        return all(map(_is_number, keyword.value.elts))
    return keyword.arg in _KEYWORDS and _is_small_number(keyword.value)


def _is_plain_text(node: ast.expr) -> bool:
    # formulaic pastes a call's text into Python code, where these could end a string early.
    match node:
        case ast.Constant(value=str() as text):
            return text.isprintable() and not set(text) & set("\"'\\`")
    return False


def checked_terms(formula: str) -> str:
    variables_of(formula)
    return formula


Terms = Annotated[str, AfterValidator(checked_terms)]
