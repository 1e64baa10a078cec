"""The adverse events that a look sees."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from interlook.errors import Remark, quoted
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.safety.records import INTEREST
from interlook.schemas.plan.safety import AdverseEvents
from interlook.snapshot.cut import known_by
from interlook.snapshot.names import folded
from interlook.snapshot.safety.people import People
from interlook.snapshot.tables import Table
from interlook.snapshot.values.partial_dates import is_partial, possible_days

UNCODED = "Not coded"
_UNMARKED = {
    "serious": "serious or not, which count as not serious",
    "fatal": "fatal or not, which count as not fatal",
    "related": "related or not, which count as not related",
}


def events_of(
    table: Table, spec: AdverseEvents, people: People, *, dates: bool
) -> tuple[pd.DataFrame, list[str]]:
    """As `Safety.events`, but for `new`; and notes."""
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
    left_out = f"events with an onset before {origin}" + ", or in someone untreated" * (
        not treated.all()
    )
    counts = {
        f"{left_out}, which are left out": (is_early & is_past).sum(),
        f"events with a partial onset, which count as they may follow {origin} by the cutoff": (
            counted & (latest > onset)
        ).sum(),
        "events without an onset, which count although they may follow the cutoff": (
            counted & np.isnan(onset)
        ).sum(),
    }
    for key, what in ((key, what) for key, what in _UNMARKED.items() if key in frame):
        counts[f"events not marked as {what}"] = values[getattr(spec, key)][counted].isna().sum()
    if "severity" in frame:
        counts["events without a severity"] = frame["severity"][counted].isna().sum()
    notes: list[str] = [Remark(f"{table.source}: {what}: {n}.") for what, n in counts.items() if n]
    if grave := (is_early & is_past & frame.get("serious", False)).sum():
        notes.append(f"{table.source}: serious {left_out}, which no table counts: {grave}.")
    return frame[counted].reset_index(drop=True), [*notes, *_unseen(table, spec)]


def _described(values: pd.DataFrame, spec: AdverseEvents) -> pd.DataFrame:
    frame = pd.DataFrame(
        {key: values[getattr(spec, key)].fillna(UNCODED) for key in ("body_system", "term")}
    )
    for key in (key for key in ("serious", "fatal", "related", "stopped") if getattr(spec, key)):
        own, levels = values[getattr(spec, key)], getattr(spec, f"{key}_levels", None)
        frame[key] = own.isin(levels) if levels else own == 1
    if spec.severity:
        places = {level: float(k) for k, level in enumerate(spec.severity_levels or ())}
        frame["severity"] = values[spec.severity].map(places).astype(float)
        frame["severe"] = frame["severity"] >= spec.severe_from
    for name, listed in spec.special_interest.items():
        wanted = set(map(folded, listed))
        each = (
            frame[key].isin([x for x in frame[key].unique() if folded(x) in wanted])
            for key in ("term", "body_system")
        )
        frame[INTEREST + name] = np.any(list(each), axis=0)
    return frame


def _unseen(table: Table, spec: AdverseEvents) -> Iterator[str]:
    """A slip in the plan would otherwise read as a count of 0."""
    lists = {
        f"{key}_levels": ([getattr(spec, key)], getattr(spec, f"{key}_levels"))
        for key in ("related", "stopped")
    }
    terms = [term for each in spec.special_interest.values() for term in each]
    for key, (names, listed) in (
        lists | {"special_interest": ([spec.term, spec.body_system], terms)}
    ).items():
        seen = {folded(x) for name in names if listed for x in table.values[name].dropna().unique()}
        if absent := [x for x in listed or () if folded(x) not in seen]:
            yield Remark(f"{table.source}: no event has {quoted(absent[:10])}, which {key} lists.")
