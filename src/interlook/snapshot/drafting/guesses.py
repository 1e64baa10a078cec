"""Guess, from names alone where possible, what a snapshot's tables and columns are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from interlook.errors import DataError
from interlook.schemas.plan.dialect import Dialect
from interlook.snapshot.formats.grid import TextTable
from interlook.snapshot.values.dates import iso_dates
from interlook.snapshot.values.parsing import labels, parse, with_gaps

# For each role, patterns of a column's whole name, the likeliest first. Capitals are ADaM's.
_NAMES = {
    "id": "USUBJID SUBJID id (patient|subject|participant|record|pat|subj).?(id|no|number)?",
    "entry": "RANDDT TRTSDT RFSTDTC entry.* .*randomi[sz].* rand.?date enrol.*",
    "last_contact": "LSTALVDT EOSDT RFENDT last.?(contact|seen|visit).*",
    "arm": "TRT01P ARM TRTP treatment trt group allocation",
    "date": "ADT (visit.?)?date (visit.?)?(day|time)",
    "visit": "AVISITN AVISIT VISITNUM visit week month",
    "outcome": "AVAL outcome status score function y",
    "outcome_date": "ADT (outcome|status).?(date|day|time) assessed",
    "event_date": "DTHDT (event|death|failure)(.?(date|day|time))?",
    "treatment1": "TRT01P (a|trt|treatment|stage).?1 first",
    "treatment2": "TRT02P (a|trt|treatment|stage).?2 second",
    "stage_date": "TR02SDT AP02SDT (date|time|t).?2 stage.?2.?date reviewed",
    "response": "respon.* r.?2?",
    "onset": "ASTDT AESTDTC onset.*",
    "body_system": "AEBODSYS AESOC",
    "term": "AEDECOD",
    "serious": "AESER serious",
    "study": "STUDYID",
}
_CONTROL = r"placebo|control|sham|usual care|standard( of)? care"


def column_for(role: str, table: TextTable) -> str | None:
    for pattern in _NAMES[role].split():
        for name in table.header:
            if re.fullmatch(pattern, name, re.IGNORECASE):
                return name
    return None


@dataclass(frozen=True)
class TableRoles:
    subjects: TextTable
    visits: TextTable | None
    events: TextTable | None

    @classmethod
    def of(cls, tables: Sequence[TextTable]) -> "TableRoles":
        events = next((table for table in tables if column_for("term", table)), None)
        others = [table for table in tables if table is not events and table.header]
        once = [table for table in others if _ids(table).is_unique]
        if not once:
            raise DataError("No table of the snapshot has one row a participant. Add one.")
        subjects = max(once, key=lambda t: ("adsl" in t.source.lower(), _roles(t, "entry", "arm")))
        repeated = [table for table in others if not _ids(table).is_unique]
        visits = max(repeated, key=lambda t: _roles(t, "outcome", "visit", "date"), default=None)
        return cls(subjects, visits, events)


def id_column(table: TextTable) -> str:
    return column_for("id", table) or str(table.cells.columns[0])


def levels(table: TextTable, column: str | None) -> list[str]:
    return sorted(labels(with_gaps(table.cells[column], ())).dropna().unique()) if column else []


def control_among(arms: Sequence[str]) -> str | None:
    return next((arm for arm in arms if re.fullmatch(_CONTROL, arm, re.IGNORECASE)), None)


def rows_to_keep(table: TextTable) -> dict[str, str]:
    """ADaM's flags: the ITT population, one parameter, and observed rows meant for analysis."""
    keep = {}
    for name in table.cells.columns:
        value = {"ITTFL": "Y", "ANL01FL": "Y", "DTYPE": ""}.get(name.upper())
        if name.upper() == "PARAMCD" and len(table.cells):
            value = str(table.cells[name].mode().iloc[0])
        if value is not None:
            keep[name] = value
    return keep


def usual_schedule(subjects: TextTable, visits: TextTable) -> dict[str, float]:
    """Each visit's median time since entry, over all participants."""
    entry, date = column_for("entry", subjects), column_for("date", visits)
    if not (entry and date and (visit := column_for("visit", visits))):
        return {}
    entered = _ids(visits).map(_times(subjects, entry).set_axis(_ids(subjects)))
    since = _times(visits, date) - entered
    for name, value in rows_to_keep(visits).items():
        since = since.where(visits.cells[name] == value)
    medians = since.groupby(labels(with_gaps(visits.cells[visit], ()))).median().dropna()
    return {str(label): round(time, 1) for label, time in medians.sort_values().items()}


def _times(table: TextTable, name: str) -> "pd.Series[float]":
    text = iso_dates({name: with_gaps(table.cells[name], ())}, Dialect())[0][name]
    return parse(text, "time", dates=True).fillna(parse(text, "time", dates=False))


def _ids(table: TextTable) -> "pd.Series[str]":
    return labels(table.cells[id_column(table)])


def _roles(table: TextTable, *roles: str) -> int:
    return sum(column_for(role, table) is not None for role in roles)
