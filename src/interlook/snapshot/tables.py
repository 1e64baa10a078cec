"""A snapshot's tables, with the plan's columns found, filtered by `keep` and parsed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from interlook.errors import DataError, suggestion
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.columns import Column
from interlook.schemas.plan.tables import TableSpec
from interlook.schemas.plan.whole import DataPlan
from interlook.snapshot.formats.grid import TextTable
from interlook.snapshot.values.parsing import ReadAs, labels, parse, read_as, with_gaps
from interlook.snapshot.values.spelling import respellings
from interlook.snapshot.values.standard import Standard, labelled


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

    @property
    def spellings(self) -> dict[str, list[str]]:
        names = [
            n for n, kind in self.kinds.items() if kind == "label" and n != self.spec.id_column
        ]
        return {name: list(self.values[name].dropna().unique()) for name in names}


@dataclass(frozen=True)
class Snapshot:
    plan: DataPlan
    cutoff: Cutoff
    tables: Mapping[str, Table]


def wanted_columns(plan: DataPlan, table: str) -> set[str]:
    spec = plan.tables[table]
    return {c.name for c in plan.columns if table in c.tables} | {*spec.keep, *spec.id}


def parse_snapshot(
    plan: DataPlan, raw: Mapping[str, TextTable], cutoff: Cutoff, earlier: Snapshot | None = None
) -> Snapshot:
    """Labels keep the spelling that they had in the `earlier` snapshot."""
    raw = {name: _with_whole_id(table, plan.tables[name]) for name, table in raw.items()}
    columns: dict[str, dict[str, Column]] = {table: {} for table in raw}
    for column in plan.columns:
        found = (table for table in column.tables if column.name in raw[table].cells)
        columns[next(found, column.tables[0])].setdefault(column.name, column)
    before = earlier.tables if earlier else {}
    tables = {
        name: _table(raw[name], plan.tables[name], columns[name], cutoff, before.get(name))
        for name in raw
    }
    return Snapshot(plan, cutoff, tables)


def _table(
    raw: TextTable, spec: TableSpec, columns: dict[str, Column], cutoff: Cutoff, last: Table | None
) -> Table:
    cells = _kept(raw, spec)
    present = [column for name, column in columns.items() if name in cells]
    spellings = last.spellings if last else {}
    standard = Standard(raw, spec, cells, present, spellings, dates=cutoff.is_date)
    text = standard.text
    kinds = {name: read_as(text[name], columns[name].kind) for name in text}
    values = {name: parse(text[name], kinds[name], dates=cutoff.is_date) for name in text}
    choices, warnings = (*raw.choices, *standard.choices), (*raw.warnings, *standard.warnings)
    return Table(
        replace(raw, choices=choices, warnings=warnings),
        spec,
        columns,
        kinds,
        pd.DataFrame(text, cells.index),
        pd.DataFrame(values, cells.index),
    )


def _with_whole_id(raw: TextTable, spec: TableSpec) -> TextTable:
    """The parts of an id are joined by hyphens. With one of them blank, so is the id."""
    if len(spec.id) == 1:
        return raw
    first, *others = (labels(with_gaps(_cells(raw, name, "id"), ())) for name in spec.id)
    for part in others:
        first = first + "-" + part
    return replace(raw, cells=raw.cells.assign(**{spec.id_column: first.fillna("")}))


def _kept(raw: TextTable, spec: TableSpec) -> pd.DataFrame:
    kept = pd.Series(True, raw.cells.index)
    for name, wanted in spec.keep.items():
        text = labels(with_gaps(_cells(raw, name, "keep"), wanted))
        if spec.value_labels and name in raw.value_labels and not text.isin(wanted).any():
            text = labelled(text, raw.value_labels[name])
        if not spec.match_case:
            text = labelled(text, respellings(text, wanted))
        kept &= text.fillna("").isin(wanted)
        if len(kept) and not kept.any():
            raise DataError(
                f"{raw.source}: the plan's keep leaves no row, for want of {wanted[0]!r} in "
                f"column {name!r}."
                + (suggestion(wanted[0], text.dropna().unique()) or " Correct it.")
            )
    return raw.cells[kept]


def _cells(raw: TextTable, name: str, key: str) -> "pd.Series[str]":
    if name not in raw.cells:
        raise DataError(
            f"{raw.source}: there is no column {name!r}, which the plan's {key} names."
            + (suggestion(name, raw.header) or " Add it, or correct the plan.")
        )
    return raw.cells[name]
