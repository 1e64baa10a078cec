"""What the shared parts ask of a fitted model."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from interlook.methods.contract import Estimate
from interlook.methods.numerics.arrays import Floats


class FittedModel(Protocol):
    """A fitted GEE or mixed model, as far as contrasts of its coefficients need it."""

    @property
    def kept(self) -> list[int]:
        """The fitted coefficients' positions among all of the formula's."""

    @property
    def coefficients(self) -> Floats:
        """All of the formula's, with 0 for those left out."""

    def combined(
        self, names: Sequence[str], values: Floats, jacobian: Floats, effective_n: float = 0
    ) -> Estimate:
        """Functions of the coefficients, with these `values` (q,) and `jacobian` (q, kept)."""

    def can_estimate(self, jacobian: Floats) -> bool:
        """Whether one quantity (1, kept) has a standard error that means something."""


def linear(
    fit: FittedModel, names: Sequence[str], matrix: Floats, effective_n: float = 0
) -> Estimate:
    """`matrix` (q, p) is by all of the formula's coefficients."""
    return fit.combined(names, matrix @ fit.coefficients, matrix[:, fit.kept], effective_n)


def effective_size(full: Floats, covariance: Floats, contrasts: Floats) -> float:
    """The size of a fully followed trial as precise as this one, averaged over `contrasts` (q, p).

    `full` (n, T, p) is everyone at every visit, and `covariance` (T, T) that of the visits. In the
    coordinates of both, the information in hand is the identity.
    """
    whitened = (np.linalg.inv(np.linalg.cholesky(covariance)) @ full).reshape(-1, full.shape[2])
    if_full = np.linalg.pinv(whitened.T @ whitened, hermitian=True)
    shares = np.einsum("qi,ij,qj->q", contrasts, if_full, contrasts) / np.square(contrasts).sum(1)
    return len(full) * min(round(float(shares.mean()), 12), 1.0)
