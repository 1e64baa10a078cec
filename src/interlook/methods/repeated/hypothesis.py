"""The tested quantities h(β) − γ, their derivatives, and the Wald statistic."""

import ast
import cmath
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from interlook.errors import DataError, PlanError, suggestion
from interlook.methods.numerics.arithmetic import ARITHMETIC
from interlook.methods.numerics.arrays import Floats
from interlook.methods.numerics.least_squares import independent_columns

_FUNCTIONS = {"exp": cmath.exp, "log": cmath.log, "sqrt": cmath.sqrt}
_STEP = 1e-30


@dataclass(frozen=True)
class Equalities:
    """q independent equations; each is a tree over coefficients `_0`, `_1`, … that is 0 if true."""

    labels: tuple[str, ...]
    equations: tuple[ast.expr, ...]

    @classmethod
    def that_zero(cls, tested: Sequence[str], names: Sequence[str]) -> "Equalities":
        return cls(tuple(tested), tuple(ast.Name(f"_{names.index(name)}") for name in tested))

    @classmethod
    def parse(cls, equations: Sequence[str], names: Sequence[str]) -> "Equalities":
        """Equations that follow from the others are dropped, so q is the rank."""
        every = cls(tuple(equations), tuple(_tree(text, names) for text in equations))
        # Rank at points of no special kind, so that df cannot depend on the data.
        point, other = np.random.default_rng(0).uniform(0.5, 1.5, (2, len(names)))
        values, jacobian = every._complex_step(point)
        kept = independent_columns(jacobian.T)
        is_linear = np.allclose(jacobian, every._complex_step(other)[1])
        if not kept or (is_linear and independent_columns(np.c_[jacobian, values].T) != kept):
            raise PlanError(
                "analysis.hypothesis: the equations contradict each other, or say nothing of the "
                "coefficients. Correct them."
            )
        return cls(tuple(equations[i] for i in kept), tuple(every.equations[i] for i in kept))

    @property
    def involved(self) -> list[int]:
        nodes = (node for equation in self.equations for node in ast.walk(equation))
        named = (node.id for node in nodes if isinstance(node, ast.Name))
        return sorted({int(name[1:]) for name in named if name not in _FUNCTIONS})

    def at(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The quantities (q,) and their Jacobian (q, p)."""
        try:
            real = not any(_value(tree, coefficients + 0j).imag for tree in self.equations)
            values, jacobian = self._complex_step(coefficients)
        except (ArithmeticError, ValueError):
            real = False
        if not real or not np.isfinite(jacobian).all():
            raise DataError(
                "analysis.hypothesis is undefined at the estimates, as with the log of a negative "
                "number or a division by 0. Write the equations in a form that is always defined."
            )
        return values, jacobian

    def at_no_effect(self, size: int) -> Floats | None:
        """The quantities where all `size` coefficients are 0; None if they are undefined there."""
        try:
            return self.at(np.zeros(size))[0]
        except DataError:
            return None

    def without(self, labels: Sequence[str]) -> "Equalities":
        pairs = [
            pair for pair in zip(self.labels, self.equations, strict=True) if pair[0] not in labels
        ]
        return Equalities(*zip(*pairs, strict=True))

    def _complex_step(self, point: Floats) -> tuple[Floats, Floats]:
        """An imaginary step gives derivatives exact to rounding."""
        jacobian = np.zeros((len(self.equations), len(point)))
        for column in self.involved:
            stepped = point + 1j * _STEP * (np.arange(len(point)) == column)
            jacobian[:, column] = [_value(tree, stepped).imag / _STEP for tree in self.equations]
        return np.array([_value(tree, point + 0j).real for tree in self.equations]), jacobian


@dataclass(frozen=True)
class LinearContrasts:
    """q quantities that are the rows of a `matrix` (q, p) times the coefficients."""

    labels: tuple[str, ...]
    matrix: Floats

    def at(self, coefficients: Floats) -> tuple[Floats, Floats]:
        return self.matrix @ coefficients, self.matrix

    def at_no_effect(self, size: int) -> Floats:
        return np.zeros(len(self.labels))


def _value(node: ast.expr, point: Any) -> complex:
    match node:
        case ast.Constant(value=int() | float() as number):
            return complex(number)
        case ast.Name(id=name):
            return complex(point[int(name[1:])])
        case ast.UnaryOp(op=op, operand=operand) if type(op) in ARITHMETIC:
            return ARITHMETIC[type(op)](_value(operand, point))
        case ast.BinOp(op=op, left=left, right=right) if type(op) in ARITHMETIC:
            return ARITHMETIC[type(op)](_value(left, point), _value(right, point))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
            return _FUNCTIONS[name](_value(argument, point))
    raise ValueError(ast.unparse(node))


def _tree(equation: str, names: Sequence[str]) -> ast.expr:
    """Names are matched as text, the longest first, so they need no quoting."""
    plain = [_plain(name) for name in names]
    known = "|".join(map(re.escape, sorted(plain, key=len, reverse=True)))
    pattern = rf"(?<![\w:.\[])(?:{known})(?![\w:\[(])"
    coded = re.sub(pattern, lambda found: f"_{plain.index(found[0])}", _plain(equation))
    left, _, right = coded.replace("==", "=").replace("^", "**").partition("=")
    try:
        tree = ast.parse(f"({left}) - ({right or 0})", mode="eval").body
        used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        if used - set(_FUNCTIONS) <= {f"_{i}" for i in range(len(names))}:
            _value(tree, np.random.default_rng(0).uniform(0.5, 1.5, len(names)))
            return tree
    except (SyntaxError, ValueError, ArithmeticError, RecursionError):
        pass
    hint = suggestion(equation.partition("=")[0].strip(), names)
    raise PlanError(
        f"analysis.hypothesis: cannot read {equation!r}.{hint} Use numbers, + - * / **, exp, log, "
        f"sqrt, one = and the coefficients that these data have: {', '.join(names)}."
    )


def _plain(text: str) -> str:
    return text.replace("`", "").replace(".0]", "]")
