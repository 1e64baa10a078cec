"""Which way a formula's left side, or an equation of the hypothesis, runs. A plan alone tells."""

import ast
import re
import warnings
from functools import lru_cache

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import FormulaicError
from numpy.typing import ArrayLike

from interlook.formula_names import formula_of, model_matrix
from interlook.schemas.plan.formula import terms_of

_POSITIVE = np.geomspace(1e-4, 1e6, 201)
# Outcomes to try before there are data. Most are positive, and 1/y or y² has a direction only then.
TRIAL_OUTCOMES = (_POSITIVE, np.r_[-_POSITIVE, 0, _POSITIVE])
_EITHER = frozenset({1, -1})


def response_direction(response: str, column: str, outcomes: ArrayLike) -> int:
    """1 if a checked left side rises with its `column` over these values, −1 if it falls, else 0.

    Values at which it is undefined are passed over.
    """
    values = rising = np.unique(np.asarray(outcomes, dtype=float))
    if response != column:
        try:
            with warnings.catch_warnings(action="ignore"):
                spec = ModelSpec(formula_of(response), na_action="ignore", output="numpy")
                functions = {"sqrt": np.sqrt, "abs": np.abs}
                values = model_matrix(spec, pd.DataFrame({column: rising}), functions)[:, 1]
        except (FormulaicError, ValueError, IndexError):
            return 0
    steps = np.diff(values[np.isfinite(values)])
    return int((steps >= 0).all()) - int((steps <= 0).all())


@lru_cache(maxsize=256)
def is_reversed(equation: str, predictors: str) -> bool:
    """Whether an equation's left side less its right plainly falls with each coefficient in it."""
    factors = {factor.expr for term in terms_of(predictors) for factor in term.factors}
    names = sorted((name.replace("`", "") for name in factors), key=len, reverse=True)
    one = rf"(?:{'|'.join(map(re.escape, names))})(?:\[[^\]]*\])?"
    coded = re.sub(rf"(?<![\w.]){one}(?::{one})*(?![\w(])", "b", equation.replace("`", ""))
    left, _, right = coded.replace("==", "=").partition("=")
    try:
        return _slopes(ast.parse(f"({left}) - ({right or 0})", mode="eval").body) == {-1}
    except (SyntaxError, ValueError, RecursionError):  # A look says what is wrong with it.
        return False


def _slopes(node: ast.expr) -> frozenset[int]:
    """The signs that an expression's slopes in its coefficients can have; none for a constant."""
    if not any(isinstance(part, ast.Name) and part.id == "b" for part in ast.walk(node)):
        return frozenset()
    match node:
        case ast.Name():
            return frozenset({1})
        case ast.UnaryOp(op=ast.UAdd(), operand=inner) | ast.Call(args=[inner]):
            return _slopes(inner)  # exp, log and sqrt all rise.
        case ast.UnaryOp(op=ast.USub(), operand=inner):
            return _times(-1, inner)
        case ast.BinOp(op=ast.Add() | ast.Sub() as op, left=left, right=right):
            return _slopes(left) | _times(1 if isinstance(op, ast.Add) else -1, right)
        case ast.BinOp(op=ast.Mult(), left=number, right=inner) if not _slopes(number):
            return _times(np.sign(ast.literal_eval(number)), inner)
        case ast.BinOp(op=ast.Mult() | ast.Div(), left=inner, right=number) if not _slopes(number):
            return _times(np.sign(ast.literal_eval(number)), inner)
    return _EITHER


def _times(sign: int, node: ast.expr) -> frozenset[int]:
    return frozenset(sign * slope for slope in _slopes(node))
