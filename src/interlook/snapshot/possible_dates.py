"""The times that a column's cells can mean, where some are partial or impossible dates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.snapshot.tables import SnapshotTable
from interlook.snapshot.values.dates import is_partial, possible_days

_YEAR_AND_MONTH = r"(?<![0-9])((?:19|20)[0-9]{2}(?:-(?:0[1-9]|1[0-2]))?)(?![0-9])"
# A day that its month lacks is above 12, so it tells which number is the month.
_DAY_FIRST = r"^(?:29|3[01])[-/.](0[1-9]|1[0-2])[-/.]([0-9]{4})"
_MONTH_FIRST = r"^(0[1-9]|1[0-2])[-/.](?:29|3[01])[-/.]([0-9]{4})"
_CLOCK = r"[T ]([0-9]{1,2}):?([0-9]{2})(?::?([0-9]{2}))?"


@dataclass(frozen=True)
class PossibleDates:
    """For each row, the `earliest` and the `latest` time that its cell can mean.

    A cell that `is_impossible`, such as 2024-02-30, still gives its year and month where it has
    them. Both times are NaN where nothing is known.
    """

    earliest: Floats
    latest: Floats
    is_impossible: Flags

    @staticmethod
    def in_column(table: SnapshotTable, name: str, *, dates: bool) -> "PossibleDates":
        times, text = table.values[name].to_numpy(dtype=float), table.text[name]
        if not dates:
            return PossibleDates(times, times, text.notna().to_numpy() & np.isnan(times))
        codes, cells = distinct_cells(text)
        earliest, latest = (days.to_numpy(dtype=float) for days in possible_days(cells))
        is_impossible = ~is_partial(cells) & (cells != "") & np.isnan(earliest)
        if is_impossible.any():
            first, last = _days_of_impossible(cells.where(is_impossible))
            earliest, latest = np.fmin(earliest, first), np.fmax(latest, last)
        return PossibleDates(earliest[codes], latest[codes], is_impossible.to_numpy()[codes])

    @property
    def is_partial(self) -> Flags:
        return (self.earliest < self.latest) & ~self.is_impossible

    @property
    def exact(self) -> Floats:
        return np.where(self.earliest == self.latest, self.earliest, np.nan)


def distinct_cells(text: "pd.Series[str]") -> "tuple[Integers, pd.Series[str]]":
    """Each row's position in the distinct cells, and those. A million samples have far fewer."""
    codes, distinct = pd.factorize(text.fillna(""))
    return codes, pd.Series(distinct, dtype="str")


def _days_of_impossible(text: "pd.Series[str]") -> tuple[Floats, Floats]:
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
