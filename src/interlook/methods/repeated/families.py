"""Links and variance functions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from interlook.methods.numerics.arrays import Flags, Floats


@dataclass(frozen=True)
class Link:
    """`slope` is dμ/dη as a function of the mean."""

    predictor: Callable[[Floats], Floats]
    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


@dataclass(frozen=True)
class Family:
    """`allows` says which outcomes can occur; `outcomes` says the same in words."""

    variance: Callable[[Floats], Floats]
    allows: Callable[[Floats], Flags]
    outcomes: str


LINKS = {
    "identity": Link(lambda mean: mean, lambda eta: eta, np.ones_like),
    "log": Link(np.log, np.exp, lambda mean: mean),
    "logit": Link(logit, expit, lambda mean: mean * (1 - mean)),
    "inverse": Link(np.reciprocal, np.reciprocal, lambda mean: -(mean**2)),
}
FAMILIES = {
    "gaussian": Family(np.ones_like, np.isfinite, "a number"),
    "binomial": Family(lambda mean: mean * (1 - mean), lambda y: (y == 0) | (y == 1), "1 or 0"),
    "poisson": Family(lambda mean: mean, lambda y: y >= 0, "0 or more"),
    # The sign keeps a negative mean from passing as valid.
    "gamma": Family(lambda mean: mean * np.abs(mean), lambda y: y > 0, "above 0"),
}
