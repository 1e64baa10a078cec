"""Refit a model with statsmodels, an independent program, and compare."""

import warnings
from typing import Any

import numpy as np
from statsmodels.genmod import cov_struct, families
from statsmodels.genmod.generalized_estimating_equations import GEE

from interlook.errors import TooFewData
from interlook.methods.gee.equations import GeeFit
from interlook.methods.numerics.arrays import Floats

# In standard errors, for both the coefficients and the standard errors themselves.
TOLERANCE = 1e-4

_LINKS = {"identity": "Identity", "log": "Log", "logit": "Logit", "inverse": "InversePower"}


class _Given(cov_struct.CovStruct):  # type: ignore[misc]
    """Our estimate of the working correlation, where statsmodels' estimator is another."""

    def __init__(self, fit: GeeFit) -> None:
        super().__init__()
        clusters = fit.model.clusters
        self.positions = np.split(clusters.position, clusters.starts[1:])
        self.working = fit.working

    def update(self, params: Floats) -> None:
        """Nothing is estimated."""

    def covariance_matrix(self, endog_expval: Floats, index: int) -> tuple[Floats, bool]:
        return self.working.among(self.positions[index]), True


def _own_correlation(fit: GeeFit) -> Any:
    """statsmodels estimates it afresh at every step, but its first step takes ours.

    From independence it would leave the solution, and under a log or identity link it can then
    need hundreds of steps to come back, or stray from the range of a risk for good.
    """
    if fit.model.correlation == "independence":
        return cov_struct.Independence()
    structure = cov_struct.Exchangeable()
    (structure.dep_params,) = fit.working.parameters
    return structure


def cross_check(fit: GeeFit) -> dict[str, Any]:
    """Refit the GEE with statsmodels, and give the largest difference in standard errors.

    Raises TooFewData if a coefficient or a standard error differs by more than the `TOLERANCE`.
    """
    model = fit.model
    estimated = model.correlation in ("independence", "exchangeable") and not fit.working.limited
    estimated &= bool(model.clusters.sizes.max() > 1)
    # Orthogonal columns keep its convergence test, which is absolute, within reach.
    basis, triangle = np.linalg.qr(model.design)
    # For the same reason, outcomes in a tiny unit would pass that test before the fit is done.
    converged = 1e-9 * min(1.0, 1e3 * float(np.abs(model.outcome).max()) or 1.0)
    with warnings.catch_warnings(action="ignore"):
        link = getattr(families.links, _LINKS[model.link])()
        theirs = GEE(
            model.outcome,
            basis,
            model.clusters.cluster,
            offset=model.offset,
            family=getattr(families, model.family.capitalize())(link),
            cov_struct=_own_correlation(fit) if estimated else _Given(fit),
        ).fit(maxiter=40, ctol=converged, start_params=triangle @ fit.coefficients)
    back, se = np.linalg.inv(triangle), np.linalg.norm(fit.influence, axis=0)
    their_se = np.sqrt(np.abs(np.diag(back @ theirs.cov_robust @ back.T)))
    # A coefficient that one participant decides has a standard error of 0.
    unit = np.maximum(se, 1e-3 * np.sqrt(np.abs(np.diag(back @ theirs.cov_naive @ back.T))))
    # Near 0 the root would blow up a variance's rounding error, so the variances are compared.
    in_se = (their_se**2 - se**2) / np.maximum(their_se + se, unit)
    largest = float((np.abs([back @ theirs.params - fit.coefficients, in_se]) / unit).max())
    if not largest <= TOLERANCE:
        raise TooFewData(
            f"statsmodels, refitting the same model, differs by {largest:.2g} standard errors, "
            "so neither fit can be trusted. The model is probably close to singular on these "
            "data.",
            'Amend the plan to correlation = "independence".',
        )
    return {"largest_difference": largest, "tolerance": TOLERANCE, "own_correlation": estimated}
