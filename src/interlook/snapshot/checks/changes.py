"""What a snapshot says differently of the time up to the last look's cutoff."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import filterfalse

import numpy as np
import pandas as pd

from interlook.methods.cohort import Cohort, elapsed
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.stored.validation import ChangedValue, Changes
from interlook.snapshot.tables import Snapshot, SnapshotTable

# Two move on with each snapshot, and the third would name the arms under a mask.
_UNLISTED = ("subjects.last_contact", "conduct.treatment_end", "conduct.treated_arm")


@dataclass(frozen=True)
class Seen:
    """A snapshot, and what its look saw of it."""

    snapshot: Snapshot
    cohort: Cohort


def changes_between(then: Seen, now: Seen) -> Changes:
    plan, staying = now.snapshot.plan, then.cohort.ids.intersection(now.cohort.ids)
    treatments = {c.name for c in plan.columns if c.key.endswith((".arm", ".treatment"))}
    values = list(_subjects(then, now, staying))

    def is_switch(each: ChangedValue) -> bool:
        return each.column in treatments and each.was is not None

    return Changes(
        vanished=list(then.cohort.ids.difference(staying)),
        changed_arm=sorted({each.id for each in values if is_switch(each)}),
        values=[*filterfalse(is_switch, values), *_visits(then, now, staying)],
    )


def _subjects(then: Seen, now: Seen, staying: "pd.Index[str]") -> Iterator[ChangedValue]:
    old, new = (
        seen.cohort.subjects.frame.set_axis(seen.cohort.ids).loc[staying] for seen in (then, now)
    )
    table = now.snapshot.tables["subjects"]
    old = old.rename(columns=_renamed(then.snapshot.tables["subjects"], table))
    for name in old.columns.intersection(new.columns):
        if table.columns[name].key not in _UNLISTED:
            yield from _differences(table, name, old[name], new[name], then.snapshot.cutoff)


def _visits(then: Seen, now: Seen, staying: "pd.Index[str]") -> Iterator[ChangedValue]:
    spec = now.snapshot.plan.visits
    if not (spec and then.cohort.visits and now.cohort.visits):
        return
    table, cutoff = now.snapshot.tables["visits"], then.snapshot.cutoff
    old = then.cohort.visits.records.frame
    old = old.rename(columns=_renamed(then.snapshot.tables["visits"], table))
    new = now.cohort.visits.records.frame
    old, shared = old[old[spec.id_column].isin(staying)], old.columns.intersection(new.columns)
    # The rows of a cluster have no key but their values.
    keys = [name for name in shared if table.columns[name].unique]
    keys = keys or [name for name in shared if name != spec.id_column]
    old, new = (_keyed(frame, [spec.id_column, *keys]) for frame in (old, new))
    kept = old.index.isin(new.index)
    for owner, value in zip(old[spec.id_column][~kept], old[keys[0]][~kept], strict=True):
        was = f"a row with {_shown(value, table, keys[0], cutoff)}"
        yield ChangedValue(file=table.source, id=owner, column=keys[0], was=was, now=None)
    old, new = old[kept], new.loc[old.index[kept]]
    owners = pd.Index(old[spec.id_column])
    for name in shared.difference(keys):
        before, after = old[name].set_axis(owners), new[name].set_axis(owners)
        yield from _differences(table, name, before, after, cutoff)


def _keyed(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    parts = frame[keys].round(9).astype("str").fillna("")
    return frame.set_axis(
        pd.MultiIndex.from_arrays([*(parts[key] for key in keys), parts.groupby(keys).cumcount()])
    )


def _renamed(then: SnapshotTable, now: SnapshotTable) -> dict[str, str]:
    """An amendment may give a role, such as the entry, to a column of another name."""
    roles = {c.key: name for name, c in now.columns.items() if name not in then.columns}
    return {
        name: roles[column.key]
        for name, column in then.columns.items()
        if name not in now.columns and not column.is_covariate and column.key in roles
    }


def _differences(
    table: SnapshotTable, name: str, old: pd.Series, new: pd.Series, cutoff: Cutoff
) -> Iterator[ChangedValue]:
    if old.dtype.kind == new.dtype.kind == "f":
        # Another file format may round the last digits.
        differs = ~np.isclose(old, new, rtol=1e-9, atol=0)
    else:
        differs = np.asarray(old.astype(object) != new.astype(object))
    changed = np.asarray(old.notna()) & differs
    if table.kinds[name] == "time":
        # An event that should have been in the last snapshot changes what was known then.
        changed |= np.asarray(old.isna()) & (elapsed(cutoff.time, new.to_numpy(dtype=float)) >= 0)
    for owner, *pair in zip(old.index[changed], old[changed], new[changed], strict=True):
        was, now = (_shown(value, table, name, cutoff) for value in pair)
        yield ChangedValue(file=table.source, id=owner, column=name, was=was, now=now)


def _shown(value: str | float, table: SnapshotTable, name: str, cutoff: Cutoff) -> str | None:
    if pd.isna(value):
        return None
    if isinstance(value, str):
        return value
    if table.kinds[name] == "time" and cutoff.is_date:
        return str(Cutoff(float(value), is_date=True))
    return f"{value:.12g}"
