"""Great Expectations, which a look uses, finds just what the pandas engine finds.

The other tests of reading use the pandas engine, so every kind of check must fail once here.
"""

import ast
import inspect
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from interlook.examples import TEMPLATES
from interlook.schemas.checks import Check
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.loading import parse_plan
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.checks import suite
from interlook.snapshot.checks.engines import run_with_great_expectations, run_with_pandas
from interlook.snapshot.formats.readers import wanted_columns
from interlook.snapshot.formats.text_table import from_frame, numbered
from interlook.snapshot.values.unreadable import REASONS
from tests.snapshot.assembling import GEE, LAGGED, contents_of, plan_with
from tests.snapshot.reading import parsed

# `faults` has, for each check that fails, its first column, words of its cause, and the rows' ids.
BadTable = namedtuple("BadTable", "role plan method cutoff files faults")
BAD_TABLES = {
    "values": BadTable(
        "subjects",
        """
        [subjects]
        ranges = { y = [0, 10] }
        [analysis]
        baseline = "x + absent"
        """,
        LAGGED,
        100,
        {
            "s": """id,entry,arm,y,day,x 1,0,a,0,0,0.5 2,0,b,10,30,1 2,0,b,5,30,1 3,,b,,,1
            4,2024-01-01,a,,,1 5,"1,5",a,,,1 6,soon,a,,,1 7,0,a,"1,5",30,1 8,0,a,high,30,1
            9,0,a,11,30,1 10,0,a,-1,30,1 11,40,a,5,30,1 12,0,a,5,,1 13,0,a,,30,1 14,0,a,,101,1
            15,0,a,,,"1,5" 16,0,a,,,<2 17,0,b.,,,1 18,0,Screen~Failure,,,1
            19,0,a,,,#REF!"""
        },
        {
            ("absent", "there is no column", ""),
            ("id", "appears more than once", "2 2"),
            ("entry", "is blank", "3"),
            ("entry", "is a date, but", "4"),
            ("entry", "decimal mark", "5"),
            ("entry", "is not a number", "6"),
            ("y", "decimal mark", "7"),
            ("y", "is not a number", "8"),
            ("y", "outside the plan's range", "9 10"),
            ("day", "is earlier than", "11"),
            ("day", "is blank although", "12"),
            ("y", "is blank although", "13"),
            ("x", "decimal mark", "15"),
            ("x", "is not a number", "16"),
            ("x", "formula that failed", "19"),
            ("arm", "may be a slip", "17"),
            ("arm", "is no arm", "18"),
        },
    ),
    "dates": BadTable(
        "subjects",
        '[subjects]\narms = ["a", "b"]\n[analysis]\neffect = "risk-difference"',
        LAGGED,
        "2024-06-01",
        {
            "s": """id,entry,arm,y,day 1,2024-01-01,a,1,2024-01-31 2,04/05/2024,b,, 3,19800,b,,
            4,04/05/24,b,, 5,2024-03,b,, 6,2024-02-30,b,, 7,2024-01-01,c,,
            8,2024-01-01,a,2,2024-01-31"""
        },
        {
            ("entry", "order of day and month", "2"),
            ("entry", "but a number", "3"),
            ("entry", "four-digit year", "4"),
            ("entry", "part of one", "5"),
            ("entry", "is not a date such as", "6"),
            ("arm", "is not one of", "7"),
            ("y", "is not 1 or 0", "8"),
        },
    ),
    "visits": BadTable(
        "visits",
        "",
        GEE,
        100,
        {
            "s": "id,entry,arm 1,0,a 2,0,b",
            "v": "id,week,day,y 1,4,28,1 1,4,29,1 1,8,56,1 2,5,35,1 2,,28,1 2,,29,1 9,4,28,1",
        },
        {
            ("week", "more than one of this participant's rows", "1 1"),
            ("week", "is not one of", "2"),
            ("week", "is blank", "2 2"),
            ("id", "is not a participant", "9"),
        },
    ),
}


def suite_of(bad):
    snapshot = parsed(plan_with(bad.plan, bad.method), contents_of(bad.files), bad.cutoff)
    return suite.CheckSuite(snapshot, bad.role)


@pytest.mark.parametrize("name", BAD_TABLES)
def test_both_engines_find_each_fault_in_its_rows(name):
    bad = BAD_TABLES[name]
    checks = suite_of(bad)
    failures = run_with_great_expectations(checks.frame, checks.checks)
    assert failures == run_with_pandas(checks.frame, checks.checks)
    causes = {
        (check.columns[0], " ".join(checks.table.values["id"].iloc[rows])): check.cause
        for check, rows in zip(checks.checks, failures, strict=True)
        if rows is not None
    }
    assert set(causes) == {(column, ids) for column, _, ids in bad.faults}
    for column, words, ids in bad.faults:
        assert words in causes[column, ids]


def test_every_kind_of_check_fails_on_one_of_the_bad_tables(monkeypatch):
    """A kind is a place in suite.py that makes a `Check`, or a reason for an unreadable value."""
    made_at, failed = {}, []

    def recorded(*arguments, **keys):
        check = Check(*arguments, **keys)
        made_at[check] = inspect.currentframe().f_back.f_lineno
        return check

    monkeypatch.setattr(suite, "Check", recorded)
    for checks in map(suite_of, BAD_TABLES.values()):
        failures = run_with_pandas(checks.frame, checks.checks)
        failed += [
            check for check, rows in zip(checks.checks, failures, strict=True) if rows is not None
        ]
    calls = [node for node in ast.walk(ast.parse(inspect.getsource(suite))) if _makes_a_check(node)]
    assert {made_at[check] for check in failed} == {call.lineno for call in calls}
    reasons = {(reason.cause, reason.fix) for listed in REASONS.values() for reason in listed}
    assert reasons <= {(check.cause, check.fix) for check in failed}


def _makes_a_check(node):
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Check"


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_both_engines_find_the_same_rows_among_junk(seed):
    example = TEMPLATES["lagged"]
    rng, plan = np.random.default_rng(seed), parse_plan(example.plan.read_bytes(), "plan")
    tables = {}
    for name, spec in plan.tables.items():
        frame = pd.read_csv(example.snapshot / spec.file, dtype=str).head(40)
        junk = rng.choice(["", "x", "0", "P003", "dead"], frame.shape)
        frame = frame.mask(rng.random(frame.shape) < 0.2, junk).sample(
            frac=0.9, axis=1, random_state=rng
        )
        tables[name] = from_frame(name, numbered(frame), wanted_columns(plan, name))
    snapshot = parse_snapshot(plan, tables, Cutoff.parse(100))
    for checks in (suite.CheckSuite(snapshot, name) for name in tables):
        failures = run_with_pandas(checks.frame, checks.checks)
        assert run_with_great_expectations(checks.frame, checks.checks) == failures
        assert any(failures)
