"""A normal likelihood fit with unstructured covariance, against which to measure imputation."""

import numpy as np


def fit(design: np.ndarray, outcome: np.ndarray, steps: int = 200) -> np.ndarray:
    """Coefficients (p,) for `design` (n, T, p) and `outcome` (n, T) with NaN for gaps, by EM."""
    patterns, which = np.unique(~np.isnan(outcome), axis=0, return_inverse=True)
    groups = [
        (seen, design[which == k][:, seen], outcome[which == k][:, seen])
        for k, seen in enumerate(patterns)
        if seen.any()
    ]
    covariance, before = np.nanvar(outcome) * np.eye(outcome.shape[1]), np.inf
    for _ in range(steps):
        inverses = [np.linalg.inv(covariance[np.ix_(seen, seen)]) for seen, _, _ in groups]
        weighted = [inverse @ x for inverse, (_, x, _) in zip(inverses, groups, strict=True)]
        pairs = list(zip(weighted, groups, strict=True))
        information = sum(np.tensordot(w, x, ([0, 1], [0, 1])) for w, (_, x, _) in pairs)
        beta = np.linalg.solve(information, sum(np.tensordot(y, w) for w, (_, _, y) in pairs))
        if np.abs(beta - before).max() < 1e-5:
            break
        total, before = 0.0, beta
        for inverse, (seen, x, y) in zip(inverses, groups, strict=True):
            slope = inverse @ covariance[seen]
            filled = (y - x @ beta) @ slope
            total += filled.T @ filled + len(y) * (covariance - covariance[:, seen] @ slope)
        covariance = total / sum(len(y) for _, _, y in groups)
    return beta
