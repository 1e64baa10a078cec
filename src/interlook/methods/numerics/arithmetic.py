"""The arithmetic that a plan's equations and derivations may use, by its node in the syntax."""

import ast
import operator
from collections.abc import Callable
from typing import Any

ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
