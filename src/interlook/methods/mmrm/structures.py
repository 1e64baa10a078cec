"""The covariance of the visits, from its parameters. Lags are places in the schedule."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from interlook.methods.numerics.arrays import Floats, Integers


class Structure(Protocol):
    def start(self, variances: Floats) -> Floats:
        """(k,) for visits that have about these variances (T,), and no correlation."""

    def matrix(self, parameters: Floats) -> Floats:
        """(T, T)."""

    def slopes(self, parameters: Floats) -> Floats:
        """(k, T, T) the matrix's derivatives."""

    def bend(self, parameters: Floats, gradient: Floats) -> Floats | float:
        """(k, k) its second derivatives, summed with the weights `gradient` (T, T)."""


@dataclass(frozen=True)
class _Linear:
    basis: Floats

    @classmethod
    def of(cls, kinds: Integers) -> "_Linear":
        """Cells (T, T) of one kind share a parameter."""
        return cls((kinds == np.unique(kinds)[:, None, None]).astype(float))

    def start(self, variances: Floats) -> Floats:
        return np.einsum("kjj,j->k", self.basis, variances) / self.basis.sum(axis=(1, 2))

    def matrix(self, parameters: Floats) -> Floats:
        return np.einsum("k,kjl->jl", parameters, self.basis)

    def slopes(self, parameters: Floats) -> Floats:
        return self.basis

    def bend(self, parameters: Floats, gradient: Floats) -> float:
        return 0.0


@dataclass(frozen=True)
class _Autoregressive:
    """A variance, and the correlation of neighbours."""

    lags: Integers

    def start(self, variances: Floats) -> Floats:
        return np.array([variances.mean(), 0.3])

    def matrix(self, parameters: Floats) -> Floats:
        return parameters[0] * parameters[1] ** self.lags

    def slopes(self, parameters: Floats) -> Floats:
        return np.array([parameters[1] ** self.lags, parameters[0] * self._steepness(parameters)])

    def bend(self, parameters: Floats, gradient: Floats) -> Floats:
        (variance, rho), lags = parameters, self.lags
        mixed = (gradient * self._steepness(parameters)).sum()
        own = variance * (gradient * lags * (lags - 1) * rho ** np.maximum(lags - 2, 0)).sum()
        return np.array([[0.0, mixed], [mixed, own]])

    def _steepness(self, parameters: Floats) -> Floats:
        return self.lags * parameters[1] ** np.maximum(self.lags - 1, 0)


def _lags(positions: Integers) -> Integers:
    return np.abs(np.subtract.outer(positions, positions))


def _pairs(positions: Integers) -> Integers:
    return np.add.outer(positions, positions) * (positions.max() + 1) + _lags(positions)


# Each takes the visits' positions (T,).
STRUCTURES: dict[str, Callable[[Integers], Structure]] = {
    "unstructured": lambda positions: _Linear.of(_pairs(positions)),
    "toeplitz": lambda positions: _Linear.of(_lags(positions)),
    "ar1": lambda positions: _Autoregressive(_lags(positions)),
    "compound-symmetry": lambda positions: _Linear.of(np.sign(_lags(positions))),
}
