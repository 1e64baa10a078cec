"""validation.json: what was read, what was checked, and what the reader wants known."""

from typing import Literal

from interlook.schemas.stored import Stored


class TableSummary(Stored):
    """`read_as` gives each of the plan's columns' type: label, time, number or binary."""

    table: str
    file: str
    rows: int
    rows_kept: int
    rows_by_cutoff: int
    read_as: dict[str, str]


class PassedCheck(Stored):
    """`title` names no arm, level or value, so the open report may show it."""

    title: str
    file: str
    columns: list[str]


class Validation(Stored):
    format: Literal[1] = 1
    tables: list[TableSummary]
    checks: list[PassedCheck]
    warnings: list[str]
