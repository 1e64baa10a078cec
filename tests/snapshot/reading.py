"""Parse, check and cut a snapshot as a look does, but from bytes and with the pandas engine."""

import re
import tomllib
from functools import cache

import pandas as pd

from interlook.examples import DEMO
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.loading import parse_plan, validated
from interlook.schemas.plan.plan_file import Plan
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.checks.data_findings import data_findings
from interlook.snapshot.checks.engines import run_with_pandas
from interlook.snapshot.checks.faults import check_snapshot
from interlook.snapshot.cut import cut
from interlook.snapshot.formats.readers import read_tables
from interlook.snapshot.safety.cut import safety_of

DATES = ["randomised", "last_contact", "failure"]
_UDCA_PLAN = tomllib.loads(DEMO.plan.read_text("utf-8"))
_UDCA = pd.read_csv(DEMO.snapshot / "subjects.csv", parse_dates=DATES)


def parsed(plan, files, cutoff):
    return parse_snapshot(plan, read_tables(plan, files), Cutoff.parse(cutoff))


def checked(plan, files, cutoff):
    snapshot = parsed(plan, files, cutoff)
    check_snapshot(snapshot, run_with_pandas)
    return snapshot


class AtCutoff:
    """What a look would know of a checked snapshot. `subjects` and `visits` are lists by column."""

    def __init__(self, snapshot):
        self.snapshot, self.cohort = snapshot, cut(snapshot)
        self.safety = safety_of(snapshot.plan, snapshot, self.cohort, None)
        self.findings = data_findings(snapshot, self.cohort)
        self.findings += self.safety.findings if self.safety else ()
        assert_columns_are_listed(self.findings, snapshot)

    @property
    def subjects(self):
        return _listed(self.cohort.subjects.frame)

    @property
    def visits(self):
        return self.cohort.visits and _listed(self.cohort.visits.records.frame)

    @property
    def choices(self):
        tables = self.snapshot.tables.values()
        return " ".join(choice for table in tables for choice in table.raw.choices)

    @property
    def codes(self):
        return [finding.code for finding in self.findings]

    def with_code(self, code):
        return [finding for finding in self.findings if finding.code == code]

    def finding(self, code):
        (finding,) = self.with_code(code)
        return finding


def assert_columns_are_listed(findings, snapshot):
    """A report labels only the columns that a finding lists, so every test of reading asks this."""
    tables = snapshot.tables.values()
    names = {name for table in tables for name in (*table.raw.header, *table.columns)}
    for finding in findings:
        for name in names - set(finding.columns):
            mention = rf"{re.escape(repr(name))}|(?<![\w.]){re.escape(name)} = "
            assert not re.search(mention, finding.text), f"{finding.code} does not list {name!r}"


def _listed(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


def csv(frame, **options):
    return frame.to_csv(index=False, **options).encode()


def text_frames(example):
    """The cells of each of an example's files, by the file's name."""
    paths = example.snapshot.iterdir()
    return {path.name: pd.read_csv(path, dtype=str, keep_default_na=False) for path in paths}


def read_example(example, cutoff, frames=None, plan_edit=("", "")):
    """A bundled example, perhaps with other `frames` for some files, or an edit to its plan."""
    text = example.plan.read_text("utf-8")
    assert plan_edit[0] in text
    files = {path.name: path.read_bytes() for path in example.snapshot.iterdir()}
    files |= {name: csv(frame) for name, frame in (frames or {}).items()}
    return AtCutoff(checked(parse_plan(text.replace(*plan_edit).encode(), "plan"), files, cutoff))


def udca_frame():
    return _UDCA.copy()


def udca_snapshot(content, file="s.csv", others=(), cutoff=DEMO.cutoffs[-1], **keys):
    """The demo trial with this file for its subjects; `keys` go into the plan's [subjects]."""
    subjects = _UDCA_PLAN["subjects"] | {"file": file, **keys}
    plan = validated(Plan, _UDCA_PLAN | {"subjects": subjects}, "plan")
    return checked(plan, {file: content, **dict(others)}, cutoff)


def read_udca(*arguments, **keys):
    return udca_snapshot(*arguments, **keys).tables["subjects"]


def assert_is_udca(table):
    """Against pandas' own reading of the clean file."""
    found = table.values.reset_index(drop=True)
    assert len(found.columns) == 7
    pd.testing.assert_frame_equal(
        found, _udca_values()[found.columns], check_dtype=False, rtol=1e-12
    )


@cache
def _udca_values():
    days = {name: (_UDCA[name] - pd.Timestamp("1970-01-01")).dt.days for name in DATES}
    return _UDCA.astype({"patient": "str"}).assign(**days)
