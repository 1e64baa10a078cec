"""The plan's [subjects] and [visits]: which file, and which of its columns."""

from dataclasses import replace
from pathlib import PurePosixPath, PureWindowsPath
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from interlook.schemas.plan.base import Label, Name, Number, Several
from interlook.schemas.plan.columns import Column, Kind
from interlook.schemas.plan.dialect import Dialect


def _inside_snapshot(name: str) -> str:
    path = PureWindowsPath(name)  # Reads both kinds of slash, and drive letters.
    if path.anchor or ".." in path.parts or not path.parts or not name.isprintable():
        raise ValueError("must name a file inside the snapshot folder, such as 'subjects.csv'")
    return str(PurePosixPath(*path.parts))


def _rising(ends: tuple[float, ...]) -> tuple[float, ...]:
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ValueError("must be the lowest and the highest value, as in [18, 99]")
    return ends


FileName = Annotated[Name, AfterValidator(_inside_snapshot)]


class TableSpec(Dialect):
    file: FileName
    """The file's name within the snapshot folder."""
    id: Several[Name]
    """The column of participant ids; or several, such as site and number, that make one."""
    keep: dict[Name, Several[Label]] = {}
    """Use only the rows in which each of these columns has the given value, or one of a list."""
    ranges: dict[Name, Annotated[tuple[Number, ...], AfterValidator(_rising)]] = {}
    """The lowest and the highest value that each of these columns may hold."""
    catalog: FileName | None = None
    """The .sas7bcat file with the value labels of a .sas7bdat file."""

    @property
    def id_column(self) -> str:
        return " + ".join(self.id)


class Subjects(TableSpec):
    """The table with one row a participant."""

    entry: Name
    """The column with the time of randomisation."""
    last_contact: Name | None = None
    """The column with the time up to which the participant is known to have been followed."""
    arm: Name | None = None
    """The column with the arm, or with the group to compare."""
    control: Annotated[Label, Field(min_length=1)] | None = None
    """The control arm's label in that column."""
    arms: tuple[Label, ...] | None = Field(None, min_length=2)
    """Every arm's label. Without it, a label that is rare or nearly another's is a fault."""

    @model_validator(mode="after")
    def _control_is_an_arm(self) -> Self:
        if (self.arm is None) != (self.control is None) or (self.arms and self.arm is None):
            raise ValueError("needs arm and control together")
        if self.arms and (self.control not in self.arms or len({*self.arms}) < len(self.arms)):
            raise ValueError("needs arms to list each arm once, the control among them")
        return self

    def columns(self) -> list[Column]:
        columns = [
            Column(self.id_column, "subjects.id", "label", required=True),
            Column(self.entry, "subjects.entry", "time", required=True),
        ]
        if self.arm and self.control:
            most_arms = len(self.arms) if self.arms else None
            columns.append(
                Column(
                    self.arm,
                    "subjects.arm",
                    "label",
                    required=True,
                    levels=self.arms or (self.control,),
                    most_levels=most_arms,
                    open_levels=most_arms is None,
                )
            )
        if self.last_contact:
            key = "subjects.last_contact"
            columns.append(Column(self.last_contact, key, "time", not_before=(self.entry,)))
        return columns


class Visits(TableSpec):
    """The table with one row a visit, or one a member of a cluster."""

    date: Name | None = None
    """The column with the time of the visit. Without it, every row is known from entry."""
    visit: Name | None = None
    """The column that says which visit a row is."""
    schedule: dict[Label, Number] | None = Field(None, min_length=1, max_length=200)
    """Each visit's label, and its planned time since entry."""

    @property
    def planned(self) -> dict[str, float]:
        """The schedule in order of time."""
        return dict(sorted((self.schedule or {}).items(), key=lambda visit: visit[1]))

    @model_validator(mode="after")
    def _a_schedule_has_its_columns(self) -> Self:
        if self.schedule and not self.visit:
            raise ValueError("has a schedule, so it needs visit: the column with those labels")
        if self.schedule and not self.date and max(self.schedule.values()) > 0:
            raise ValueError(
                "has visits after entry, so it needs date: the column with their times"
            )
        return self

    def columns(self, *, one_row_a_time: bool = False) -> list[Column]:
        def column(name: str, key: str, kind: Kind) -> Column:
            return Column(name, f"visits.{key}", kind, ("visits",), required=True)

        columns = [column(self.id_column, "id", "label")]
        if self.date:
            columns.append(replace(column(self.date, "date", "time"), unique=one_row_a_time))
        if self.visit:
            visit, labels = column(self.visit, "visit", "label"), tuple(self.planned)
            columns.append(
                replace(visit, unique=True, levels=labels, most_levels=len(labels) or None)
            )
        return columns
