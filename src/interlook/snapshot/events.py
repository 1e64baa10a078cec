"""The adverse events that a look sees."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from interlook.methods.cohort import Cohort, elapsed
from interlook.schemas.plan.report import AdverseEvents
from interlook.snapshot.cut import known_by
from interlook.snapshot.tables import Table
from interlook.snapshot.values.partial_dates import is_partial, possible_days

UNCODED = "Not coded"


@dataclass(frozen=True)
class Events:
    """`frame` has owner (a position in the cohort), body_system, term and serious."""

    frame: pd.DataFrame
    notes: list[str]


def events_of(table: Table, spec: AdverseEvents, cohort: Cohort, *, dates: bool) -> Events:
    is_enrolled = table.values[spec.id_column].isin(cohort.ids)
    values = known_by(table, cohort.cutoff)[is_enrolled]
    owner = cohort.ids.get_indexer(pd.Index(values[spec.id_column]))
    onset = latest = np.asarray(table.values[spec.date][is_enrolled], dtype=float)
    text = table.text[spec.date][is_enrolled]
    if dates and is_partial(text).any():
        latest = possible_days(text)[1].to_numpy()
    early, future = elapsed(latest, cohort.entry[owner]) < 0, elapsed(cohort.cutoff, onset) < 0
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
        "events with a partial onset, which count as they may lie between entry and the cutoff": (
            counted & (latest > onset)
        ).sum(),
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
