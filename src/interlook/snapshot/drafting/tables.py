"""Guess which of a snapshot's tables is which, and how its rows are laid out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from interlook.snapshot.assembly.rows import starts_with_units
from interlook.snapshot.drafting.guesses import Found, by_name, columns_of, guess_entry
from interlook.snapshot.formats.grid import TextTable


@dataclass(frozen=True)
class TableRoles:
    """`others` also have one row a participant. A long export is both `subjects` and `visits`."""

    subjects: TextTable
    others: list[TextTable]
    visits: TextTable | None
    events: TextTable | None

    @classmethod
    def of(cls, tables: Sequence[TextTable]) -> "TableRoles":
        tables = [_without_units(table) for table in tables if len(table.cells.columns)]
        events = next((t for t in tables if _has(t, "term") and _has(t, "onset")), None)
        rest = [table for table in tables if table is not events] or tables
        once = [table for table in rest if id_of(table).text.dropna().is_unique]
        repeated = [table for table in rest if not id_of(table).text.dropna().is_unique]
        visits = max(
            repeated,
            key=lambda t: (_has(t, "outcome", "visit", "date"), -len(t.cells)),
            default=None,
        )

        def merit(table: TextTable) -> tuple[int, ...]:
            has_entry = any(x.is_named("entry") for x in guess_entry(columns_of(table)).candidates)
            is_once = table is not visits
            return "adsl" in table.source.lower(), has_entry, is_once, len(table.header)

        subjects = max([*once, *filter(None, [visits])], key=merit)
        return cls(subjects, [table for table in once if table is not subjects], visits, events)

    def id_in(self, table: TextTable) -> Found:
        own = id_of(self.subjects).name
        return Found(table, own) if own in table.cells else id_of(table)


def id_of(table: TextTable) -> Found:
    columns = columns_of(table)
    unique = (x for x in columns[:3] if x.text.is_unique)
    return next(iter(by_name("id", columns).candidates), next(unique, columns[0]))


def rows_to_keep(table: TextTable) -> dict[str, str]:
    """ADaM's flags: the ITT population, one parameter, and observed rows meant for analysis."""
    keep = {}
    for name in table.cells.columns:
        value = {"ITTFL": "Y", "ANL01FL": "Y", "DTYPE": ""}.get(name.upper())
        if name.upper() == "PARAMCD" and len(table.cells):
            value = str(table.cells[name].mode().iloc[0])
        if value is not None:
            keep[name] = value
    return keep


def kept_rows(table: TextTable) -> "pd.Series[bool]":
    keep = rows_to_keep(table)
    return (table.cells[list(keep)] == pd.Series(keep, dtype="str")).all(axis="columns")


def usual_schedule(roles: TableRoles, entry: Found, date: Found, visit: Found) -> dict[str, float]:
    """Each visit's median time since entry, over all participants."""
    entered = entry.numbers.groupby(roles.id_in(entry.table).text).first()
    since = date.numbers - roles.id_in(date.table).text.map(entered)
    medians = since.where(kept_rows(date.table)).groupby(visit.text).median().dropna()
    return {str(label): round(time, 1) for label, time in medians.sort_values().items()}


def wide_patterns(table: TextTable) -> dict[str, list[str]]:
    """Patterns such as score_w{} that several columns follow, and the numbers in them."""
    found: dict[str, list[str]] = {}
    for name in table.header:
        if parts := re.fullmatch(r"(.*\D)([0-9]+)(\D*)", name):
            found.setdefault(f"{parts[1]}{{}}{parts[3]}", []).append(parts[2])
    return {pattern: sorted(each, key=int) for pattern, each in found.items() if len(each) > 1}


def _without_units(table: TextTable) -> TextTable:
    has_units = starts_with_units(table.cells, id_of(table).name)
    return replace(table, cells=table.cells.iloc[1:]) if has_units else table


def _has(table: TextTable, *roles: str) -> int:
    return sum(any(x.is_named(role) > 2 for x in columns_of(table)) for role in roles)
