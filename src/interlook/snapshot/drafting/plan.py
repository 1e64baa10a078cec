"""Draft a plan from a snapshot. Whatever is a matter of design is left for the user to fill in."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path

from interlook.errors import DataError
from interlook.snapshot.drafting.guesses import (
    TableRoles,
    column_for,
    control_among,
    id_column,
    levels,
    rows_to_keep,
    usual_schedule,
)
from interlook.snapshot.formats.files import read_file, require_folder
from interlook.snapshot.formats.grid import TextTable
from interlook.snapshot.formats.readers import SUFFIXES, read_table

_MOST_LISTED = 30
_OPENING = """\
# A draft from the snapshot's own files. Check each line marked GUESS against the protocol, and
# complete each line marked FILL IN, whose value is only an example. Then run `interlook validate`.
format = 1"""


def draft_plan(method: str, folder: Path) -> tuple[str, list[str]]:
    """The plan's text, and why any file was passed over."""
    require_folder(folder)
    tables, skipped = [], []
    for path in sorted(path for path in folder.glob("*") if path.name.lower().endswith(SUFFIXES)):
        try:
            tables.append(read_table(path.name, read_file(folder, path), None))
        except DataError as fault:
            skipped.append(str(fault))
    if not tables:
        raise DataError("\n".join([*skipped, f"{folder}: no table could be read. Add one."]))
    found = TableRoles.of(tables)
    sections = [
        [_OPENING],
        _trial(found.subjects),
        [*_subjects(found.subjects), *DRAFTS[method](found)],
        _monitoring(),
        _events(found.events),
    ]
    return "\n\n".join(filter(None, map("\n".join, sections))) + "\n", skipped


def _trial(subjects: TextTable) -> Iterator[str]:
    yield "[trial]"
    studies = levels(subjects, column_for("study", subjects))
    yield _guess("id", studies[0] if len(studies) == 1 else None, "MY-TRIAL")
    yield _fill("max_subjects", 200, "the planned number of participants")


def _table(title: str, table: TextTable) -> Iterator[str]:
    yield f"[{title}]"
    more = " and more" * (len(table.header) > _MOST_LISTED)
    yield f"# Columns: {_toml(list(table.header[:_MOST_LISTED]))}{more}"
    yield _guess("file", table.source)
    yield _guess("id", id_column(table))
    if keep := rows_to_keep(table):
        yield _guess("keep", keep)


def _subjects(subjects: TextTable) -> Iterator[str]:
    yield from _table("subjects", subjects)
    yield _guess("entry", column_for("entry", subjects))
    if last_contact := column_for("last_contact", subjects):
        yield _guess("last_contact", last_contact)


def _arms(subjects: TextTable) -> Iterator[str]:
    arm = column_for("arm", subjects)
    arms = levels(subjects, arm)[:_MOST_LISTED]
    yield _guess("arm", arm)
    yield _guess("control", control_among(arms), "placebo") + f" (labels: {_toml(arms)})"


def _lagged(found: TableRoles) -> Iterator[str]:
    subjects = found.subjects
    yield from _arms(subjects)
    yield '\n[analysis]\nmethod = "lagged"'
    outcome, event = column_for("outcome", subjects), column_for("event_date", subjects)
    if event and not outcome:
        yield _guess("event_date", event)
    else:
        yield _guess("outcome", outcome)
        yield _guess("outcome_date", column_for("outcome_date", subjects))
    yield _fill("follow_up", 365, "the time from entry by which every outcome is known")
    yield _fill("effect", "risk-ratio", "see the plan's reference for the others")
    yield '# baseline = "age + C(site)"  # Optional: predictors known at entry.'


def _gee(found: TableRoles) -> Iterator[str]:
    subjects, visits = found.subjects, found.visits
    if visits is None:
        raise DataError("No table of the snapshot has several rows a participant, as gee needs.")
    yield from _arms(subjects)
    yield ""
    yield from _table("visits", visits)
    yield _guess("date", column_for("date", visits))
    yield _guess("visit", visit := column_for("visit", visits))
    schedule = usual_schedule(subjects, visits)
    yield _guess("schedule", schedule or None, {"1": 30, "2": 60}) + " (give the planned times)"
    yield '\n[analysis]\nmethod = "gee"'
    names = column_for("outcome", visits), column_for("arm", subjects), visit
    outcome, arm, time = (name if name and name.isidentifier() else f"`{name}`" for name in names)
    known = all(names)
    yield _guess("formula", f"{outcome} ~ {arm} * C({time})" if known else None, "y ~ arm * week")
    yield _guess("test", f"{arm}:C({time})" if known else None, "arm:week")
    yield _guess("family", "gaussian")


def _smart(found: TableRoles) -> Iterator[str]:
    def guess(key: str, role: str) -> str:
        return _guess(key, column_for(role, found.subjects))

    yield '\n[analysis]\nmethod = "smart"'
    yield guess("outcome", "outcome")
    yield guess("outcome_date", "outcome_date")
    yield _fill("control_value", 0, "the value to beat")
    yield _fill("regimes", {"first": ["A", {"yes": "A", "no": "C"}]}, "one entry a stage")
    yield "\n[[analysis.stages]]"
    yield guess("treatment", "treatment1")
    yield "\n[[analysis.stages]]"
    yield guess("treatment", "treatment2")
    yield guess("date", "stage_date")
    yield guess("response", "response")


def _monitoring() -> Iterator[str]:
    yield "[monitoring]"
    yield _fill("alpha", 0.05, "two-sided, unless you add an alternative")
    yield _fill("looks", [0.5, 1.0], "the planned information fractions")
    yield _fill("boundary", "spending-obrien-fleming", "as in the committee's charter")


def _events(events: TextTable | None) -> Iterator[str]:
    if events:
        yield from _table("adverse_events", events)
        yield _guess("date", column_for("onset", events))
        yield from (_guess(role, column_for(role, events)) for role in ("body_system", "term"))
        if serious := column_for("serious", events):
            yield _guess("serious", serious)


def _guess(key: str, value: object, example: object = "COLUMN") -> str:
    if value is None:
        return _fill(key, example, "not recognised")
    return f"{key} = {_toml(value)}  # GUESS"


def _fill(key: str, example: object, hint: str) -> str:
    return f"# {key} = {_toml(example)}  # FILL IN: {hint}"


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    # TOML reads JSON's strings and numbers, except for a bare DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


DRAFTS = {"lagged": _lagged, "gee": _gee, "smart": _smart}
