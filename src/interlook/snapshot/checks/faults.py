"""Run every table's suite, and refuse the snapshot with all its faults at once."""

from collections.abc import Callable, Sequence

import pandas as pd

from interlook.errors import DataError, name_rows, suggestion
from interlook.schemas.checks import Check, Failure
from interlook.schemas.stored.validation import PassedCheck
from interlook.snapshot.checks.derived_faults import about_derivation, inputs_of
from interlook.snapshot.checks.implausible_dates import impossible_entries
from interlook.snapshot.checks.suite import CheckSuite
from interlook.snapshot.tables import Snapshot, SnapshotTable

Engine = Callable[[pd.DataFrame, Sequence[Check]], list[Failure]]

_SHOWN = 10


def check_snapshot(snapshot: Snapshot, engine: Engine) -> list[PassedCheck]:
    if faults := [fault for table in snapshot.tables.values() for fault in table.faults]:
        raise DataError("\n".join(faults))  # Others could merely follow from these.
    passed, faults = [], [*_control_absent(snapshot), *impossible_entries(snapshot)]
    of_derived = []  # These come last, as they may only follow from the others.
    for name, table in snapshot.tables.items():
        suite = CheckSuite(snapshot, name)
        for check, rows in zip(suite.checks, engine(suite.frame, suite.checks), strict=True):
            if rows is None:
                columns = list(check.columns)
                passed.append(PassedCheck(title=check.title, file=table.source, columns=columns))
            elif rows and inputs_of(table, check.columns[0]):
                said = [_worded(table, check, rows), *about_derivation(table, check, rows)]
                of_derived.append(" ".join(said))
            else:
                faults.append(_worded(table, check, rows))
    if faults or of_derived:
        raise DataError("\n".join([*faults, *of_derived]))
    return passed


def _control_absent(snapshot: Snapshot) -> list[str]:
    table, spec = snapshot.tables["subjects"], snapshot.plan.subjects
    if not (spec.arm and spec.control) or spec.arm not in table.values or table.values.empty:
        return []
    arms = table.values[spec.arm].dropna().unique()
    if spec.control in arms:
        return []
    source = table.source_of(spec.arm)
    hint = suggestion(spec.control, arms) or " Correct the plan or the data."
    return [
        f"{source}, column {spec.arm!r}: nobody is in the arm {spec.control!r}, which "
        f"subjects.control names.{hint}"
    ]


def _worded(table: SnapshotTable, check: Check, rows: list[int]) -> str:
    if not rows:
        return f"{table.source}: {check.cause}. {check.fix}"
    origins, lines = table.origins[check.columns[0]].iloc[rows], []
    ids = table.origins.get(table.spec.id_column)
    for position, (source, row, column, cell) in zip(
        rows[:_SHOWN], origins.to_numpy(), strict=False
    ):
        owner = "" if ids is None else ids["cell"].iloc[position]
        place = f"row {row}" + (f" (id {_quoted(owner)})" if owner else "")
        value = _quoted(cell) if cell else "the cell"
        lines.append(
            f"{source}, {place}, column {column!r}: {value} {check.cause}."
            if row
            else f"{source} has no row for the id {_quoted(owner)}, so {column!r} {check.cause}."
        )
    if len(rest := origins.iloc[_SHOWN:]):
        same = name_rows(rest["row"], most=20) if rest["row"].all() else f"{len(rest)} more"
        lines.append(f"{rest['source'].iloc[0]}: the same in {same}.")
    return "\n".join([*lines, f"  Fix: {check.fix}"])


def _quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:60]}…")
