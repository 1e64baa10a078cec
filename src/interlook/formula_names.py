"""Give formulaic a formula whose columns may have any names, and keep those names apart."""

import ast
import keyword
import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor, Term
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval
from formulaic.utils.variables import Variable

from interlook.backticks import (
    QUOTED_NAME,
    TEXT,
    column_nodes,
    parse_code,
    unquoted,
    with_underscores,
)

_TOKEN = rf"{TEXT}|(?P<name>{QUOTED_NAME}|(?<![\w.])[^\W\d]\w*(?![\w(]))|\w*[({{]|[)}}]"
_STAND_IN = r"column_[0-9]+_"


def with_stand_ins(formula: str) -> tuple[str, dict[str, str]]:
    """The formula with a plain word for each name that formulaic could misread; and those names."""
    stand_ins: dict[str, str] = {}
    brackets: list[bool] = []  # For each one that is open, whether it holds Python code.

    def replaced(found: re.Match[str]) -> str:
        written = found[0]
        if not found["name"]:
            if written[-1] in "({":
                brackets.append(written != "(")
            elif written in ")}":
                del brackets[-1:]
            return written
        if any(brackets):
            is_safe = _is_identifier(written) or written in ("and", "or", "not", "True", "False")
        else:
            is_safe = bool(re.fullmatch(r"[^\W\d][\w.]*", unquoted(written)))
        if is_safe and not re.search(_STAND_IN, written):
            return written
        return f" {stand_ins.setdefault(written, f'column_{len(stand_ins)}_')} "

    plain = re.sub(_TOKEN, replaced, formula)
    return plain, {alias: written for written, alias in stand_ins.items()}


def formula_of(formula: str) -> Any:
    """formulaic's `Formula`, with each column under its own name. It is a new one at each call."""
    plain, written = with_stand_ins(formula)
    parsed = Formula(plain)
    if not isinstance(parsed, SimpleFormula):
        return parsed

    def restored(factor: Factor) -> Factor:
        code = re.sub(rf"{TEXT}|\b{_STAND_IN}\b", lambda at: written.get(at[0], at[0]), factor.expr)
        is_column = factor.eval_method is Factor.EvalMethod.LOOKUP
        name = unquoted(code) if is_column and factor.expr in written else factor.expr
        return Factor(name if is_column else code, eval_method=factor.eval_method)

    terms = [[restored(factor) for factor in term.factors] for term in parsed]
    others = (f for term in terms for f in term if f.eval_method is not Factor.EvalMethod.LOOKUP)
    taken = {"Intercept", "1", *(factor.expr for factor in others)}
    taken |= {":".join(factor.expr for factor in term) for term in terms if term[1:]}

    def apart(factor: Factor) -> Factor:
        """A column that is called log(x) keeps its backticks beside the log of x."""
        if factor.eval_method is Factor.EvalMethod.LOOKUP and factor.expr in taken:
            return Factor(f"`{factor.expr}`", eval_method=Factor.EvalMethod.PYTHON)
        return factor

    return SimpleFormula([Term(map(apart, term)) for term in terms])


def column_of(factor: Factor) -> str | None:
    """The column that a factor is, by itself or in C(); None for any other function."""
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return str(factor.expr)
    found = re.fullmatch(rf"C\(({QUOTED_NAME}|\w+)\)|({QUOTED_NAME})", factor.expr)
    return unquoted(found[1] or found[2]) if found else None


def model_matrix(spec: ModelSpec, frame: pd.DataFrame, functions: Mapping[str, Any]) -> Any:
    """formulaic's model matrix for the `spec` of a `formula_of`."""
    terms: Any = spec.formula
    factors = (factor for term in terms for factor in term.factors)
    codes = tuple(f.expr for f in factors if f.eval_method is Factor.EvalMethod.PYTHON)
    materializer = _Materializer(frame, context=functions)
    materializer.codes = codes
    return materializer.get_model_matrix(spec)


class _Materializer(PandasMaterializer):  # type: ignore[misc]
    """Evaluates a function's code with each column under an identifier that is its alone."""

    INTERFACE_EXPLICIT_OVERRIDES = False
    codes: tuple[str, ...] = ()  # Those of all the formula's factors.

    def _evaluate(self, expr: str, metadata: Any, spec: ModelSpec) -> tuple[Any, set[Variable]]:
        code, columns = _runnable((expr, *self.codes))
        known = {**TRANSFORMS, **self.context}
        known |= {alias: self.data[name] for alias, name in columns.items()}
        value = stateful_eval(code, known, {code: metadata}, spec.transform_state, spec)
        return value, {Variable(name, roles=["value"], source="data") for name in columns.values()}


@lru_cache(maxsize=1024)
def _runnable(codes: tuple[str, ...]) -> tuple[str, dict[str, str]]:
    """The first of a formula's `codes` as Python, and the column that each identifier is."""
    trees = [parse_code(code) for code in codes]
    aliases = _identifiers(unquoted(node.id) for tree in trees for node in column_nodes(tree))
    calls = (node for node in ast.walk(trees[0]) if isinstance(node, ast.Call))
    functions, columns = {ast.unparse(call.func) for call in calls}, {}
    for node in column_nodes(trees[0]):
        name = unquoted(node.id)
        node.id = f"{name}_column_" if aliases[name] in functions else aliases[name]
        columns[node.id] = name
    return ast.unparse(trees[0]), columns


def _identifiers(names: Iterable[str]) -> dict[str, str]:
    """formulaic's own where that will do, since a look files its frozen knots under them."""
    usual = {name: with_underscores(name) for name in names}
    shared = list(usual.values())
    return {
        name: alias
        if _is_identifier(alias) and (alias == name or shared.count(alias) == 1)
        else f"column_{name.encode().hex()}_"
        for name, alias in usual.items()
    }


def _is_identifier(word: str) -> bool:
    """Whether Python takes it as a name, and leaves its spelling alone."""
    is_name = word.isidentifier() and not keyword.iskeyword(word)
    return is_name and unicodedata.is_normalized("NFKC", word)
