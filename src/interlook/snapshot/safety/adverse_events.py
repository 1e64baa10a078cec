"""The treatment-emergent adverse events (TEAEs) up to a look's cutoff."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import quoted
from interlook.findings import Finding, Severity
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.safety.records import INTEREST
from interlook.schemas.plan.safety import AdverseEvents
from interlook.snapshot.cut import known_by
from interlook.snapshot.names import distinct_ids, folded
from interlook.snapshot.safety.disposition import Disposition
from interlook.snapshot.tables import SnapshotTable
from interlook.snapshot.values.dates import is_partial, possible_days

UNCODED = "Not coded"
# What is said of the events that leave one of these columns blank.
_IF_BLANK = {
    "serious": (
        "seriousness-missing",
        "events not marked as serious or not, which count as not serious",
    ),
    "fatal": ("fatality-missing", "events not marked as fatal or not, which count as not fatal"),
    "related": (
        "causality-missing",
        "events not marked as related or not, which count as not related",
    ),
    "severity": ("severity-missing", "events without a severity"),
}


def events_of(
    table: SnapshotTable, spec: AdverseEvents, people: Disposition, *, dates: bool
) -> tuple[pd.DataFrame, list[Finding]]:
    """Select the TEAEs, as `Safety.events` but without `new`, and give the findings about them."""
    cohort: Cohort = people.cohort
    is_enrolled = table.values[spec.id_column].isin(cohort.ids)
    values = known_by(table, cohort.cutoff)[is_enrolled]
    owner = cohort.ids.get_indexer(pd.Index(values[spec.id_column]))
    onset = latest = np.asarray(table.values[spec.date][is_enrolled], dtype=float)
    text = table.text[spec.date][is_enrolled]
    if dates and is_partial(text).any():
        latest = possible_days(text)[1].to_numpy()
    start, treated = (people.frame[name].to_numpy()[owner] for name in ("start", "treated"))
    frame = _described(values, spec).assign(owner=owner, onset=onset, day=elapsed(onset, start))
    for flag, outcome in (("fatal", "death"), ("stopped", "treatment")):
        if flag in frame:  # What an event led to is not known before it came about.
            frame[flag] &= ~people.later[outcome].to_numpy()[owner]
    is_past = ~(elapsed(cohort.cutoff, onset) < 0)
    is_early = (elapsed(latest, start) < 0) | ~treated
    counted, origin = is_past & ~is_early, "treatment" if people.spec.treatment_start else "entry"
    left_out = f"events with an onset before {origin}"
    if not treated.all():
        left_out += ", or in someone untreated"
    not_emergent, ids = is_early & is_past, cohort.ids[owner]

    def count(
        code: str, rows: Any, what: str, column: str, severity: Severity = "remark"
    ) -> Iterator[Finding]:
        if (flags := np.asarray(rows)).any():
            text, who = f"{table.source}: {what}: {flags.sum()}.", distinct_ids(ids[flags])
            yield Finding(code, text, severity, columns=(column,), participants=who)

    partial = f"events with a partial onset, which count as they may follow {origin} by the cutoff"
    undated = "events without an onset, which count although they may follow the cutoff"
    early = f"{left_out}, which are left out"
    findings = [
        *count("not-treatment-emergent", not_emergent, early, spec.date),
        *count("onset-partial", counted & (latest > onset), partial, spec.date),
        *count("onset-missing", counted & np.isnan(onset), undated, spec.date),
    ]
    for key, (code, what) in _IF_BLANK.items():
        if column := getattr(spec, key):
            blank = (frame[key] if key == "severity" else values[column]).isna()
            findings += count(code, counted & blank, what, column)
    serious = not_emergent & frame.get("serious", False)
    what = f"serious {left_out}, which no table counts"
    findings += count("sae-not-treatment-emergent", serious, what, spec.date, "warning")
    return frame[counted].reset_index(drop=True), [*findings, *_unseen(table, spec)]


def _described(values: pd.DataFrame, spec: AdverseEvents) -> pd.DataFrame:
    frame = pd.DataFrame(
        {key: values[getattr(spec, key)].fillna(UNCODED) for key in ("body_system", "term")}
    )
    for key in (key for key in ("serious", "fatal", "related", "stopped") if getattr(spec, key)):
        marks, levels = values[getattr(spec, key)], getattr(spec, f"{key}_levels", None)
        frame[key] = marks.isin(levels) if levels else marks == 1
    if spec.severity:
        places = {level: float(rank) for rank, level in enumerate(spec.severity_levels or ())}
        frame["severity"] = values[spec.severity].map(places).astype(float)
        frame["severe"] = frame["severity"] >= spec.severe_from
    for name, listed in spec.special_interest.items():
        wanted = set(map(folded, listed))
        matched = (
            frame[key].isin([term for term in frame[key].unique() if folded(term) in wanted])
            for key in ("term", "body_system")
        )
        frame[INTEREST + name] = np.any(list(matched), axis=0)
    return frame


def _unseen(table: SnapshotTable, spec: AdverseEvents) -> Iterator[Finding]:
    """A slip in the plan would otherwise read as a count of 0."""
    lists = {
        f"{key}_levels": ([getattr(spec, key)], getattr(spec, f"{key}_levels"))
        for key in ("related", "stopped")
    }
    terms = [term for group in spec.special_interest.values() for term in group]
    for key, (names, listed) in (
        lists | {"special_interest": ([spec.term, spec.body_system], terms)}
    ).items():
        seen = {
            folded(value)
            for name in names
            if listed
            for value in table.values[name].dropna().unique()
        }
        if absent := [value for value in listed or () if folded(value) not in seen]:
            text = f"{table.source}: no event has {quoted(absent[:10])}, which {key} lists."
            yield Finding("adverse-event-value-absent", text, "remark", columns=tuple(names))
