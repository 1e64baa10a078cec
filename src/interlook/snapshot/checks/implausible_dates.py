"""Dates that can be read but are implausible: far outside the trial, or long after follow-up."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from interlook.errors import DataError
from interlook.findings import Finding
from interlook.methods.cohort import Cohort, elapsed
from interlook.schemas.plan.lagged import LaggedAnalysis
from interlook.schemas.plan.plan_file import Plan
from interlook.snapshot.tables import Snapshot, SnapshotTable

_YEAR = 365.25
# No trial pauses so long: in years, or on a clock of numbers in spans of most of its entries.
_ODD_PAUSE, _IMPOSSIBLE_PAUSE = 3, 10
# An outcome is long after follow_up beyond this multiple of it. So many of them are no slips.
_LONG_AFTER, _MOST_LATE_SHARE, _FEWEST_LATE = 1.5, 0.1, 5


class LateOutcomes(NamedTuple):
    """The finding on outcomes dated long after follow_up. A look refuses them if they are many."""

    finding: Finding
    is_refused: bool


def impossible_entries(snapshot: Snapshot) -> Iterator[str]:
    table, name = snapshot.tables["subjects"], snapshot.plan.subjects.entry
    if snapshot.cutoff.is_date and name in table.values:
        early = table.values[name] < _extent(snapshot, _IMPOSSIBLE_PAUSE)[0]
        if early.any():
            yield (
                f"{table.place_of(name, early)}: {name!r} is {_example(table, name, early)}, more "
                f"than {_IMPOSSIBLE_PAUSE} years before the rest of the trial.\n  Fix: Correct the "
                "date. If it marks someone who was never randomised, leave them out with `keep`."
            )


def far_dates(snapshot: Snapshot) -> Iterator[Finding]:
    """A date far after the cutoff is lost without a trace. Early events and visits are counted."""
    plan, (first, last) = snapshot.plan, _extent(snapshot, _ODD_PAUSE)
    last = max(last, snapshot.cutoff.time + _ODD_PAUSE * _unit(snapshot))
    for table, name in _times(snapshot):
        times, is_entry = table.values[name], table.columns[name].key == "subjects.entry"
        far = (times > last) | ((times < first) & is_entry)
        if is_entry and isinstance(plan, Plan) and (period := plan.trial.enrolment_times):
            far |= times < period[0] - (_YEAR if snapshot.cutoff.is_date else period[1] - period[0])
        if far.any():
            yield Finding(
                "outlying-date",
                f"{table.place_of(name, far)}: {name!r} is {_example(table, name, far)}, far "
                "outside the trial's other times. It was used as it stands, and nothing after the "
                "cutoff counts. Check it.",
                columns=(name,),
                participants=table.participants(far),
            )


def late_outcomes(snapshot: Snapshot, cohort: Cohort) -> LateOutcomes | None:
    analysis, table = snapshot.plan.analysis, snapshot.tables["subjects"]
    if not (isinstance(analysis, LaggedAnalysis) and (name := analysis.outcome_date)):
        return None
    lag = elapsed(cohort.subjects.columns[name], cohort.entry)
    if not (count := int((late := lag > _LONG_AFTER * analysis.follow_up).sum())):
        return None
    rows = pd.Series(table.values.index.isin(cohort.subjects.rows[late]))
    unit, outcomes = snapshot.cutoff.unit, "outcome is" if count == 1 else "outcomes are"
    said = (
        f"{table.place_of(name, rows)}: {count} {outcomes} dated long after the follow_up of "
        f"{analysis.follow_up:g} {unit}, up to {lag[late].max():g} {unit} after entry"
    )
    is_common = count >= max(_FEWEST_LATE, _MOST_LATE_SHARE * np.isfinite(lag).sum())
    if is_refused := bool(is_common and not analysis.reported_late):
        text = (
            f"{said}, and would count as outcomes at that time.\n  Fix: For the time of an event, "
            "use event_date; docs/your-files.md shows how for ADTTE. Otherwise correct follow_up "
            "or, if these outcomes were only reported late, add reported_late = true to [analysis]."
        )
    else:
        text = f"{said}. Each counts as the outcome at follow_up."
    ids = table.participants(rows)
    finding = Finding("outcome-after-follow-up", text, columns=(name,), participants=ids)
    return LateOutcomes(finding, is_refused)


def _times(snapshot: Snapshot) -> Iterator[tuple[SnapshotTable, str]]:
    for table in snapshot.tables.values():
        for name, kind in table.kinds.items():
            if kind == "time" and not table.columns[name].is_input:
                yield table, name


def _entries(snapshot: Snapshot) -> "pd.Series[float]":
    return snapshot.tables["subjects"].values[snapshot.plan.subjects.entry].dropna()


def _unit(snapshot: Snapshot) -> float:
    if snapshot.cutoff.is_date:
        return _YEAR
    return max(snapshot.cutoff.time - _entries(snapshot).quantile(0.1), 0.0) or np.inf


def _extent(snapshot: Snapshot, pause: float) -> tuple[float, float]:
    """The first and last time that no longer `pause` parts from the middle of enrolment."""
    if (entries := _entries(snapshot)).empty:
        return -np.inf, np.inf
    times = np.unique(
        np.concatenate([table.values[name].dropna() for table, name in _times(snapshot)])
    )
    spell = np.cumsum(np.diff(times, prepend=times[0]) > pause * _unit(snapshot))
    in_spell = times[spell == spell[times.searchsorted(entries.quantile(0.5, "higher"))]]
    return in_spell[0], in_spell[-1]


def _example(table: SnapshotTable, name: str, rows: "pd.Series[bool]") -> str:
    return f"{table.text[name][rows].iloc[0]}{' or the like' if rows.sum() > 1 else ''}"


def require_timely_outcomes(snapshot: Snapshot, cohort: Cohort) -> None:
    if (late := late_outcomes(snapshot, cohort)) and late.is_refused:
        raise DataError(late.finding.text)
