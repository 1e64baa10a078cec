"""Working correlations: their moment estimates, and R⁻¹ applied to all clusters at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from interlook.methods.arrays import Floats, Integers

# An estimate is pulled towards independence until no eigenvalue is smaller than this.
_LEAST_EIGENVALUE = 0.005


@dataclass(frozen=True)
class Clusters:
    """N rows in order of `owner` (N,), each at a `position` (N,) in a schedule of `visits`."""

    owner: Integers
    position: Integers
    visits: int

    @cached_property
    def starts(self) -> Integers:
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    @cached_property
    def sizes(self) -> Integers:
        return np.diff(self.starts, append=len(self.owner))

    @cached_property
    def cluster(self) -> Integers:
        return np.repeat(np.arange(len(self.starts)), self.sizes)

    @cached_property
    def patterns(self) -> tuple[Floats, Integers]:
        """The P distinct sets of visits attended (P, T), and which is each cluster's (n,)."""
        attended, which = np.unique(
            self.grid(np.ones(len(self.owner))), axis=0, return_inverse=True
        )
        return attended, which

    @cached_property
    def pairs(self) -> Floats:
        """(T, T) how many clusters have both visits."""
        attended = self.grid(np.ones(len(self.owner)))
        return attended.T @ attended

    def total(self, rows: Floats) -> Floats:
        return np.add.reduceat(rows, self.starts)

    def grid(self, rows: Floats) -> Floats:
        """(n, T, …) with zeros for visits not attended, so that a gap shifts no lag."""
        padded = np.zeros((len(self.starts), self.visits, *rows.shape[1:]))
        padded[self.cluster, self.position] = rows
        return padded


@dataclass(frozen=True)
class Exchangeable:
    """One correlation for all pairs; 0 is independence. `limited` says it was pulled in."""

    rho: float = 0.0
    limited: bool = False

    @property
    def parameters(self) -> list[float]:
        return [self.rho]

    def solve(self, clusters: Clusters, rows: Floats) -> Floats:
        """R⁻¹ rows (N, k), in closed form for clusters of any size."""
        if self.rho == 0:
            return rows
        shared = self.rho / (1 + (clusters.sizes - 1) * self.rho)
        return (rows - (shared[:, None] * clusters.total(rows))[clusters.cluster]) / (1 - self.rho)

    def among(self, positions: Integers) -> Floats:
        return self.rho + (1 - self.rho) * np.eye(len(positions))


@dataclass(frozen=True)
class ByVisit:
    """A correlation `matrix` (T, T) over the schedule, inverted once for each pattern."""

    matrix: Floats
    parameters: list[float]
    limited: bool

    def solve(self, clusters: Clusters, rows: Floats) -> Floats:
        attended, which = clusters.patterns
        both = attended[:, :, None] * attended[:, None, :]
        inverses = np.linalg.inv(np.where(both, self.matrix, np.eye(clusters.visits)))
        return (inverses[which] @ clusters.grid(rows))[clusters.cluster, clusters.position]

    def among(self, positions: Integers) -> Floats:
        return self.matrix[np.ix_(positions, positions)]


Working = Exchangeable | ByVisit


def independence(clusters: Clusters, residual: Floats, size: int) -> Working:
    return Exchangeable()


def exchangeable(clusters: Clusters, residual: Floats, size: int) -> Working:
    """statsmodels' estimator, for `size` coefficients."""
    pairs, squares = clusters.sizes @ (clusters.sizes - 1) / 2, residual @ residual
    if pairs <= size:
        return Exchangeable(limited=bool(pairs))
    products = (np.square(clusters.total(residual)).sum() - squares) / 2
    rho = float(products / (squares / (len(residual) - size)) / (pairs - size))
    most = 1 - _LEAST_EIGENVALUE
    held = float(np.clip(rho, -most / (clusters.sizes.max() - 1), most))
    return Exchangeable(held, limited=held != rho)


def ar1(clusters: Clusters, residual: Floats, size: int) -> Working:
    """geepack's estimator: least squares of all pairs' products on ρ^lag."""
    lag = np.abs(np.subtract.outer(np.arange(clusters.visits), np.arange(clusters.visits)))
    products = np.bincount(lag.ravel(), _products(clusters, residual).ravel())[1:]
    pairs, lags = (
        np.bincount(lag.ravel(), clusters.pairs.ravel())[1:],
        np.arange(1, clusters.visits),
    )

    def score(rho: float) -> float:
        return float((products - pairs * rho**lags) @ (lags * rho ** (lags - 1)))

    most = 1 - 2 * _LEAST_EIGENVALUE
    edge = most if score(1e-9) >= 0 else -most
    limited = bool(pairs.any()) and score(edge) * edge > 0
    if limited or score(1e-9) * score(edge) >= 0:
        rho = edge if limited else 0.0
    else:
        rho = float(brentq(score, 1e-9, edge, xtol=1e-14))
    return ByVisit(rho**lag, [rho], limited)


def unstructured(clusters: Clusters, residual: Floats, size: int) -> Working:
    """geepack's estimator: each pair of visits' mean product. A pair never seen gets 0."""
    matrix, identity = (
        _products(clusters, residual) / np.maximum(clusters.pairs, 1),
        np.eye(clusters.visits),
    )
    np.fill_diagonal(matrix, 1.0)
    least = float(np.linalg.eigvalsh(matrix)[0])
    if limited := least < _LEAST_EIGENVALUE:
        # The further it overshot, the further inside it lands: near the edge, weights are wild.
        target = min(2 * _LEAST_EIGENVALUE - least, 0.2)
        matrix = identity + (matrix - identity) * (1 - target) / (1 - least)
    return ByVisit(matrix, matrix[np.triu_indices(clusters.visits, 1)].tolist(), limited)


def _products(clusters: Clusters, residual: Floats) -> Floats:
    grid = clusters.grid(residual)
    return grid.T @ grid / np.mean(residual**2)


ESTIMATORS = {
    "independence": independence,
    "exchangeable": exchangeable,
    "ar1": ar1,
    "unstructured": unstructured,
}
