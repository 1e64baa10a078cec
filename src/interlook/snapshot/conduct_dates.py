"""The dates of a conduct column, some of which may be partial or impossible."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from interlook.methods.numerics.arrays import Flags, Floats
from interlook.snapshot.tables import SnapshotTable
from interlook.snapshot.values.dates import is_partial, possible_days

# More impossible dates than both of these are no slips, but a wrong column or a wrong format.
_FEW, _SMALL_SHARE = 3, 0.05
_YEAR_AND_MONTH = r"(?<![0-9])((?:19|20)[0-9]{2}(?:-(?:0[1-9]|1[0-2]))?)(?![0-9])"
# A day that its month lacks is above 12, so it tells which number is the month.
_DAY_FIRST = r"^(?:29|3[01])[-/.](0[1-9]|1[0-2])[-/.]([0-9]{4})"
_MONTH_FIRST = r"^(0[1-9]|1[0-2])[-/.](?:29|3[01])[-/.]([0-9]{4})"
_CLOCK = r"[T ]([0-9]{1,2}):?([0-9]{2})(?::?([0-9]{2}))?"


@dataclass(frozen=True)
class ConductDates:
    """For each row, the `earliest` and the `latest` time that its cell can mean.

    Both are NaN for a blank. A cell that `is_impossible` is no date, or is before what it must
    follow. They are −∞ and ∞ for it, unless it gives a possible year or month.
    """

    earliest: Floats
    latest: Floats
    is_impossible: Flags

    @classmethod
    def of(cls, table: SnapshotTable, name: str, *, dates: bool) -> "ConductDates":
        text, column = table.text[name], table.columns[name]
        earliest = latest = table.values[name].to_numpy(dtype=float)
        if dates and column.may_be_partial and is_partial(text).any():
            latest = possible_days(text)[1].to_numpy(dtype=float)
        is_impossible = text.notna().to_numpy() & np.isnan(earliest)
        if dates and is_impossible.any():
            first, last = days_of_impossible(text.where(is_impossible))
            earliest, latest = np.fmin(earliest, first), np.fmax(latest, last)
        is_unknown = is_impossible & np.isnan(earliest)
        for start in column.not_before:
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
    def is_partial(self) -> Flags:
        return (self.earliest < self.latest) & ~self.is_impossible

    @property
    def exact(self) -> Floats:
        return np.where(self.earliest == self.latest, self.earliest, np.nan)

    @property
    def has_few_faults(self) -> bool:
        faults, given = self.is_impossible.sum(), self.is_given.sum()
        return bool(faults <= max(_FEW, _SMALL_SHARE * given))

    def nearest(self, times: Floats) -> Floats:
        """The possible time that is nearest to each of these."""
        return np.minimum(np.maximum(times, self.earliest), self.latest)


def days_of_impossible(text: "pd.Series[str]") -> tuple[Floats, Floats]:
    """The first and last day of the month, or else the year, of cells such as 2024-02-30."""
    for order in (_DAY_FIRST, _MONTH_FIRST):
        text = text.str.replace(order, r"\2-\1", regex=True)
    first, last = possible_days(text.str.extract(_YEAR_AND_MONTH)[0])
    return first.to_numpy(dtype=float), last.to_numpy(dtype=float)


def time_of_day(text: "pd.Series[str]") -> Floats:
    """The fraction of the day that each ISO date gives, on its own clock; NaN where it has none."""
    parts = text.str.extract(_CLOCK).astype(float).to_numpy()
    seconds: Floats = parts[:, 0] * 3600 + parts[:, 1] * 60 + np.nan_to_num(parts[:, 2])
    return seconds / 86400
