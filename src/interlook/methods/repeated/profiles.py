"""Counts and means by arm and visit, for the report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from interlook.methods.numerics.arrays import Floats
from interlook.methods.repeated.calendar import Calendar


def profiles(
    calendar: Calendar, outcome: str, imputed: Mapping[int, Floats] | None
) -> list[dict[str, Any]]:
    """One record an arm and visit. Without a schedule, all of an arm's rows count as one visit.

    `imputed` has each imputed visit's completed outcomes (L, n).
    """
    cohort, visits, observed = calendar.cohort, calendar.visits, calendar.observed
    position = observed.position if visits.days is not None else np.zeros_like(observed.position)
    values = pd.Series(observed.records.frame[outcome].to_numpy(dtype=float))
    groups = values.groupby([cohort.arm[observed.owner], position]).agg(["size", "mean", "std"])
    summary = dict(groups.iterrows())
    records = []
    for arm, name in enumerate(cohort.arms):
        for visit, label in enumerate(visits.labels if visits.days is not None else ["All"]):
            record: dict[str, Any] = {"arm": name, "visit": label, "observed": 0}
            if (row := summary.get((arm, visit))) is not None:
                record |= {"observed": int(row["size"]), "mean": float(row["mean"])}
                record |= {"sd": float(row["std"])} if row["size"] > 1 else {}
            records.append(record)
    if visits.days is not None:
        _add_gaps(records, calendar, imputed)
    return records


def _add_gaps(
    records: list[dict[str, Any]], calendar: Calendar, imputed: Mapping[int, Floats] | None
) -> None:
    cohort, seen, due = calendar.cohort, calendar.settled, calendar.due
    for record, (arm, visit) in zip(
        records, np.ndindex(len(cohort.arms), seen.shape[1]), strict=True
    ):
        members = cohort.arm == arm
        absent = members & ~seen[:, visit]
        record["missed"] = int((absent & due[:, visit]).sum())
        record["not_yet_due"] = int((absent & ~due[:, visit]).sum())
        record["missing_since"] = int((members & (calendar.missing_since == visit)).sum())
        if imputed and absent.any() and visit in imputed:
            values = imputed[visit]
            record["imputed_mean"] = float(values[:, absent].mean())
            record["imputed_sd"] = float(values[:, absent].std())
            record["completed_mean"] = float(values[:, members].mean())
