"""Draw a column's missing values from a Bayesian regression on the other columns.

L imputations are drawn side by side, each from its own generator.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from interlook.methods.arrays import Floats
from interlook.methods.imputation.table import Kind

Generators = Sequence[np.random.Generator]

_DONORS = 5
# Prior precisions of a standardised coefficient: next to none for a linear model, and enough for
# a logistic one to stay finite under separation.
_LINEAR_PRIOR, _LOGISTIC_PRIOR = 1e-5, 0.16


def draw(kind: Kind, known: Floats, predictors: Floats, wanted: Floats, rngs: Generators) -> Floats:
    """Values (L, m) at `wanted` (L, p, m), given `known` (k,) at `predictors` (L, p, k)."""
    design, new = _standardised(predictors, wanted)
    if kind == "binary":
        chance = expit(_predicted(_logistic_draw(design, known, rngs), new))
        return (np.array([rng.random(new.shape[2]) for rng in rngs]) < chance).astype(float)
    # A nominal column is matched on the predicted share of every category at once.
    responses = [(known == x) * 1.0 for x in np.unique(known)] if kind == "nominal" else [known]
    fitted, drawn, sigmas = zip(*(_linear_draw(design, y, rngs) for y in responses), strict=True)
    if kind == "continuous":
        noise = np.array([rng.normal(size=new.shape[2]) for rng in rngs])
        return _predicted(drawn[0], new) + sigmas[0] * noise
    donors, places = design.mT @ np.stack(fitted, axis=2), new.mT @ np.stack(drawn, axis=2)
    return np.array([_match(donors[i], places[i], known, rng) for i, rng in enumerate(rngs)])


def _standardised(predictors: Floats, wanted: Floats) -> tuple[Floats, Floats]:
    """Both on the scale of the first, after a row of ones."""
    count, size, rows = predictors.shape
    design, new = (np.empty((count, size + 1, x.shape[2])) for x in (predictors, wanted))
    design[:, 0] = new[:, 0] = 1.0
    centre = predictors @ np.full((rows, 1), 1 / rows)
    own = np.subtract(predictors, centre, out=design[:, 1:])
    scale = np.sqrt(rows / np.vecdot(own, own))[:, :, None]
    own *= scale
    new[:, 1:] = (wanted - centre) * scale
    return design, new


def _linear_draw(
    design: Floats, response: Floats, rngs: Generators
) -> tuple[Floats, Floats, Floats]:
    """The fitted coefficients (L, p), a posterior draw of them, and one of the residual SD."""
    _, size, count = design.shape
    precision = design @ design.mT + _LINEAR_PRIOR * np.diag(np.arange(size) > 0)
    fitted = _solve(precision, design @ response)
    residual = response - _predicted(fitted, design)
    luck = np.array([rng.chisquare(max(count - size, 1)) for rng in rngs])
    sigma = np.sqrt(np.vecdot(residual, residual) / luck)[:, None]
    return fitted, fitted + sigma * _normal_with_precision(precision, rngs), sigma


def _logistic_draw(design: Floats, response: Floats, rngs: Generators) -> Floats:
    """From the normal approximation to the posterior."""
    count, size, _ = design.shape
    prior = _LOGISTIC_PRIOR * np.diag(np.r_[0.1, np.ones(size - 1)])
    mode, precision = np.zeros((count, size)), np.empty((count, size, size))
    going = np.arange(count)
    for _ in range(100):
        chance = expit(_predicted(mode[going], design))
        precision[going] = now = (design * (chance * (1 - chance))[:, None]) @ design.mT + prior
        step = _solve(now, np.vecdot(design, (response - chance)[:, None]) - mode[going] @ prior)
        length = np.abs(step).max(axis=1)
        mode[going] += step / np.maximum(length, 1.0)[:, None]
        if (done := length < 0.03).all():  # The next step would be its square.
            break
        if done.any():
            going, design = going[~done], design[~done]
    return mode + _normal_with_precision(precision, rngs)


def _normal_with_precision(precision: Floats, rngs: Generators) -> Floats:
    normal = np.array([rng.normal(size=precision.shape[1]) for rng in rngs])
    return _solve(np.linalg.cholesky(precision).mT, normal)


def _predicted(coefficients: Floats, design: Floats) -> Floats:
    return (coefficients[:, None] @ design)[:, 0]


def _solve(matrices: Floats, vectors: Floats) -> Floats:
    return np.linalg.solve(matrices, vectors[:, :, None])[:, :, 0]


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
