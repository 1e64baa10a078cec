"""The test of a rate ratio in a small sample, or where the arms' counts vary unequally."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from interlook.methods.numerics.arrays import Floats
from interlook.methods.numerics.pivots import hall_cubic
from interlook.methods.numerics.reference import z_from_t
from interlook.methods.recurrent.rate_model import RateFit, RateModel, by_moments

_MOST_LEVERAGE = 0.9


@dataclass(frozen=True)
class CorrectedWald:
    """Wald's statistic with a robust variance, Hall's cubic for its skewness, and a t reference."""

    beta: float
    influence: Floats
    bend: float
    shift: float
    df: float

    @classmethod
    def of(cls, model: RateModel, fit: RateFit) -> "CorrectedWald":
        leverage = model.leverage(fit.weights).clip(0, _MOST_LEVERAGE)
        influence = fit.influence / np.sqrt(1 - leverage)
        variance, bend, shift, noise = float(influence @ influence), 0.0, 0.0, 0.0
        for sign, arm in ((-1, ~model.active), (1, model.active)):
            weights, own = fit.weights[arm], float(influence[arm] @ influence[arm])
            mean, size = fit.mean[arm], own**2 / variance**1.5
            k = max(by_moments(model.histories.count[arm], mean), fit.overdispersion)
            # A negative binomial count's third moment, over its variance² / mean.
            third = float(np.average((1 + 2 * k * mean) / (1 + k * mean), weights=weights))
            bend += sign * size * (third / 3 - 1 / 2)
            shift += sign * size * third / 6
            free = weights.sum() ** 2 / (weights @ weights) * (1 - leverage[arm].mean())
            noise += own**2 / max(free / (1 + 2 * k), 1.0)  # Long tails blur a variance.
        return cls(fit.beta, influence, bend, shift, variance**2 / noise)

    @property
    def variance(self) -> float:
        return float(self.influence @ self.influence)

    def z(self, effect: float) -> float:
        t = (self.beta - effect) / sqrt(self.variance)
        return z_from_t(hall_cubic(t, self.bend, self.shift), self.df)
