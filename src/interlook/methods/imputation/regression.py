"""Draw a column's missing values from a Bayesian regression on the other columns."""

import numpy as np
from scipy.special import expit

from interlook.methods.arrays import Floats
from interlook.methods.imputation.table import Kind

_DONORS = 5
# Prior precisions of a standardised coefficient: next to none for a linear model, and enough for
# a logistic one to stay finite under separation.
_LINEAR_PRIOR, _LOGISTIC_PRIOR = 1e-5, 0.16


def draw(
    kind: Kind, known: Floats, predictors: Floats, wanted: Floats, rng: np.random.Generator
) -> Floats:
    """Values (m,) for the rows `wanted` (m, p), given `known` (k,) at `predictors` (k, p)."""
    centre, spread = predictors.mean(axis=0), predictors.std(axis=0)
    design, new = (np.c_[np.ones(len(x)), (x - centre) / spread] for x in (predictors, wanted))
    if kind == "binary":
        chance = expit(new @ _logistic_draw(design, known, rng))
        return (rng.random(len(new)) < chance).astype(float)
    if kind == "nominal":
        return _match_categories(design, new, known, rng)
    fitted, drawn, sigma = _linear_draw(design, known, rng)
    if kind == "continuous":
        return new @ drawn + sigma * rng.normal(size=len(new))
    return _match((design @ fitted)[:, None], (new @ drawn)[:, None], known, rng)


def _linear_draw(
    design: Floats, response: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, float]:
    """The fitted coefficients, a posterior draw of them, and one of the residual SD."""
    count, size = design.shape
    precision = design.T @ design + _LINEAR_PRIOR * np.diag(np.arange(size) > 0)
    fitted = np.linalg.solve(precision, design.T @ response)
    residual = response - design @ fitted
    sigma = float(np.sqrt(residual @ residual / rng.chisquare(max(count - size, 1))))
    return fitted, fitted + sigma * _normal_with_precision(precision, rng), sigma


def _logistic_draw(design: Floats, response: Floats, rng: np.random.Generator) -> Floats:
    """From the normal approximation to the posterior."""
    prior = _LOGISTIC_PRIOR * np.diag(np.r_[0.1, np.ones(design.shape[1] - 1)])
    mode = np.zeros(design.shape[1])
    for _ in range(100):
        chance = expit(design @ mode)
        precision = (design.T * (chance * (1 - chance))) @ design + prior
        step = np.linalg.solve(precision, design.T @ (response - chance) - prior @ mode)
        length = np.abs(step).max()
        mode += step / max(length, 1.0)
        if length < 0.03:  # The next step would be its square.
            break
    return mode + _normal_with_precision(precision, rng)


def _normal_with_precision(precision: Floats, rng: np.random.Generator) -> Floats:
    return np.linalg.solve(np.linalg.cholesky(precision).T, rng.normal(size=len(precision)))


def _match_categories(
    design: Floats, new: Floats, known: Floats, rng: np.random.Generator
) -> Floats:
    """Match on the predicted share of every category at once."""
    draws = [_linear_draw(design, (known == level) * 1.0, rng) for level in np.unique(known)]
    fitted, drawn = (np.column_stack([each[i] for each in draws]) for i in (0, 1))
    return _match(design @ fitted, new @ drawn, known, rng)


def _match(donors: Floats, wanted: Floats, known: Floats, rng: np.random.Generator) -> Floats:
    """Predictive mean matching, among a bootstrap of the donors so that their spread varies too."""
    from scipy.spatial import KDTree

    pool = rng.integers(len(known), size=len(known))
    # With discrete predictors many donors tie; jitter on both sides makes each equally likely.
    jitter = 1e-7 * (np.abs(donors).max() + known.std())
    places = donors[pool] + jitter * rng.random((len(pool), 1))
    tree, nearest = KDTree(places), list(range(1, min(_DONORS, len(pool)) + 1))
    anchors = donors[pool][tree.query(wanted)[1]] + jitter * rng.random((len(wanted), 1))
    chosen = tree.query(anchors, k=nearest)[1]
    return known[pool[chosen[np.arange(len(wanted)), rng.integers(len(nearest), size=len(wanted))]]]
