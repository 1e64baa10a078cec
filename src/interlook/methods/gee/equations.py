"""Solve Liang and Zeger's equations, for all clusters at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from interlook.errors import TooFewData
from interlook.methods.gee.correlation import WORKING_CORRELATIONS, Clusters
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.methods.repeated.families import FAMILIES, LINKS

_MOST_STEPS = 200
_TOLERANCE = 1e-9
# On a log scale a longer step can overshoot for good, as for a small group with a high risk.
_LONGEST_STEP = 1.5
# A direction with this little of the information has run off to infinity.
_VANISHING_INFORMATION = 1e-13


@dataclass(frozen=True)
class GeeModel:
    """A marginal model of N outcomes in clusters, with its working correlation.

    `design` (N, p) of full rank; `outcome`, `offset` and each row's `arm` are (N,).
    """

    names: Sequence[str]
    design: Floats
    outcome: Floats
    offset: Floats
    clusters: Clusters
    family: str
    link: str
    correlation: str
    arm: Integers | None = None


class NoSolutionError(TooFewData):
    """The iterations did not settle."""


class Equations:
    """Liang and Zeger's estimating equations for one model.

    On an orthonormal design, so that neither a covariate's unit nor its origin costs digits.

    A `position` is in that basis, and `back` (p, p) turns it into the coefficients.
    """

    def __init__(self, model: GeeModel) -> None:
        self.model, (self.basis, self.triangle) = model, np.linalg.qr(model.design)
        self.back = np.linalg.inv(self.triangle)
        self.link, self.variance = LINKS[model.link], FAMILIES[model.family].variance
        self.spread = float(model.outcome.std()) if model.family == "gaussian" else 1.0

    def solve(self, start: Floats | None = None) -> Floats:
        """The position, from the coefficients `start` if given."""
        if start is None:
            # Every mean near the overall one, which any link can represent.
            level = self.link.predictor(self.model.outcome.mean(keepdims=True))
            position = self._score(self.basis.T @ (level - self.model.offset), "independence", 0.1)
        else:
            position = self.triangle @ start
        return self._score(position, self.model.correlation, _TOLERANCE)

    def mean(self, position: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.link.mean(self.basis @ position + self.model.offset)

    def standardised(self, position: Floats) -> tuple[Floats, Floats]:
        """dμ/dβ (N, p) and y − μ (N,), each over the outcome's standard deviation."""
        mean = self.mean(position)
        with np.errstate(all="ignore"):
            deviation = np.sqrt(self.variance(mean))
            slope = self.link.slope(mean) / deviation
            return self.basis * slope[:, None], (self.model.outcome - mean) / deviation

    def _score(self, position: Floats, correlation: str, tolerance: float) -> Floats:
        """Fisher scoring, alternating with the correlation's estimate."""
        clusters, step = self.model.clusters, np.zeros_like(position)
        for _ in range(_MOST_STEPS):
            gradient, residual = self.standardised(position)
            if not np.isfinite(residual).all():  # The last step left the range of the mean.
                step /= 2
                position = position - step
                continue
            if np.abs(residual).max() < 1e-9 * self.spread or len(residual) <= len(position):
                raise NoSolutionError(
                    "The model fits every outcome exactly: it has no standard error."
                )
            working = WORKING_CORRELATIONS[correlation](clusters, residual, len(position))
            weighted = working.solve(clusters, gradient)
            bread = gradient.T @ weighted
            smallest, largest = np.linalg.eigvalsh(bread)[[0, -1]]
            if smallest < _VANISHING_INFORMATION * largest:
                break
            step = np.linalg.solve(bread, weighted.T @ residual)
            if self.model.link in ("log", "logit"):
                step /= max(np.abs(self.basis @ step).max() / _LONGEST_STEP, 1.0)
            position = position + step
            # The second term serves where every coefficient is next to 0.
            size = np.linalg.norm(position) + np.sqrt(residual @ residual / len(residual) / largest)
            settled = np.linalg.norm(step) <= tolerance * size
            if settled and (self.variance(self.mean(position)) > 0).all():
                return position
        moving = np.abs(self.back @ step) * np.abs(self.model.design).max(axis=0)
        raise NoSolutionError(
            f"The fit does not converge: the coefficient {self.model.names[moving.argmax()]} keeps "
            "moving, so the link does not suit these data."
        )
