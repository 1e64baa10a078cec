"""A snapshot's tables, with the plan's columns found, filtered by `keep` and parsed."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from interlook.errors import DataError, suggestion
from interlook.schemas.columns import Column
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan import DataPlan
from interlook.schemas.tables import TableSpec
from interlook.snapshot.formats import TextTable
from interlook.snapshot.values import ReadAs, labels, parse, read_as, with_gaps


@dataclass(frozen=True)
class Table:
    """`columns` are all that the plan wants here; `text` and `values` hold those that exist."""

    raw: TextTable
    spec: TableSpec
    columns: Mapping[str, Column]
    kinds: Mapping[str, ReadAs]
    text: pd.DataFrame
    values: pd.DataFrame

    @property
    def source(self) -> str:
        return self.raw.source


@dataclass(frozen=True)
class Snapshot:
    plan: DataPlan
    cutoff: Cutoff
    tables: Mapping[str, Table]


def wanted_columns(plan: DataPlan, table: str) -> set[str]:
    return {c.name for c in plan.columns if table in c.tables} | set(plan.tables[table].keep)


def parse_snapshot(plan: DataPlan, raw: Mapping[str, TextTable], cutoff: Cutoff) -> Snapshot:
    columns: dict[str, dict[str, Column]] = {table: {} for table in raw}
    for column in plan.columns:
        found = (table for table in column.tables if column.name in raw[table].header)
        columns[next(found, column.tables[0])].setdefault(column.name, column)
    tables = {name: _table(raw[name], plan.tables[name], columns[name], cutoff) for name in raw}
    return Snapshot(plan, cutoff, tables)


def _table(raw: TextTable, spec: TableSpec, columns: dict[str, Column], cutoff: Cutoff) -> Table:
    cells = _kept(raw, spec)
    text = {name: with_gaps(cells[name], c.levels) for name, c in columns.items() if name in cells}
    kinds = {name: read_as(text[name], columns[name].kind) for name in text}
    values = {name: parse(text[name], kinds[name], dates=cutoff.is_date) for name in text}
    return Table(
        raw,
        spec,
        columns,
        kinds,
        pd.DataFrame(text, cells.index),
        pd.DataFrame(values, cells.index),
    )


def _kept(raw: TextTable, spec: TableSpec) -> pd.DataFrame:
    cells = raw.cells
    for name, wanted in spec.keep.items():
        if name not in cells:
            raise DataError(
                f"{raw.source}: there is no column {name!r}, which the plan's keep names."
                + (suggestion(name, raw.header) or " Add it, or correct the plan.")
            )
        kept = labels(with_gaps(cells[name], wanted)).fillna("").isin(wanted)
        if len(cells) and not kept.any():
            raise DataError(
                f"{raw.source}: the plan's keep leaves no row, for want of {wanted[0]!r} in "
                f"column {name!r}."
                + (suggestion(wanted[0], cells[name].unique()) or " Correct it.")
            )
        cells = cells[kept]
    return cells
