"""The adverse events that a look sees."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from interlook.methods.cohort import Cohort, elapsed
from interlook.schemas.plan.report import AdverseEvents
from interlook.snapshot.tables import Table

UNCODED = "Not coded"


@dataclass(frozen=True)
class Events:
    """`frame` has owner (a position in the cohort), body_system, term and serious."""

    frame: pd.DataFrame
    notes: list[str]


def events_of(table: Table, spec: AdverseEvents, cohort: Cohort) -> Events:
    values = table.values[table.values[spec.id_column].isin(cohort.ids)]
    owner = cohort.ids.get_indexer(pd.Index(values[spec.id_column]))
    onset = np.asarray(values[spec.date], dtype=float)
    early, future = elapsed(onset, cohort.entry[owner]) < 0, elapsed(cohort.cutoff, onset) < 0
    serious = values[spec.serious] if spec.serious else pd.Series(0.0, values.index)
    frame = pd.DataFrame(
        {
            "owner": owner,
            "body_system": values[spec.body_system].fillna(UNCODED),
            "term": values[spec.term].fillna(UNCODED),
            "serious": serious == 1,
        }
    )
    counted = ~early & ~future
    counts = {
        "events with an onset before entry, which are left out": (early & ~future).sum(),
        "events without an onset, which count although they may follow the cutoff": np.isnan(
            onset
        ).sum(),
        "events not marked as serious or not, which count as not serious": serious[counted]
        .isna()
        .sum(),
    }
    return Events(
        frame[counted], [f"{table.source}: {what}: {n}." for what, n in counts.items() if n]
    )
