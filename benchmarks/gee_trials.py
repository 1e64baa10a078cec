"""Simulated trials with five visits and staggered entry."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

MONTHS = np.array([0, 3, 6, 9, 12])
SCHEDULE = {int(month): 30.0 * month for month in MONTHS}
# The marginal model's intercept, its slope a month on control, and the coefficient of x.
INTERCEPT, SLOPE, COVARIATE = 0.2, -0.05, 0.3
TESTED = "arm[T.active]:month"


@dataclass(frozen=True)
class RepeatedTrial:
    subjects: pd.DataFrame
    visits: pd.DataFrame
    keys: dict[str, Any]


def repeated(
    rng: np.random.Generator,
    family: str = "gaussian",
    n: int = 400,
    effect: float = 0.0,
    missing: str | None = None,
) -> RepeatedTrial:
    """Entry over 720 days. `effect` is the difference in slope; errors are AR(1) with ρ = 0.7.

    `missing` is 'dropout' or 'sporadic'. Either removes about 30% of the visits after the first,
    more often after a high outcome and more often on the active arm: missing at random.
    """
    arm, x, entry = rng.integers(2, size=n), rng.normal(size=n), rng.uniform(0, 720, n).round()
    lag = np.abs(np.subtract.outer(range(5), range(5)))
    error = rng.multivariate_normal(np.zeros(5), 0.7**lag, n)
    eta = INTERCEPT + np.outer(SLOPE + effect * arm, MONTHS) + COVARIATE * x[:, None]
    y = _OUTCOMES[family](rng, eta, error)
    seen = _attended(rng, (y - y.mean()) / y.std(), arm, missing)
    subjects = pd.DataFrame({"id": range(n), "arm": np.where(arm, "active", "control")})
    visits = pd.DataFrame(
        {"id": np.repeat(range(n), 5), "month": np.tile(MONTHS, n), "y": y.ravel()}
    )
    visits["date"] = np.repeat(entry, 5) + 30 * visits["month"]
    keys = {"formula": "y ~ arm * month + x", "test": "arm:month", "family": family}
    keys |= {"control": "control", "visit": "month", "schedule": SCHEDULE}
    return RepeatedTrial(subjects.assign(entry=entry, x=x), visits[seen.ravel()], keys)


_OUTCOMES = {
    "gaussian": lambda rng, eta, error: eta + error,
    "binomial": lambda rng, eta, error: (logit(ndtr(error)) + eta > 0).astype(float),
    "poisson": lambda rng, eta, error: rng.poisson(np.exp(eta + error / 2 - 1 / 8)).astype(float),
    "gamma": lambda rng, eta, error: np.exp(eta + error / 2 - 1 / 8),
}


def _attended(rng: np.random.Generator, score: Any, arm: Any, missing: str | None) -> Any:
    seen = np.ones(score.shape, dtype=bool)
    for visit in range(1, 5) if missing else ():
        if missing == "dropout":
            leaves = expit(-2.4 + 0.5 * arm + 0.8 * score[:, visit - 1])
            seen[:, visit] = seen[:, visit - 1] & (rng.random(len(arm)) > leaves)
        else:
            last = np.where(seen[:, visit - 1], score[:, visit - 1], score[:, 0])
            seen[:, visit] = rng.random(len(arm)) > expit(-1.1 + 0.5 * arm + 0.8 * last)
    return seen
