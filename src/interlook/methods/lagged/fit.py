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


def stacked(names: tuple[str, ...], fits: list[Fit]) -> Estimate:
    """The active arms' fits together; they covary through the control arm's influence rows."""
    influence = np.column_stack([fit.influence for fit in fits])
    scaled = influence * np.sqrt([fit.variance for fit in fits]) / np.linalg.norm(influence, axis=0)
    dfs = [fit.df for fit in fits]
    return Estimate(
        names=names,
        values=np.array([fit.beta for fit in fits]),
        covariance=scaled.T @ scaled,
        influence=influence,
        effective_n=float(np.mean([fit.effective_n for fit in fits])),
        df=None if None in dfs else np.array(dfs),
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
