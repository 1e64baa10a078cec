"""One of the plan's tables while it is being assembled from its file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from interlook.errors import DataError, suggestion
from interlook.findings import Finding, Severity
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.columns import Column
from interlook.schemas.plan.tables import TableSpec
from interlook.snapshot.assembly.cell_origins import CellOrigins
from interlook.snapshot.formats.text_table import TextTable
from interlook.snapshot.names import distinct_ids
from interlook.snapshot.tables import Provenance, SnapshotTable
from interlook.snapshot.values.dates import is_partial, possible_days
from interlook.snapshot.values.parsing import ReadAs, labels, parse, read_as, with_gaps
from interlook.snapshot.values.standardisation import StandardisedColumns


class WorkingTable:
    """A table in the course of assembly, which becomes a `SnapshotTable` with the same fields.

    `cells` are the file's, for the rows still in use. Rows are numbered afresh, since each row
    of a wide table gives several; `row` has their numbers in the file. A join that is keyed by
    another column than the participants' id has `keys`: that column, by their ids.
    """

    def __init__(self, raw: TextTable, spec: TableSpec, cutoff: Cutoff) -> None:
        self.raw, self.spec, self.cutoff = raw, spec, cutoff
        self.cells, self.row = raw.cells.reset_index(drop=True), pd.Series(raw.cells.index)
        if len(spec.id) > 1:
            self.cells[spec.id_column] = self._whole_id()
        # `cells` is replaced and never changed in place, so ids hold until it is another frame.
        self._ids: tuple[pd.DataFrame, pd.Series[str]] | None = None
        self.written, self.all_ids = self.cells, set(self.ids.dropna().unique())
        self.columns: dict[str, Column] = {}
        self.kinds: dict[str, ReadAs] = {}
        self.text: dict[str, pd.Series[str]] = {}
        self.values: dict[str, pd.Series[Any]] = {}
        self.origins = CellOrigins()
        self.known_at: dict[str, pd.Series[float]] = {}
        self.ranges, self.labels = dict(spec.ranges), dict(raw.labels)
        self.choices, self.findings = list(raw.choices), list(raw.findings)
        self.rules: list[tuple[str, str]] = []
        self.corrected: set[str] = set()
        self.faults: list[str] = []
        self.keys: pd.Series[str] | None = None
        self.provenance: dict[str, Provenance] = {}

    @property
    def source(self) -> str:
        return self.raw.source

    @property
    def ids(self) -> "pd.Series[str]":
        """Each row's id; all blank if the column is absent, which a check reports."""
        if self._ids is None or self._ids[0] is not self.cells:
            cells = self.cells.get(self.spec.id_column)
            if cells is None:
                cells = pd.Series("", self.cells.index, dtype="str")
            self._ids = self.cells, labels(with_gaps(cells, ()))
        return self._ids[1]

    def offers(self, name: str) -> bool:
        return name in self.cells or name in self.spec.derive

    def add_finding(
        self,
        code: str,
        text: str,
        severity: Severity = "warning",
        *,
        columns: Iterable[str] = (),
        ids: Iterable[str] = (),
    ) -> None:
        """Record a finding about this table. Its text starts with the file's name."""
        self.findings.append(
            Finding(
                code,
                f"{self.source}: {text}",
                severity,
                columns=tuple(dict.fromkeys(columns)),
                participants=distinct_ids(ids),
            )
        )

    def cells_of(self, name: str, key: str) -> "pd.Series[str]":
        if name not in self.cells:
            raise DataError(
                f"{self.source}: there is no column {name!r}, which the plan's {key} names."
                + (suggestion(name, self.raw.header) or " Add it, or correct the plan.")
            )
        return self.cells[name]

    def keep(self, rows: "pd.Series[bool]") -> None:
        kept = self.cells.index[rows.to_numpy(dtype=bool)]
        self.cells, self.row = self.cells.loc[kept], self.row.loc[kept]
        parts: list[dict[str, Any]] = [self.text, self.values, self.known_at]
        for part in parts:
            part.update({name: series.loc[kept] for name, series in part.items()})
        self.origins.keep(kept)

    def read(self, columns: Sequence[Column], spellings: Mapping[str, Sequence[str]]) -> None:
        """Parse these columns of `cells`. They share a decimal mark and an order of dates."""
        dates = self.cutoff.is_date
        standard = StandardisedColumns(
            self.raw, self.spec, self.cells, self.ids, columns, spellings, dates=dates
        )
        self.choices += standard.choices
        self.findings += standard.findings
        self.corrected |= standard.corrected
        for column in columns:
            self.put(column, standard.text[column.name])

    def put(self, column: Column, text: "pd.Series[str]") -> None:
        """`text` is in the standard form."""
        name, kind = column.name, read_as(text, column.kind)
        if name not in self.origins:
            is_own = name in self.written and name not in self.spec.derive
            written = self.written if is_own else None
            self.origins[name] = partial(_origin, self.source, self.row, name, written, text)
        self.text[name], self.kinds[name] = text, kind
        self.values[name] = parse(text, kind, dates=self.cutoff.is_date)
        if column.may_be_partial and self.cutoff.is_date and is_partial(text).any():
            self.values[name] = possible_days(text)[0]

    def own_ids(self, participants: "pd.Series[str]") -> "pd.Series[str]":
        """The ids under which this table has these participants."""
        if self.keys is None:
            return participants
        return self.keys.reindex(participants).set_axis(participants.index)

    def by_id(self, values: "pd.Series[Any]", ids: "pd.Series[str]") -> "pd.Series[Any]":
        """One of this table's columns, for each participant; the first row where an id repeats."""
        row_ids = self.ids
        is_first = row_ids.notna() & ~row_ids.duplicated()
        by_row_id = values[is_first].set_axis(row_ids[is_first])
        return by_row_id.reindex(self.own_ids(ids)).set_axis(ids.index)

    def provenance_of(self, name: str) -> Provenance:
        return self.provenance.get(name) or Provenance(self.source, self.spec)

    def finished(self) -> SnapshotTable:
        index = pd.Index(self.row)
        text, values = (
            pd.DataFrame(columns, self.cells.index).set_axis(index)
            for columns in (self.text, self.values)
        )
        return SnapshotTable(
            replace(self.raw, choices=tuple(self.choices), findings=tuple(self.findings)),
            self.spec,
            self.columns,
            self.kinds,
            text,
            values,
            self.origins,
            {name: times.set_axis(index) for name, times in self.known_at.items()},
            self.ranges,
            tuple(sorted(self.all_ids)),
            tuple(self.rules),
            {name: self.provenance_of(name) for name in self.text},
            self.keys,
            tuple(self.faults),
        )

    def _whole_id(self) -> "pd.Series[str]":
        """The parts of an id are joined by hyphens. With one of them blank, so is the id."""
        first, *others = (labels(with_gaps(self.cells_of(name, "id"), ())) for name in self.spec.id)
        for part in others:
            first = first + "-" + part
        return first.fillna("")


def _origin(
    source: str,
    row: "pd.Series[int]",
    name: str,
    written: pd.DataFrame | None,
    text: "pd.Series[str]",
) -> pd.DataFrame:
    cell = text.fillna("") if written is None else written[name].loc[text.index]
    return pd.DataFrame({"source": source, "row": row, "column": name, "cell": cell})
