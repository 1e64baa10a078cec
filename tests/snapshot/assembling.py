"""Put small tables through a plan, as a look does but with the quick engine."""

import re
import tomllib
from types import SimpleNamespace

from interlook.findings import texts
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.loading import validated
from interlook.schemas.plan.whole import Plan
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.checks.data_findings import data_findings
from interlook.snapshot.checks.engines import run_with_pandas
from interlook.snapshot.checks.faults import check_snapshot
from interlook.snapshot.cut import cut
from interlook.snapshot.formats.readers import read_tables
from interlook.snapshot.safety.cut import safety_of

BASE = {
    "format": 1,
    "trial": {"id": "T", "max_subjects": 10},
    "subjects": {"file": "s.csv", "id": "id", "entry": "entry", "arm": "arm", "control": "a"},
    "monitoring": {"alpha": 0.05, "looks": [1.0], "boundary": "pocock"},
}
LAGGED = {"method": "lagged", "follow_up": 30, "effect": "mean-difference"}
LAGGED |= {"outcome": "y", "outcome_date": "day"}
GEE = {"method": "gee", "formula": "y ~ arm", "test": "arm"}
VISITS = {
    "file": "v.csv",
    "id": "id",
    "date": "day",
    "visit": "week",
    "schedule": {"4": 28, "8": 56},
}


def plan_with(text, method=LAGGED):
    keys = BASE | {"analysis": method} | ({"visits": VISITS} if method is GEE else {})
    for table, added in tomllib.loads(text).items():
        if isinstance(added, list):
            keys[table] = added
        else:
            merged = keys.get(table, {}) | added
            keys[table] = {key: value for key, value in merged.items() if value is not False}
    return validated(Plan, keys, "plan")


def assembled(text, method=LAGGED, cutoff=100, **files):
    """`text` adds to the plan, and false takes a key away. A file's rows are parted by spaces."""
    plan = plan_with(text, method)
    contents = {
        name.replace("_", ".") if "_" in name else f"{name}.csv": (
            rows
            if isinstance(rows, bytes)
            else rows.replace(" ", "\n").replace("~", " ").encode() + b"\n"
        )
        for name, rows in files.items()
    }
    snapshot = parse_snapshot(plan, read_tables(plan, contents), Cutoff.parse(cutoff))
    check_snapshot(snapshot, run_with_pandas)
    cohort = cut(snapshot)
    safety = safety_of(plan, snapshot, cohort, None)
    findings = [*data_findings(snapshot, cohort), *(safety.findings if safety else ())]
    assert_columns_are_listed(findings, snapshot)
    return SimpleNamespace(
        snapshot=snapshot,
        cohort=cohort,
        safety=safety,
        findings=findings,
        subjects=listed(cohort.subjects.frame),
        visits=cohort.visits and listed(cohort.visits.records.frame),
        warnings=" ".join(texts(data_findings(snapshot, cohort))),
        choices=" ".join(x for table in snapshot.tables.values() for x in table.raw.choices),
    )


def assert_columns_are_listed(findings, snapshot):
    """A report labels only the columns that a finding lists, so every test of reading asks this."""
    tables = snapshot.tables.values()
    names = {name for table in tables for name in (*table.raw.header, *table.columns)}
    for finding in findings:
        for name in names - set(finding.columns):
            mention = rf"{re.escape(repr(name))}|(?<![\w.]){re.escape(name)} = "
            assert not re.search(mention, finding.text), f"{finding.code} does not list {name!r}"


def listed(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")
