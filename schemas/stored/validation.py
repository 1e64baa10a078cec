"""validation.json: what was read, what was checked, and what the reader wants known."""

from typing import Literal

from interlook.schemas.stored.base import Stored


class TableSummary(Stored):
    """`read_as` gives each of the plan's columns' type, and `choices` how the file was read.

    `ids` counts its different ids. `rules` are each recoded or derived column, and how.
    """

    table: str
    file: str
    rows: int
    rows_kept: int
    rows_by_cutoff: int
    read_as: dict[str, str]
    choices: list[str] = []
    ids: int | None = None
    rules: list[tuple[str, str]] = []


class PassedCheck(Stored):
    """`title` names no arm, level or value, so the open report may show it."""

    title: str
    file: str
    columns: list[str]


class ChangedValue(Stored):
    """One value that differs from an earlier look's, and the `outcomes` that use it, by name.

    None stands for a blank, or for a value that is not known by the look's cutoff.
    """

    file: str
    id: str
    column: str
    was: str | None
    now: str | None
    outcomes: list[str] = []


class LostRecord(Stored):
    """A death or a serious adverse event that the last look had, and this export has not.

    One that `is_downgraded` is still there, but no longer serious.
    """

    id: str
    what: str
    date: str | None
    is_downgraded: bool = False


class ComparedTable(Stored):
    """What has become of the `rows` of one table that the last look had.

    `late` rows are new, but dated up to its cutoff. `serious` are the SAEs that it has lost.
    """

    title: str
    file: str
    rows: int
    gone: int
    changed: int = 0
    late: int = 0
    serious: list[LostRecord] = []


class RemovedParticipant(Stored):
    """Someone whom an earlier look had, and who has not been in the data since this `look`."""

    id: str
    arm: str
    last_known: str
    look: int
    reason: str


class Changes(Stored):
    """How a snapshot differs from the last look's.

    A secondary outcome that the last look did not read is `compared_with` the latest look that did.
    It is `not_compared` if none did, or if this look cannot read it. `stale` says why the export
    seems to be the last one again, and `unchanged` why it may be.
    """

    vanished: list[str]
    changed_arm: list[str]
    values: list[ChangedValue]
    compared_with: dict[str, int] = {}
    not_compared: list[str] = []
    tables: list[ComparedTable] = []
    deaths: list[LostRecord] = []
    stale: str | None = None
    unchanged: str | None = None

    @property
    def lost(self) -> list[LostRecord]:
        return [*self.deaths, *(event for table in self.tables for event in table.serious)]

    @property
    def in_brief(self) -> str:
        """The counts of each kind of change; empty if there is none."""
        kinds = {
            "participants removed": len(self.vanished),
            "changes of arm": len(self.changed_arm),
            "values changed": len(self.values) + sum(table.changed for table in self.tables),
            "rows gone": sum(table.gone for table in self.tables),
            "deaths and serious adverse events gone": len(self.lost),
        }
        return "; ".join(f"{kind}, {count:,}" for kind, count in kinds.items() if count)


# "mended" means that the file already is as the override would make it.
OverrideStatus = Literal["applied", "mended", "changed", "no-match", "ambiguous", "other-look"]


class ListedOverride(Stored):
    """One of the plan's overrides, by its `number` there, with the file's `rows` that it changed.

    One that was not applied has a `cause`, and what was `found` in place of `was`.
    """

    number: int
    file: str
    id: str
    where: dict[str, str]
    of_duplicates: bool
    column: str | None
    was: str | None
    now: str | None
    reason: str
    status: OverrideStatus
    rows: list[int]
    cause: str
    found: str | None


class Validation(Stored):
    """`remarks` are those of the `warnings` that do not bear on the decision."""

    format: Literal[1] = 1
    tables: list[TableSummary]
    checks: list[PassedCheck]
    warnings: list[str]
    remarks: list[str] = []
    since_last_look: Changes | None = None
    labels: dict[str, str] = {}
    overrides: list[ListedOverride] = []
    removed: list[RemovedParticipant] = []


class Spellings(Stored):
    """spellings.json: each outcome's labels as a look spelt them, by table and column."""

    format: Literal[1] = 1
    outcomes: dict[str, dict[str, dict[str, list[str]]]]
