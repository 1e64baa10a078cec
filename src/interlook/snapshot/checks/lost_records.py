"""The adverse events, measurements and deaths of the last look that an export no longer has."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from interlook.methods.cohort import Cohort, elapsed
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.plan.safety import AdverseEvents, Measurements
from interlook.schemas.stored.validation import ComparedTable, LostRecord
from interlook.snapshot.names import folded
from interlook.snapshot.possible_dates import PossibleDates
from interlook.snapshot.tables import Snapshot, SnapshotTable

# By the table's title: its rows, with an id, what each is, its time, its value and its seriousness.
SafetyRows = Mapping[str, pd.DataFrame]
_ADVERSE_EVENTS, _UNDATED = "Adverse events", -np.inf
# A row is the same if it agrees in all of one of these, tried in turn.
_ALIKE = (("what", "when", "value"), ("what", "when"), ("when",), ("what",))


def safety_rows(snapshot: Snapshot) -> SafetyRows:
    """All that a later look needs of these tables, which is far less than they take as text."""
    is_date = snapshot.cutoff.is_date
    return {title: _rows(table, is_date) for title, table in _safety_tables(snapshot).items()}


def compared_tables(
    then: SafetyRows, earlier: Cohort, snapshot: Snapshot, cohort: Cohort
) -> Iterator[ComparedTable]:
    """Those rows that the `earlier` look could see, of participants who are still enrolled."""
    staying, cutoff = earlier.ids.intersection(cohort.ids), earlier.cutoff
    for title, table in _safety_tables(snapshot).items():
        if title not in then:
            continue
        old, new = (
            rows[rows["id"].isin(staying) & (elapsed(cutoff, rows["when"].to_numpy()) >= 0)]
            for rows in (then[title], _rows(table, snapshot.cutoff.is_date))
        )
        # A test can have no other name on the same day, as a recoded event can.
        keys = _ALIKE if title == _ADVERSE_EVENTS else (*_ALIKE[:2], _ALIKE[3])
        changed, gone, late = _matched(old, new, keys)
        aside = _set_aside(snapshot, table)
        lost = [
            (gone[gone["serious"]], False),
            (changed[changed["serious"] & ~changed["is"]], True),
        ]
        yield ComparedTable(
            title=title,
            file=table.source,
            rows=len(old),
            gone=int((~gone["id"].isin(aside)).sum()),
            changed=len(changed),
            late=late,
            serious=[
                LostRecord(
                    id=row["id"],
                    what=row["name"],
                    date=_shown(row["when"], snapshot.cutoff),
                    is_downgraded=is_downgraded,
                )
                for rows, is_downgraded in lost
                for _, row in rows[~rows["id"].isin(aside)].iterrows()
            ],
        )


def lost_deaths(earlier: Cohort, snapshot: Snapshot, cohort: Cohort) -> list[LostRecord]:
    """Unless the plan no longer names the deaths, or an override has taken one back."""
    plan, then, now = snapshot.plan, earlier.timeline, cohort.timeline
    if not (isinstance(plan, Plan) and plan.conduct and plan.conduct.death):
        return []
    alive = cohort.ids[~(now.died | now.dies_later)]
    is_lost = then.died & earlier.ids.isin(alive) & ~earlier.ids.isin(_set_aside(snapshot))
    return [
        LostRecord(id=participant, what="Death", date=_shown(death, snapshot.cutoff))
        for participant, death in zip(earlier.ids[is_lost], then.death[is_lost], strict=True)
    ]


def _safety_tables(snapshot: Snapshot) -> dict[str, SnapshotTable]:
    return {
        table.spec.name if isinstance(table.spec, Measurements) else _ADVERSE_EVENTS: table
        for table in snapshot.tables.values()
        if isinstance(table.spec, AdverseEvents | Measurements)
    }


def _rows(table: SnapshotTable, is_date: bool) -> pd.DataFrame:
    spec, values = table.spec, table.values
    if isinstance(spec, AdverseEvents):
        marks = values[[name for name in (spec.serious, spec.fatal) if name]]
        serious = (marks == 1).any(axis="columns")
        name, value = values[spec.term], serious.astype(float)
    else:
        assert isinstance(spec, Measurements)
        name, value = values[spec.parameter], values[spec.value].astype("float32")
        serious = pd.Series(False, values.index)
    name = name.fillna("").astype("category")
    when = PossibleDates.in_column(table, spec.date, dates=is_date).earliest
    return pd.DataFrame(
        {
            "id": values[spec.id_column].astype("category"),
            "name": name,
            "what": name.map(folded).astype("category"),
            "when": np.where(np.isnan(when), _UNDATED, when),
            "value": value,
            "serious": serious,
        }
    )


def _matched(
    old: pd.DataFrame, new: pd.DataFrame, alike: Sequence[tuple[str, ...]]
) -> tuple[pd.DataFrame, pd.DataFrame, int]:
    """The old rows that have changed, each with whether it `is` serious now; those that have gone;
    and the number of new rows that match none.
    """
    changed = []
    for keys in alike:
        before, after = (_numbered(rows, ["id", *keys]) for rows in (old, new))
        place = after.get_indexer(before)
        changed.append(
            old[place >= 0].assign(**{"is": new["serious"].to_numpy()[place[place >= 0]]})
        )
        old, new = old[place < 0], new[~after.isin(before)]
    return pd.concat(changed[1:]), old, len(new)


def _numbered(rows: pd.DataFrame, keys: list[str]) -> "pd.Index[int]":
    """A number for each row that is the same in both exports. Rows that are alike count on."""
    alike = pd.util.hash_pandas_object(rows[keys], index=False)
    return pd.Index(alike + alike.groupby(alike.to_numpy()).cumcount().astype("uint64"))


def _set_aside(snapshot: Snapshot, table: SnapshotTable | None = None) -> set[str]:
    """The participants with an override in this table, or any other. It has its own reason."""
    applied = (entry.override for entry in snapshot.overrides if entry.status == "applied")
    if table:
        return {override.id for override in applied if override.file == table.spec.file}
    safety = {table.spec.file for table in _safety_tables(snapshot).values()}
    return {override.id for override in applied if override.file not in safety}


def _shown(time: float, cutoff: Cutoff) -> str | None:
    return str(cutoff.at(time)) if np.isfinite(time) else None
