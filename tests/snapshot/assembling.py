"""Small plans and tables, written inline."""

import tomllib

from interlook.schemas.plan.loading import validated
from interlook.schemas.plan.plan_file import Plan
from tests.snapshot.reading import AtCutoff, checked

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
    """`text` adds to the plan, and false takes a key away."""
    keys = BASE | {"analysis": method} | ({"visits": VISITS} if method is GEE else {})
    for table, added in tomllib.loads(text).items():
        if isinstance(added, list):
            keys[table] = added
        else:
            merged = keys.get(table, {}) | added
            keys[table] = {key: value for key, value in merged.items() if value is not False}
    return validated(Plan, keys, "plan")


def contents_of(files):
    """Name `s` as s.csv and `s_dta` as s.dta. Spaces part a file's rows, and ~ is a space."""
    return {
        name.replace("_", ".") if "_" in name else f"{name}.csv": (
            rows
            if isinstance(rows, bytes)
            else "\n".join(rows.split()).replace("~", " ").encode() + b"\n"
        )
        for name, rows in files.items()
    }


def assembled(text, method=LAGGED, cutoff=100, **files):
    return AtCutoff(checked(plan_with(text, method), contents_of(files), cutoff))
