"""Cut a checked snapshot at the cutoff, so that no later step can see past it."""

import numpy as np
import pandas as pd

from interlook.errors import DataError
from interlook.methods.cohort import Cohort, Visits, elapsed
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.records import Records
from interlook.schemas.plan.tables import Subjects
from interlook.snapshot.tables import Snapshot, SnapshotTable


def cut(snapshot: Snapshot) -> Cohort:
    spec, table = snapshot.plan.subjects, snapshot.tables["subjects"]
    cutoff = snapshot.cutoff.time
    frame = known_by(table, cutoff)
    has_entered = frame[spec.entry].notna() & ~_after(frame[spec.entry], cutoff)
    frame = frame[has_entered].sort_values(spec.id_column)
    if frame.empty:
        raise DataError(
            f"{table.source}: nobody had entered by the cutoff, {snapshot.cutoff}. Check the "
            f"cutoff and the column {spec.entry!r}."
        )
    followed_until = np.fmin(_last_contact(table, spec, frame.index), cutoff)
    for name, flag in _censored(table):
        frame[name] = frame[name].where(frame[flag] == 0)
    times = {name: name for name, column in table.columns.items() if column.kind == "time"}
    dated = {name: column.dated_by for name, column in table.columns.items() if column.dated_by}
    for name, time in ((name, time) for name, time in (times | dated).items() if name in frame):
        frame[name] = frame[name].mask(frame[time].isna() | _after(frame[time], cutoff))
    arms, arm = _arms(spec, frame)
    ids, entry = pd.Index(frame[spec.id_column]), np.asarray(frame[spec.entry], dtype=float)
    return Cohort(
        cutoff=cutoff,
        ids=ids,
        entry=entry,
        followed_until=followed_until,
        arm_column=spec.arm,
        arms=arms,
        arm=arm,
        subjects=Records.of(table.source, frame),
        visits=_visits(snapshot, ids, entry),
        strata=spec.strata,
    )


def known_by(table: SnapshotTable, cutoff: float) -> pd.DataFrame:
    """Without inputs, and without what is derived from any that are not known by the cutoff."""
    frame = table.values.drop(columns=[name for name, c in table.columns.items() if c.is_input])
    for name in (name for name in table.known_at if name in frame):
        column, is_later = table.columns[name], _after(table.known_at[name], cutoff)
        if column.key != "subjects.last_contact":  # That is cut at the cutoff instead.
            # An outcome that is not known yet has no date yet either.
            date = [column.dated_by] if column.is_outcome and column.dated_by else []
            frame.loc[is_later, [name, *date]] = np.nan
    return frame


def _censored(table: SnapshotTable) -> list[tuple[str, str]]:
    return [(name, c.censored_by) for name, c in table.columns.items() if c.censored_by]


def _last_contact(table: SnapshotTable, spec: Subjects, rows: "pd.Index[int]") -> Floats:
    """NaN stands for the cutoff. Where everyone should have a date, a blank is no follow-up."""
    frame = table.values.loc[rows]
    last = frame[spec.last_contact] if spec.last_contact else pd.Series(np.nan, rows)
    for name, _ in _censored(table):
        last = frame[name].fillna(last).fillna(-np.inf)
    return np.asarray(last, dtype=float)


def _arms(spec: Subjects, frame: pd.DataFrame) -> tuple[tuple[str, ...], Integers]:
    if not (spec.arm and spec.control):
        return ("All",), np.zeros(len(frame), dtype=np.intp)
    arms = tuple(dict.fromkeys([spec.control, *(spec.arms or sorted(frame[spec.arm].unique()))]))
    return arms, pd.Index(arms).get_indexer(pd.Index(frame[spec.arm]))


def _visits(snapshot: Snapshot, ids: "pd.Index[str]", entry: Floats) -> Visits | None:
    spec = snapshot.plan.visits
    if spec is None:
        return None
    table = snapshot.tables["visits"]
    frame = known_by(table, snapshot.cutoff.time)
    frame = frame[frame[spec.id_column].isin(ids)]
    if spec.date:
        frame = frame[frame[spec.date].notna() & ~_after(frame[spec.date], snapshot.cutoff.time)]
    if not any(column.unique for column in table.columns.values()):
        # Nothing else orders a cluster's rows, and their order in the file must not.
        frame = frame.sort_values(list(frame.columns))
    owner = ids.get_indexer(pd.Index(frame[spec.id_column]))
    time = np.asarray(frame[spec.date], dtype=float) if spec.date else entry[owner]
    labels: tuple[str, ...] = ("",)
    position = np.zeros(len(frame), dtype=np.intp)
    if spec.visit:
        labels = tuple(spec.planned or sorted(frame[spec.visit].unique()))
        position = pd.Index(labels).get_indexer(pd.Index(frame[spec.visit]))
    order = np.lexsort((time, position, owner))
    days = np.array(list(spec.planned.values())) if spec.schedule else None
    records = Records.of(table.source, frame.iloc[order])
    return Visits(records, owner[order], time[order], position[order], spec.visit, labels, days)


def _after(times: "pd.Series[float]", cutoff: float) -> Flags:
    return elapsed(cutoff, np.asarray(times, dtype=float)) < 0
