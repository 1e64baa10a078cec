"""Cut a checked snapshot at the cutoff, so that no later step can see past it."""

import numpy as np
import pandas as pd

from interlook.errors import DataError
from interlook.methods.arrays import Flags
from interlook.methods.cohort import Cohort, Records, Visits, elapsed
from interlook.snapshot.tables import Snapshot


def cut(snapshot: Snapshot) -> Cohort:
    spec, table = snapshot.plan.subjects, snapshot.tables["subjects"]
    cutoff = snapshot.cutoff.time
    frame = table.values[~_after(table.values[spec.entry], cutoff)].sort_values(spec.id)
    if frame.empty:
        raise DataError(
            f"{table.source}: nobody had entered by the cutoff, {snapshot.cutoff}. Check the "
            f"cutoff and the column {spec.entry!r}."
        )
    last_contact = frame[spec.last_contact] if spec.last_contact else np.full(len(frame), np.nan)
    followed_until = np.fmin(np.asarray(last_contact, dtype=float), cutoff)
    future = {
        name: _after(frame[column.dated_by or name], cutoff)
        for name, column in table.columns.items()
        if column.dated_by or column.kind == "time"
    }
    for name, unknown in future.items():
        frame[name] = frame[name].mask(unknown)
    arms = (spec.control, *sorted(set(frame[spec.arm]) - {spec.control}))
    ids = pd.Index(frame[spec.id])
    return Cohort(
        cutoff=cutoff,
        ids=ids,
        entry=frame[spec.entry].to_numpy(dtype=float),
        followed_until=followed_until,
        arms=arms,
        arm=pd.Index(arms).get_indexer(pd.Index(frame[spec.arm])),
        subjects=Records(table.source, frame),
        visits=_visits(snapshot, ids),
    )


def _visits(snapshot: Snapshot, ids: "pd.Index[str]") -> Visits | None:
    spec = snapshot.plan.visits
    if spec is None:
        return None
    table = snapshot.tables["visits"]
    owner = ids.get_indexer(pd.Index(table.values[spec.id]))
    time = table.values[spec.date].to_numpy(dtype=float)
    seen = np.flatnonzero((owner >= 0) & ~_after(table.values[spec.date], snapshot.cutoff.time))
    rows = seen[np.lexsort((time[seen], owner[seen]))]
    return Visits(Records(table.source, table.values.iloc[rows]), owner[rows], time[rows])


def _after(times: "pd.Series[float]", cutoff: float) -> Flags:
    return elapsed(cutoff, np.asarray(times, dtype=float)) < 0
