"""The model's variables as one long table, with categories in an order that no look changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import DataError, name_rows
from interlook.methods.arrays import Flags, Integers
from interlook.methods.cohort import Cohort, Records, Visits
from interlook.methods.contract import Options
from interlook.methods.gee.families import FAMILIES
from interlook.methods.gee.settings import Settings
from interlook.methods.imputation.table import ordinal_levels


@dataclass(frozen=True)
class Rows:
    """N rows in order of `owner`, a position in the cohort, and `position` in the schedule."""

    records: Records
    owner: Integers
    position: Integers

    def where(self, kept: Flags) -> "Rows":
        frame = self.records.frame[kept]
        return Rows(replace(self.records, frame=frame), self.owner[kept], self.position[kept])


def recorded_rows(cohort: Cohort, visits: Visits, settings: Settings, options: Options) -> Rows:
    """The visits on file by the cutoff, gaps included."""
    columns = {}
    for name in variables(settings, options):
        if name == visits.column:
            columns[name] = visit_values(visits)[visits.position]
        elif name in visits.records.frame:
            columns[name] = visits.records.frame[name].to_numpy()
        else:
            columns[name] = cohort.subjects.frame[name].to_numpy()[visits.owner]
    frame = pd.DataFrame(columns, visits.records.frame.index)
    outcome = frame[settings.outcome]
    if settings.event is not None:
        frame[settings.outcome] = (outcome == settings.event).astype(float).where(outcome.notna())
    elif settings.response == settings.outcome:
        family = FAMILIES[settings.family]
        if (impossible := outcome.notna() & ~family.allows(outcome.to_numpy())).any():
            raise DataError(
                f"{visits.records.source}, {name_rows(frame.index[impossible])}: "
                f"{settings.outcome!r} must be {family.outcomes} for the {settings.family} family. "
                "Correct the value, or leave it blank."
            )
    return Rows(Records(visits.records.source, frame), visits.owner, visits.position)


def variables(settings: Settings, options: Options) -> list[str]:
    auxiliary = options.imputation.auxiliary if options.imputation else ()
    return list(dict.fromkeys([*settings.roles, *auxiliary]))


def visit_values(visits: Visits) -> Any:
    """(T,) the visits' labels; as numbers if they all are, so that a model can use them as time."""
    labels = pd.Series(visits.labels, dtype="str")
    numbers = pd.to_numeric(labels, errors="coerce")
    return labels.to_numpy() if numbers.isna().any() else numbers.to_numpy(dtype=float)


def category_levels(
    cohort: Cohort, visits: Visits, rows: Rows, settings: Settings, options: Options
) -> dict[str, list[Any]]:
    """Each category's levels, the reference first. Those of earlier looks keep their order."""
    frame, levels = rows.records.frame, {}
    ordinal: Mapping[str, Sequence[str]] = options.imputation.ordinal if options.imputation else {}
    for name, role in settings.roles.items():
        if role != "category" and pd.api.types.is_numeric_dtype(frame[name]):
            continue
        seen: Any = sorted(frame[name].dropna().unique())
        if name == cohort.arm_column:
            seen = cohort.arms
        elif name == visits.column and visits.days is not None:
            seen = visit_values(visits)
        elif name not in visits.records.frame:
            seen = sorted(cohort.subjects.frame[name].dropna().unique())
        if name in ordinal:
            order = ordinal_levels(frame[name], rows.records.source, ordinal[name])
            seen = order[order.isin(seen)]
        frozen = options.memory.get("levels", {}).get(name, [])
        levels[name] = list(dict.fromkeys([*frozen, *map(_as_json, seen)]))
    return levels


def categorised(rows: Rows, levels: Mapping[str, Sequence[Any]]) -> Records:
    frame = rows.records.frame.copy()
    for name, order in levels.items():
        codes = pd.Index(order).get_indexer(pd.Index(frame[name]))
        frame[name] = pd.Categorical.from_codes(codes, pd.Index(order))
    return replace(rows.records, frame=frame)


def _as_json(level: Any) -> str | int | float:
    """A whole number is named [T.16] in a coefficient, whichever way the file stored it."""
    if isinstance(level, str):
        return level
    return int(level) if np.equal(level % 1, 0) else float(level)
