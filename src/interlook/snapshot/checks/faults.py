"""Run every table's suite, and refuse the snapshot with all its faults at once."""

from collections.abc import Callable, Sequence

import pandas as pd

from interlook.errors import DataError, name_rows, suggestion
from interlook.schemas.checks import Check, Failure
from interlook.schemas.stored.validation import PassedCheck
from interlook.snapshot.checks.suite import Suite
from interlook.snapshot.tables import Snapshot, Table

Engine = Callable[[pd.DataFrame, Sequence[Check]], list[Failure]]

_SHOWN = 10


def check_snapshot(snapshot: Snapshot, engine: Engine) -> list[PassedCheck]:
    passed, faults = [], _control_absent(snapshot)
    for name, table in snapshot.tables.items():
        suite = Suite(snapshot, name)
        for check, rows in zip(suite.checks, engine(suite.frame, suite.checks), strict=True):
            if rows is None:
                columns = list(check.columns)
                passed.append(PassedCheck(title=check.title, file=table.source, columns=columns))
            else:
                faults.append(_worded(table, check, rows))
    if faults:
        raise DataError("\n".join(faults))
    return passed


def _control_absent(snapshot: Snapshot) -> list[str]:
    table, spec = snapshot.tables["subjects"], snapshot.plan.subjects
    if not (spec.arm and spec.control) or spec.arm not in table.values or table.values.empty:
        return []
    arms = table.values[spec.arm].dropna().unique()
    if spec.control in arms:
        return []
    hint = suggestion(spec.control, arms) or " Correct the plan or the data."
    return [
        f"{table.source}, column {spec.arm!r}: nobody is in the arm {spec.control!r}, which "
        f"subjects.control names.{hint}"
    ]


def _worded(table: Table, check: Check, rows: list[int]) -> str:
    if not rows:
        return f"{table.source}: {check.cause}. {check.fix}"
    column, lines = check.columns[0], []
    for row in rows[:_SHOWN]:
        cells = table.raw.cells.loc[row]
        owner = cells.get(table.spec.id_column)
        place = f"row {row}" + (f" (id {_quoted(owner)})" if owner else "")
        value = _quoted(cells[column]) if cells[column] else "the cell"
        lines.append(f"{table.source}, {place}, column {column!r}: {value} {check.cause}.")
    if len(rows) > _SHOWN:
        lines.append(f"{table.source}: the same in {name_rows(rows[_SHOWN:], most=20)}.")
    return "\n".join([*lines, f"  Fix: {check.fix}"])


def _quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else f"{text[:60]}…")
