"""Solve Liang and Zeger's equations, for all clusters at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from interlook.errors import DataError
from interlook.methods.arrays import Floats
from interlook.methods.gee.correlation import ESTIMATORS, Clusters, Working
from interlook.methods.gee.families import FAMILIES, LINKS

_MOST_STEPS = 200
_TOLERANCE = 1e-9
# A direction with this little of the information has run off to infinity.
_VANISHING_INFORMATION = 1e-13
# A cluster that alone decides a coefficient has leverage 1, and no fit without it.
_MOST_LEVERAGE = 0.75


@dataclass(frozen=True)
class Model:
    """`design` (N, p) of full rank, `outcome` (N,) and `offset` (N,)."""

    names: Sequence[str]
    design: Floats
    outcome: Floats
    offset: Floats
    clusters: Clusters
    family: str
    link: str
    correlation: str


@dataclass(frozen=True)
class Fit:
    """`influence` (clusters, p) is plain; `corrected` is the same unless leverage was asked for."""

    coefficients: Floats
    influence: Floats
    corrected: Floats
    working: Working

    @property
    def covariance(self) -> Floats:
        return self.corrected.T @ self.corrected


def fit_gee(model: Model, *, small_sample: bool = False, start: Floats | None = None) -> Fit:
    clusters, size = model.clusters, model.design.shape[1]
    if len(clusters.starts) <= size:
        raise DataError(
            f"Only {len(clusters.starts)} participants have an outcome, too few for the model's "
            f"{size} coefficients. Use a later cutoff."
        )
    # On an orthonormal design neither the covariates' units nor their origin costs precision.
    basis, triangle = np.linalg.qr(model.design)
    back = np.linalg.inv(triangle)
    equations = _Equations(model, basis, back)
    if start is None:
        position = equations.solve(equations.first_guess(), "independence", 0.1)
    else:
        position = triangle @ start
    position = equations.solve(position, model.correlation, _TOLERANCE)
    gradient, residual = equations.standardised(position)
    working = ESTIMATORS[model.correlation](clusters, residual, size)
    weighted = working.solve(clusters, gradient)
    bread, scores = gradient.T @ weighted, clusters.total(weighted * residual[:, None])
    influence = np.linalg.solve(bread, scores.T).T
    corrected = influence
    if small_sample:
        corrected = _left_out(bread, scores, gradient, weighted, clusters)
    return Fit(back @ position, influence @ back.T, corrected @ back.T, working)


def _left_out(
    bread: Floats, scores: Floats, gradient: Floats, weighted: Floats, clusters: Clusters
) -> Floats:
    """Mancl and DeRouen's rows: each cluster's score against the bread of all the others."""
    own = np.stack([clusters.total(weighted * column[:, None]) for column in gradient.T], axis=1)
    leverage = np.einsum("pq,ipq->i", np.linalg.inv(bread), own)
    share = _MOST_LEVERAGE / np.maximum(leverage, _MOST_LEVERAGE)
    return np.linalg.solve(bread - share[:, None, None] * own, scores[:, :, None])[:, :, 0]


class _Equations:
    def __init__(self, model: Model, basis: Floats, back: Floats) -> None:
        self.model, self.basis, self.back = model, basis, back
        self.link, self.variance = LINKS[model.link], FAMILIES[model.family].variance
        if np.ptp(model.outcome) == 0:
            raise DataError("Every outcome so far is the same, so there is nothing to estimate.")
        self.spread = float(model.outcome.std()) if model.family == "gaussian" else 1.0

    def first_guess(self) -> Floats:
        """Every mean near the overall one, which any link can represent."""
        level = self.link.predictor(self.model.outcome.mean(keepdims=True))
        return self.basis.T @ (level - self.model.offset)

    def standardised(self, position: Floats) -> tuple[Floats, Floats]:
        """dμ/dβ (N, p) and y − μ (N,), each over the outcome's standard deviation."""
        with np.errstate(all="ignore"):
            mean = self.link.mean(self.basis @ position + self.model.offset)
            deviation = np.sqrt(self.variance(mean))
            slope = self.link.slope(mean) / deviation
            return self.basis * slope[:, None], (self.model.outcome - mean) / deviation

    def solve(self, position: Floats, correlation: str, tolerance: float) -> Floats:
        """Fisher scoring, alternating with the correlation's estimate."""
        clusters, step = self.model.clusters, np.zeros_like(position)
        for _ in range(_MOST_STEPS):
            gradient, residual = self.standardised(position)
            if not np.isfinite(residual).all():  # The last step left the range of the mean.
                step /= 2
                position = position - step
                continue
            if np.abs(residual).max() < 1e-9 * self.spread:
                raise DataError("The model fits every outcome exactly: it has no standard error.")
            working = ESTIMATORS[correlation](clusters, residual, len(position))
            weighted = working.solve(clusters, gradient)
            bread = gradient.T @ weighted
            smallest, largest = np.linalg.eigvalsh(bread)[[0, -1]]
            if smallest < _VANISHING_INFORMATION * largest:
                break
            step = np.linalg.solve(bread, weighted.T @ residual)
            position = position + step
            # The second term serves where every coefficient is next to 0.
            size = np.linalg.norm(position) + np.sqrt(residual @ residual / len(residual) / largest)
            if np.linalg.norm(step) <= tolerance * size:
                return position
        moving = np.abs(self.back @ step) * np.abs(self.model.design).max(axis=0)
        raise DataError(
            f"The fit does not converge: the coefficient {self.model.names[moving.argmax()]} keeps "
            "moving. That happens when a group has no events, or only events (separation), or when "
            "the working correlation does not suit the data. Use a later cutoff."
        )
