"""Read and check a snapshot as a look does, but with the quick engine and no files."""

import tomllib

import pandas as pd

from interlook.examples import DEMO
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.loading import validated
from interlook.schemas.plan.whole import Plan
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.checks.engines import run_with_pandas
from interlook.snapshot.checks.faults import check_snapshot
from interlook.snapshot.formats.readers import read_tables

DATES = ["randomised", "last_contact", "failure"]


def udca_frame():
    return pd.read_csv(DEMO.snapshot / "subjects.csv", parse_dates=DATES)


def csv(frame, **options):
    return frame.to_csv(index=False, **options).encode()


def read_udca(content, file="s.csv", others=(), **keys):
    """The subjects' table; `keys` go into the plan's [subjects]."""
    document = tomllib.loads(DEMO.plan.read_text("utf-8"))
    document["subjects"] |= {"file": file, **keys}
    plan = validated(Plan, document, "plan")
    tables = read_tables(plan, {file: content, **dict(others)})
    snapshot = parse_snapshot(plan, tables, Cutoff.parse(DEMO.cutoffs[-1]))
    check_snapshot(snapshot, run_with_pandas)
    return snapshot.tables["subjects"]


def assert_is_udca(table, rows=None):
    """Against pandas' own reading of the clean file."""
    expected = udca_frame().iloc[:rows].astype({"patient": "str"})
    for name in DATES:
        expected[name] = (expected[name] - pd.Timestamp("1970-01-01")).dt.days
    found = table.values.reset_index(drop=True)
    assert len(found.columns) == 7
    pd.testing.assert_frame_equal(found, expected[found.columns], check_dtype=False, rtol=1e-12)
