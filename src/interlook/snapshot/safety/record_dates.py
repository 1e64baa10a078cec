"""The dates of adverse events and samples, against each participant's first dose."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from interlook.findings import Finding
from interlook.methods.numerics.arrays import Flags, Floats
from interlook.snapshot.conduct_dates import days_of_impossible, time_of_day
from interlook.snapshot.tables import SnapshotTable
from interlook.snapshot.values.dates import is_partial, possible_days


@dataclass(frozen=True)
class RecordDates:
    """For each row, the `earliest` and the `latest` time that its cell can mean, and its `clock`.

    A cell that `is_impossible`, such as 2024-02-30, still gives its year and month where it has
    them. Both times are NaN where nothing is known.
    """

    earliest: Floats
    latest: Floats
    clock: Floats
    is_impossible: Flags

    @classmethod
    def of(cls, table: SnapshotTable, name: str, *, dates: bool) -> "RecordDates":
        times, text = table.values[name].to_numpy(dtype=float), table.text[name]
        if not dates:
            is_unread = text.notna().to_numpy() & np.isnan(times)
            return cls(times, times, np.full(len(times), np.nan), is_unread)
        # A million samples have far fewer dates.
        codes, distinct = pd.factorize(text.fillna(""))
        cells = pd.Series(distinct, dtype="str")
        earliest, latest = (days.to_numpy(dtype=float) for days in possible_days(cells))
        is_impossible = ~is_partial(cells) & (cells != "") & np.isnan(earliest)
        first, last = days_of_impossible(cells.where(is_impossible))
        earliest, latest = np.fmin(earliest, first), np.fmax(latest, last)
        clock = np.where(earliest == latest, known_clock(time_of_day(cells)), np.nan)
        return cls(earliest[codes], latest[codes], clock[codes], is_impossible.to_numpy()[codes])

    @property
    def is_partial(self) -> Flags:
        return (self.earliest < self.latest) & ~self.is_impossible


def known_clock(clock: Floats) -> Floats:
    """Midnight is what SAS and ADaM write where the time of day was not recorded."""
    return np.where(clock > 0, clock, np.nan)


def impossible_dates(table: SnapshotTable, name: str, rows: Flags, rule: str) -> Iterator[Finding]:
    """The warning on these rows, with the `rule` by which they were used."""
    if rows.any():
        chosen = pd.Series(rows)
        yield Finding(
            "impossible-record-date",
            f"{table.place_of(name, chosen)}: {name!r} is {table.text[name][rows].iloc[0]!r}"
            f"{' or the like' if rows.sum() > 1 else ''}, which cannot be read as a date. Only "
            f"its year and month were used, if it has them. {rule} Have the date corrected.",
            columns=(name,),
            participants=table.participants(chosen),
        )
