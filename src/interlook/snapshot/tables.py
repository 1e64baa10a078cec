"""A snapshot's tables, with the plan's columns found, filtered by `keep` and parsed."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from interlook.errors import name_rows
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.columns import Column
from interlook.schemas.plan.data_plan import DataPlan
from interlook.schemas.plan.tables import TableSpec
from interlook.snapshot.formats.grid import TextTable
from interlook.snapshot.names import distinct_ids
from interlook.snapshot.values.parsing import ReadAs


@dataclass(frozen=True)
class Table:
    """`columns` are all that the plan wants here; `text` and `values` hold those that exist.

    `origins` says of each cell in which `source`, `row` and `column` it stood, and as what `cell`.
    A derived value is `known_at` the time when its inputs are. `ids` are all in the file, those
    that `keep` leaves out included. `rules` are the recodings and derivations, in words.
    """

    raw: TextTable
    spec: TableSpec
    columns: Mapping[str, Column]
    kinds: Mapping[str, ReadAs]
    text: pd.DataFrame
    values: pd.DataFrame
    origins: Mapping[str, pd.DataFrame]
    known_at: Mapping[str, "pd.Series[float]"]
    ranges: Mapping[str, tuple[float, ...]]
    ids: tuple[str, ...]
    rules: tuple[tuple[str, str], ...]

    @property
    def source(self) -> str:
        return self.raw.source

    @property
    def spellings(self) -> dict[str, list[str]]:
        names = [
            n for n, kind in self.kinds.items() if kind == "label" and n != self.spec.id_column
        ]
        return {name: list(self.values[name].dropna().unique()) for name in names}

    def place_of(self, name: str, rows: "pd.Series[bool]") -> str:
        """The file and the rows that these values of a column came from."""
        origin = self.origins[name][rows.to_numpy()]
        return f"{origin['source'].iloc[0]}, {name_rows(origin['row'])}"

    def participants(self, rows: "pd.Series[bool]") -> tuple[str, ...]:
        """The ids of these rows, for a finding."""
        return distinct_ids(self.values[self.spec.id_column][rows.to_numpy()])


@dataclass(frozen=True)
class Snapshot:
    """`labels` are the files' own for the plan's columns. `corrected` names errata of reading.

    `raw` has all the plan's files as text. The arms of a snapshot that `is_dummy` are made up.
    """

    plan: DataPlan
    cutoff: Cutoff
    tables: Mapping[str, Table]
    labels: Mapping[str, str]
    corrected: frozenset[str]
    raw: Mapping[str, TextTable]
    is_dummy: bool
