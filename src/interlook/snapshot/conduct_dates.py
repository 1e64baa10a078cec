"""The dates of a conduct column, some of which may be partial or impossible."""

from dataclasses import dataclass

import numpy as np

from interlook.methods.numerics.arrays import Flags, Floats
from interlook.snapshot.possible_dates import PossibleDates
from interlook.snapshot.tables import SnapshotTable

# More impossible dates than both of these are no slips, but a wrong column or a wrong format.
_FEW, _SMALL_SHARE = 3, 0.05


@dataclass(frozen=True)
class ConductDates(PossibleDates):
    """A cell also `is_impossible` if it is before what it must follow.

    Only a blank has NaN for its times. They are −∞ and ∞ for a cell that tells no time.
    """

    @classmethod
    def of(cls, table: SnapshotTable, name: str, *, dates: bool) -> "ConductDates":
        earliest, latest, is_impossible = vars(cls.in_column(table, name, dates=dates)).values()
        is_unknown = table.text[name].notna().to_numpy() & np.isnan(earliest)
        for start in table.columns[name].not_before:
            if start in table.values:
                is_unknown |= latest < table.values[start].to_numpy(dtype=float)
        return cls(
            np.where(is_unknown, -np.inf, earliest),
            np.where(is_unknown, np.inf, latest),
            is_impossible | is_unknown,
        )

    def at(self, positions: "np.ndarray") -> "ConductDates":
        return ConductDates(*(values[positions] for values in vars(self).values()))

    @property
    def is_given(self) -> Flags:
        return ~np.isnan(self.earliest)

    @property
    def is_dated(self) -> Flags:
        return np.isfinite(self.earliest)

    @property
    def has_few_faults(self) -> bool:
        faults, given = self.is_impossible.sum(), self.is_given.sum()
        return bool(faults <= max(_FEW, _SMALL_SHARE * given))

    def nearest(self, times: Floats) -> Floats:
        """The possible time that is nearest to each of these."""
        return np.minimum(np.maximum(times, self.earliest), self.latest)
