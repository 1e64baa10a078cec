"""From one fit, or one for each imputation, to the estimates and the test."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from interlook.methods.arrays import Floats
from interlook.methods.contract import Estimate, Statistic
from interlook.methods.gee.fit import Fit, Model
from interlook.methods.gee.models import Specification
from interlook.methods.imputation.pooling import Pooled
from interlook.methods.reference import chi2_from_wald


@dataclass(frozen=True)
class Inference:
    """`influence` (n, p) covers the whole cohort, and is averaged over any imputations."""

    names: tuple[str, ...]
    pooled: Pooled
    influence: Floats
    complete_df: float | None

    @classmethod
    def of(cls, model: Model, fits: Sequence[Fit], n: int, small_sample: bool) -> "Inference":
        pooled = Pooled.of([fit.coefficients for fit in fits], [fit.covariance for fit in fits])
        clusters, size = model.clusters, len(model.names)
        influence = np.zeros((n, size))
        influence[clusters.owner[clusters.starts]] = sum(f.corrected for f in fits) / len(fits)
        complete_df = len(clusters.starts) - size if small_sample else None
        return cls(tuple(model.names), pooled, influence, complete_df)

    def estimate(self, effective_n: float) -> Estimate:
        pooled, df = self.pooled, self.pooled.each_df(self.complete_df)
        return Estimate(self.names, pooled.values, pooled.total, self.influence, effective_n, df)

    def statistic(
        self, specification: Specification, *, one_sided: bool, effective_n: float = 0
    ) -> Statistic:
        hypothesis, every = specification.hypothesis, specification.encoding.names
        kept = [every.index(name) for name in self.names]
        coefficients = np.zeros(len(every))
        coefficients[kept] = self.pooled.values
        values, jacobian = hypothesis.at(coefficients)
        values -= (null := specification.settings.null_value)
        pooled = self.pooled.mapped(values, jacobian[:, kept])
        influence = self.influence @ jacobian[:, kept].T
        tested = Estimate(hypothesis.labels, values, pooled.total, influence, effective_n)
        tested.require_full_rank()
        tested = replace(tested, df=pooled.each_df(self.complete_df))
        df, imputed = pooled.joint_df(self.complete_df), pooled.count > 1
        error = float(np.trace(np.linalg.solve(pooled.total, pooled.between)))
        error = np.sqrt(max(error, 0.0) / len(values) / pooled.count).item()
        if one_sided:
            return Statistic(
                "z", float(tested.z[0]), tested, None, null, imputed=imputed, error=error
            )
        wald = float(values @ np.linalg.solve(pooled.total, values))
        chi2 = chi2_from_wald(wald, len(values), df)
        return Statistic(
            "chi2", chi2, tested, len(values), null, imputed=imputed, error=2 * chi2**0.5 * error
        )
