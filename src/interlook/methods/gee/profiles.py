"""Counts and means by arm and visit, for the report."""

from typing import Any

import numpy as np
import pandas as pd

from interlook.methods.cohort import Cohort, Visits, elapsed
from interlook.methods.gee.imputed import ImputedFits
from interlook.methods.gee.rows import Rows
from interlook.methods.numerics.arrays import Flags


def attendance(cohort: Cohort, visits: Visits, observed: Rows) -> tuple[Flags, Flags]:
    """(n, T) which scheduled visits have an outcome, and which are due by the cutoff."""
    assert visits.days is not None
    seen = np.zeros((len(cohort), len(visits.days)), dtype=bool)
    seen[observed.owner, observed.position] = True
    return seen, elapsed(cohort.cutoff, cohort.entry)[:, None] >= visits.days


def profiles(
    cohort: Cohort, visits: Visits, observed: Rows, outcome: str, imputed: ImputedFits | None
) -> list[dict[str, Any]]:
    """One record an arm and visit. Without a schedule, all of an arm's rows count as one visit."""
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
        _add_gaps(records, cohort, visits, observed, imputed)
    return records


def _add_gaps(
    records: list[dict[str, Any]],
    cohort: Cohort,
    visits: Visits,
    observed: Rows,
    imputed: ImputedFits | None,
) -> None:
    seen, due = attendance(cohort, visits, observed)
    for record, (arm, visit) in zip(
        records, np.ndindex(len(cohort.arms), seen.shape[1]), strict=True
    ):
        members = cohort.arm == arm
        absent = members & ~seen[:, visit]
        record["missed"] = int((absent & due[:, visit]).sum())
        record["not_yet_due"] = int((absent & ~due[:, visit]).sum())
        if imputed and absent.any() and visit in imputed.wide.positions:
            by_visit = imputed.outcomes.reshape(len(imputed.fits), len(cohort), -1)
            place = imputed.wide.positions.tolist().index(visit)
            values = imputed.wide.as_recorded(by_visit[:, :, place])
            record["imputed_mean"] = float(values[:, absent].mean())
            record["imputed_sd"] = float(values[:, absent].std())
            record["completed_mean"] = float(values[:, members].mean())
