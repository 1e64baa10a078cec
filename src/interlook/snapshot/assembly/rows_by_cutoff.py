"""The rows that an export made on the day of the cutoff would have had, while tables are assembled.

A column's manner, such as that of a flag, is judged by these alone.
"""

from collections.abc import Mapping

import pandas as pd

from interlook.snapshot.assembly.working_table import WorkingTable


def rows_by_cutoff(
    table: WorkingTable, tables: Mapping[str, WorkingTable], entry: str
) -> "pd.Series[bool]":
    """All but those that are known to be of a later participant, visit, event or sample."""
    subjects, cutoff = tables["subjects"], table.cutoff.time
    enters_later = _entries(tables, entry) > cutoff
    if table is subjects:
        return ~enters_later
    ids = table.own_ids(subjects.ids)  # Several participants may share a join's key.
    is_later = table.ids.isin(ids[enters_later]) & ~table.ids.isin(ids[~enters_later])
    if table.kinds.get(date := getattr(table.spec, "date", "")) == "time":
        is_later |= table.values[date] > cutoff
    return ~is_later


def _entries(tables: Mapping[str, WorkingTable], entry: str) -> "pd.Series[float]":
    """A join's columns are derived before the participants' are read, so this may read ahead."""
    subjects = tables["subjects"]
    if entry in subjects.values:
        return subjects.values[entry]
    for table in tables.values():
        column = next((c for c in table.columns.values() if c.key == "subjects.entry"), None)
        if column and column.name in table.cells:
            ahead = WorkingTable(table.raw, table.spec, table.cutoff)
            ahead.cells, ahead.row, ahead.keys = table.cells, table.row, table.keys
            times = (c for c in table.columns.values() if c.kind == "time")
            ahead.read([c for c in times if c.name in table.cells], {})
            return ahead.by_id(ahead.values[column.name], subjects.ids)
    return pd.Series(float("nan"), subjects.cells.index)
