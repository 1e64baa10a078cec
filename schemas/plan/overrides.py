"""The plan's [[override]]: a record that is known to be wrong, and what counts in its place."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from interlook.errors import quoted, suggestion
from interlook.schemas.cutoff import Cutoff, Time
from interlook.schemas.plan.base import Name, PlanTable, as_label
from interlook.schemas.plan.tables import FileName, Join, Subjects, TableSpec
from interlook.schemas.plan.visits import Visits


def _as_cell(value: object) -> object:
    return str(value) if isinstance(value, date) else as_label(value)


Cell = Annotated[str, BeforeValidator(_as_cell, json_schema_input_type=str | float | bool)]


# The watcher logs a plan's faults, so no message here may quote an id or a value.
class Override(PlanTable):
    """One participant's value or row that the analysis does not take as the snapshot has it."""

    file: FileName
    """The file that holds the record."""
    sheet: Name | None = None
    """Its sheet, where the plan reads several of that file."""
    id: Cell
    """The participant's id, as that file has it."""
    where: dict[Name, Cell] = {}
    """The values by which the row differs from the participant's other rows."""
    rows: Literal["one", "all", "duplicates"] = "one"
    """Which of the matching rows are meant: the only one, all, or those that repeat another."""
    column: Name | None = None
    """The file's column with the wrong value. Without it, the whole row is set aside."""
    was: Cell | None = None
    """The wrong value. The override applies only while the file has it."""
    now: Cell | None = None
    """The value that counts instead, written as the file would write it; '' sets it aside."""
    reason: Name = Field(max_length=1000)
    """Why, for the closed report."""
    cutoff: Time | None = None
    """The cutoff of the one look that it is for. By default it is for every look from now on."""

    def is_in_force(self, cutoff: Cutoff) -> bool:
        return self.cutoff is None or Cutoff.parse(self.cutoff) == cutoff

    def concerns(self, table: TableSpec) -> bool:
        """Whether this is one of the tables that are read from its file."""
        is_its_sheet = self.sheet is None or _is_same(self.sheet, table.sheet or "")
        return _is_same(self.file, table.file) and is_its_sheet

    def changes_the_id_of(self, table: TableSpec) -> bool:
        return any(_is_same(self.column or "", name) for name in table.id)

    @model_validator(mode="after")
    def _says_what_changes(self) -> Self:
        if not (self.column is None) == (self.was is None) == (self.now is None):
            raise ValueError(
                'needs column, was and now together, where now = "" sets the value aside; or none '
                "of them, to set the whole row aside"
            )
        if self.column and self.was == self.now:
            raise ValueError("has one value as both was and now; correct one of them")
        if self.column and self.rows == "duplicates":
            raise ValueError('has rows = "duplicates", which is for whole rows; remove column')
        if not (self.column or self.where) and self.rows == "one":
            raise ValueError(
                "sets a row aside, so it needs where, with the values that mark the row as the "
                'wrong one; or rows = "duplicates" or "all"'
            )
        return self


def in_force(overrides: Iterable[Override], cutoff: Cutoff) -> list[Override]:
    return [override for override in overrides if override.is_in_force(cutoff)]


def require_their_tables(overrides: Iterable[Override], tables: Mapping[str, TableSpec]) -> None:
    """Raise ValueError for one that names no table, or that could come to hit another record."""
    for number, override in enumerate(overrides, start=1):
        if fault := _fault(override, list(tables.values())):
            raise ValueError(f"override[{number}] {fault}")


def _fault(override: Override, tables: list[TableSpec]) -> str | None:
    if not (own := [table for table in tables if override.concerns(table)]):
        files = sorted({table.file for table in tables})
        if any(_is_same(override.file, file) for file in files):
            return "names a sheet that no table of the plan names; correct it, or remove sheet"
        hint = suggestion(override.file, files) or f" It reads {quoted(files)}."
        return f"names the file {override.file!r}, which the plan does not read.{hint}"
    if len({(table.sheet or "").casefold() for table in own}) > 1:
        return "needs sheet, as the plan reads several sheets of its file; add it"
    if override.where:
        return None
    if override.rows == "one" and not any(map(_has_one_row_each, own)):
        return (
            "needs where, to single out one of the participant's rows, as in "
            'where = { visit = 3 }; or rows = "all"'
        )
    if override.cutoff is None and any(map(override.changes_the_id_of, own)):
        return (
            "changes an id, which a later participant may rightly have; add where, with a value "
            "that marks this record, or cutoff"
        )
    return None


def _has_one_row_each(table: TableSpec) -> bool:
    return isinstance(table, Subjects | Join) or (isinstance(table, Visits) and bool(table.wide))


def _is_same(name: str, other: str) -> bool:
    return name.casefold().split() == other.casefold().split()
