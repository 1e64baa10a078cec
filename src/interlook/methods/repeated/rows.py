"""The model's variables as one long table, with categories in an order that no look changes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import DataError, name_rows
from interlook.methods.analysis import Options
from interlook.methods.cohort import Cohort, CohortVisits
from interlook.methods.imputation.table import ordinal_levels
from interlook.methods.numerics.arrays import Flags, Integers
from interlook.methods.records import Records, as_numbers, is_among, is_numeric, positions_among
from interlook.methods.repeated.families import FAMILIES
from interlook.methods.settings import RepeatedSettings


@dataclass(frozen=True)
class LongTable:
    """A model's variables, with one row a participant and visit.

    N rows in order of `owner`, a position in the cohort, and `position` in the schedule.
    """

    records: Records
    owner: Integers
    position: Integers

    def where(self, kept: Flags) -> "LongTable":
        if kept.all():
            return self
        return LongTable(self.records.take(kept), self.owner[kept], self.position[kept])


def recorded_rows(
    cohort: Cohort, visits: CohortVisits, settings: RepeatedSettings, options: Options
) -> LongTable:
    """The visits on file by the cutoff, gaps included."""
    columns: dict[str, Any] = {}
    for name in variables(settings, options):
        if name == visits.column:
            columns[name] = visit_values(visits)[visits.position]
        elif name in visits.records.columns:
            columns[name] = visits.records.columns[name]
        else:
            columns[name] = cohort.subjects.columns[name][visits.owner]
    outcome, rows = columns[settings.outcome], visits.records.rows
    if settings.event is not None:
        columns[settings.outcome] = np.where(
            pd.isna(outcome), np.nan, is_among(outcome, settings.event)
        )
    elif settings.response == settings.outcome:
        family = FAMILIES[settings.family]
        if (impossible := ~(np.isnan(outcome) | family.allows(outcome))).any():
            raise DataError(
                f"{visits.records.source}, {name_rows(rows[impossible])}: "
                f"{settings.outcome!r} must be {family.outcomes} for the {settings.family} family. "
                "Correct the value, or leave it blank."
            )
    return LongTable(Records(visits.records.source, columns, rows), visits.owner, visits.position)


def variables(settings: RepeatedSettings, options: Options) -> list[str]:
    auxiliary = options.imputation.auxiliary if options.imputation else ()
    return list(dict.fromkeys([*settings.roles, *auxiliary]))


def visit_values(visits: CohortVisits) -> Any:
    """(T,) the visits' labels; as numbers if they all are, so that a model can use them as time."""
    numbers = as_numbers(visits.labels)
    return np.array(visits.labels, dtype=object) if numbers is None else numbers


def category_levels(
    cohort: Cohort,
    visits: CohortVisits,
    rows: LongTable,
    settings: RepeatedSettings,
    options: Options,
) -> dict[str, list[Any]]:
    """Each category's levels, the reference first. Those of earlier looks keep their order."""
    records, levels = rows.records, {}
    ordinal: Mapping[str, Sequence[str]] = options.imputation.ordinal if options.imputation else {}
    for name, role in settings.roles.items():
        if role != "category" and is_numeric(records.columns[name]):
            continue
        seen: Any
        if name == cohort.arm_column:
            seen = cohort.arms
        elif name == visits.column and visits.days is not None:
            seen = visit_values(visits)
        else:
            source = records if name in visits.records.columns else cohort.subjects
            seen = pd.factorize(source.columns[name], sort=True)[1]
        if name in ordinal:
            order = ordinal_levels(records.frame[name], records.source, ordinal[name])
            seen = order[order.isin(seen)]
        frozen = options.carried_state.get("levels", {}).get(name, [])
        levels[name] = list(dict.fromkeys([*frozen, *map(_as_json, seen)]))
    return levels


def categorised(rows: LongTable, levels: Mapping[str, Sequence[Any]]) -> Records:
    coded = {}
    for name, order in levels.items():
        codes = positions_among(order, rows.records.columns[name])
        coded[name] = pd.Categorical.from_codes(codes, dtype=_category_type(*order), validate=False)
    return rows.records.having(coded)


@lru_cache(maxsize=256, typed=True)
def _category_type(*levels: Any) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(levels))


def _as_json(level: Any) -> str | int | float:
    """A whole number is named [T.16] in a coefficient, whichever way the file stored it."""
    if isinstance(level, str):
        return level
    return int(level) if np.equal(level % 1, 0) else float(level)
