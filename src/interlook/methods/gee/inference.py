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
    """`influence` (n, p) covers the whole cohort, and is the mean of each fit's `rows`."""

    specification: Specification
    names: tuple[str, ...]
    pooled: Pooled
    rows: Floats
    influence: Floats

    @classmethod
    def of(
        cls, specification: Specification, model: Model, fits: Sequence[Fit], n: int
    ) -> "Inference":
        pooled = Pooled.of([fit.coefficients for fit in fits], [fit.covariance for fit in fits])
        rows, influence = np.array([fit.corrected for fit in fits]), np.zeros((n, len(model.names)))
        influence[model.clusters.owner[model.clusters.starts]] = rows.mean(axis=0)
        return cls(specification, tuple(model.names), pooled, rows, influence)

    def estimate(self, effective_n: float) -> Estimate:
        pooled, df = self.pooled, self._each_df(self.pooled, self.rows)
        return Estimate(self.names, pooled.values, pooled.total, self.influence, effective_n, df)

    def statistic(self, *, one_sided: bool, effective_n: float = 0) -> Statistic:
        specification = self.specification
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
        rows = self.rows @ jacobian[:, kept].T
        tested = replace(tested, df=self._each_df(pooled, rows))
        df, imputed = pooled.joint_df(self._complete_df(rows)), pooled.count > 1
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

    def _each_df(self, pooled: Pooled, rows: Floats) -> Floats | None:
        return pooled.each_df([self._complete_df(rows[:, :, [k]]) for k in range(rows.shape[2])])

    def _complete_df(self, rows: Floats) -> float | None:
        """For quantities with these influence rows (fits, clusters, q), were nothing missing."""
        if not self.specification.settings.small_sample:
            return None
        if self.specification.edition == 1:
            return rows.shape[1] - len(self.names)
        return sandwich_df(rows)


def sandwich_df(rows: Floats) -> float:
    """Those of a Wishart matrix that varies as much as the sandwich does (after Pan and Wall)."""
    _, clusters, size = rows.shape
    shares = np.square(np.linalg.qr(rows)[0]).sum(axis=2)
    spread = float(np.square(shares).sum(axis=1).mean()) - size / clusters
    return size * (size + 1) / max(spread, 1e-6)
