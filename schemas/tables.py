"""The plan's [subjects] and [visits]: which file, and which of its columns."""

from pathlib import PurePosixPath, PureWindowsPath
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from interlook.schemas.base import Label, Name, PlanTable
from interlook.schemas.columns import Column


def _inside_snapshot(name: str) -> str:
    path = PureWindowsPath(name)  # Reads both kinds of slash, and drive letters.
    if path.anchor or ".." in path.parts or not path.parts or not name.isprintable():
        raise ValueError("must name a file inside the snapshot folder, such as 'subjects.csv'")
    return str(PurePosixPath(*path.parts))


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


Labels = Annotated[
    tuple[Label, ...],
    Field(min_length=1),
    BeforeValidator(_as_list, json_schema_input_type=Label | list[Label]),
]


class TableSpec(PlanTable):
    file: Annotated[Name, AfterValidator(_inside_snapshot)]
    """The file's name within the snapshot folder."""
    id: Name
    """The column of participant ids."""
    keep: dict[Name, Labels] = {}
    """Use only the rows in which each of these columns has the given value, or one of a list."""


class Subjects(TableSpec):
    """The table with one row a participant."""

    entry: Name
    """The column with the time of randomisation."""
    last_contact: Name | None = None
    """The column with the time up to which the participant is known to have been followed."""
    arm: Name
    """The column with the randomised arm."""
    control: Annotated[Label, Field(min_length=1)]
    """The control arm's label in that column."""

    def columns(self, most_arms: int | None) -> list[Column]:
        columns = [
            Column(self.id, "subjects.id", "label", required=True),
            Column(self.entry, "subjects.entry", "time", required=True),
            Column(
                self.arm,
                "subjects.arm",
                "label",
                required=True,
                levels=(self.control,),
                most_levels=most_arms,
            ),
        ]
        if self.last_contact:
            key = "subjects.last_contact"
            columns.append(Column(self.last_contact, key, "time", not_before=self.entry))
        return columns


class Visits(TableSpec):
    """The table with one row a visit."""

    date: Name
    """The column with the time of the visit, on the same clock as the entry."""

    def columns(self) -> list[Column]:
        return [
            Column(self.id, "visits.id", "label", ("visits",), required=True),
            Column(self.date, "visits.date", "time", ("visits",), required=True),
        ]
