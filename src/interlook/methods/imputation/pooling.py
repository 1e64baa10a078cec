"""Rubin's rules, on the whole covariance matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from interlook.methods.arrays import Floats

# From this many imputations, their number alone no longer calls for a t or F reference.
AMPLE = 30


@dataclass(frozen=True)
class Pooled:
    """The mean `values` (p,) of `count` fits, and the covariance `within` and `between` them."""

    values: Floats
    within: Floats
    between: Floats
    count: int

    @classmethod
    def of(cls, values: Sequence[Floats], covariances: Sequence[Floats]) -> "Pooled":
        mean, within = np.mean(values, axis=0), np.mean(covariances, axis=0)
        deviation = np.array(values) - mean
        return cls(mean, within, deviation.T @ deviation / max(len(values) - 1, 1), len(values))

    @property
    def total(self) -> Floats:
        return self.within + (1 + 1 / self.count) * self.between

    @property
    def missing_information(self) -> Floats:
        """(p,) the share of each variance that is due to the missing values."""
        return 1 - np.diag(self.within) / np.diag(self.total)

    @property
    def monte_carlo_error(self) -> Floats:
        return np.sqrt(np.diag(self.between) / self.count)

    def mapped(self, values: Floats, jacobian: Floats) -> "Pooled":
        """A function of the values, by the delta method."""
        within, between = (jacobian @ part @ jacobian.T for part in (self.within, self.between))
        return Pooled(values, within, between, self.count)

    def each_df(self, complete_dfs: Sequence[float | None]) -> Floats | None:
        dfs = list(map(self._df, self.missing_information, complete_dfs))
        return None if None in dfs else np.array(dfs)

    def joint_df(self, complete_df: float | None) -> float | None:
        share = 1 - np.trace(np.linalg.solve(self.total, self.within)) / len(self.values)
        return self._df(float(share), complete_df)

    def _df(self, share: float, complete_df: float | None) -> float | None:
        """Rubin's df and, given those without missing data, Barnard and Rubin's."""
        if self.count == 1 or (complete_df is None and self.count >= AMPLE):
            return complete_df
        inverse = share**2 / (self.count - 1)
        if complete_df is not None:
            inverse += (complete_df + 3) / ((complete_df + 1) * complete_df * (1 - share))
        return max(1 / max(inverse, 1e-9), 1.0)
