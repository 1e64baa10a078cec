"""Put small tables through a plan, as a look does but with the quick engine."""

import tomllib
from types import SimpleNamespace

from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.loading import validated
from interlook.schemas.plan.whole import Plan
from interlook.snapshot.assembly.whole import parse_snapshot
from interlook.snapshot.checks.data_warnings import data_warnings
from interlook.snapshot.checks.engines import run_with_pandas
from interlook.snapshot.checks.faults import check_snapshot
from interlook.snapshot.cut import cut
from interlook.snapshot.formats.readers import read_tables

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
    for table, own in tomllib.loads(text).items():
        keys[table] = {k: v for k, v in (keys.get(table, {}) | own).items() if v is not False}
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
    return SimpleNamespace(
        snapshot=snapshot,
        cohort=cohort,
        subjects=listed(cohort.subjects.frame),
        visits=cohort.visits and listed(cohort.visits.records.frame),
        warnings=" ".join(data_warnings(snapshot, cohort)),
        choices=" ".join(x for table in snapshot.tables.values() for x in table.raw.choices),
    )


def listed(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")
