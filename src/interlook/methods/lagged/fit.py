"""One estimator's result for the single treatment effect."""

from dataclasses import dataclass

import numpy as np

from interlook.errors import DataError
from interlook.methods.arrays import Floats
from interlook.methods.contract import Estimate
from interlook.methods.imputation.pooling import Pooled
from interlook.methods.lagged.effects import WAIT, Sample
from interlook.methods.reference import z_from_t


@dataclass(frozen=True)
class Fit:
    beta: float
    variance: float
    influence: Floats
    effective_n: float
    df: float | None = None

    @property
    def z(self) -> float:
        return z_from_t(self.beta / self.variance**0.5, self.df)

    def named(self, name: str) -> Estimate:
        return Estimate(
            names=(name,),
            values=np.array([self.beta]),
            covariance=np.array([[self.variance]]),
            influence=self.influence[:, None],
            effective_n=self.effective_n,
            df=None if self.df is None else np.array([self.df]),
        )


def pooled(fits: list[Fit]) -> Fit:
    """Rubin's rules over one fit an imputation."""
    if len(fits) == 1:
        return fits[0]
    rubin = Pooled.of([np.array([f.beta]) for f in fits], [np.array([[f.variance]]) for f in fits])
    variance = float(rubin.total[0, 0])
    return Fit(
        beta=float(rubin.values[0]),
        variance=variance,
        influence=np.mean([fit.influence for fit in fits], axis=0),
        effective_n=float(np.mean([fit.effective_n * fit.variance for fit in fits])) / variance,
        df=rubin.joint_df(fits[0].df),
    )


def require_variation(sample: Sample) -> None:
    counted = sample.weight > 0
    if all(np.ptp(sample.outcome[counted & arm]) == 0 for arm in (sample.active, ~sample.active)):
        raise DataError(
            "Within each arm every known outcome is the same (no events, say), so the effect has "
            f"no standard error. {WAIT}"
        )
