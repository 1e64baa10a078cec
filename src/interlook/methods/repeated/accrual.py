"""How rows without a schedule arrive, and so whether a count of clusters measures the trial."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from interlook.methods.numerics.arrays import Floats, Integers

# Clusters count as whole if they have had this share of the time that their rows take to come.
_NEARLY_WHOLE = 0.8
# A wave of a cohort can be awaited for as long again as the earlier ones took.
_LONG_OVER = 2.0


@dataclass(frozen=True)
class Accrual:
    """The `entry` of each cluster that has outcomes, and the times of its `first` and `last`."""

    entry: Floats
    first: Floats
    last: Floats

    @classmethod
    def of(cls, entry: Floats, owner: Integers, times: Floats) -> "Accrual":
        """From everyone's `entry` (n,), and the outcomes' `times` (N,) in order of `owner`."""
        owners, starts = np.unique(owner, return_index=True)
        ends = (extreme.reduceat(times, starts) for extreme in (np.minimum, np.maximum))
        return cls(entry[owners], *ends)

    @cached_property
    def window(self) -> float:
        """How long a cluster's outcomes take to come, but for a few stragglers."""
        return float(np.quantile(self.last - self.first, 0.9))

    @property
    def is_growing(self) -> bool:
        """Whether the clusters on file are still gaining rows, or nothing shows that they stop.

        Time runs to the last outcome, since an export that lags would make them all seem to have.
        """
        if not self.window:
            return False
        windows = (self.last.max() - self.first) / self.window
        some_have_stopped = (windows > _LONG_OVER).mean() >= 0.25
        return not (some_have_stopped and np.minimum(windows, 1).mean() >= _NEARLY_WHOLE)

    @property
    def began_together(self) -> bool:
        """Whether the clusters were randomised at about one time, beside the wait for outcomes."""
        start, end = np.quantile(self.entry, [0.1, 0.9])
        return bool(end - start <= (np.median(self.first) - start) / 4)
