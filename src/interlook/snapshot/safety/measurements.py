"""The laboratory values, or vital signs, that a look sees."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np
import pandas as pd

from interlook.errors import DataError, quoted, suggestion
from interlook.findings import Finding
from interlook.methods.cohort import elapsed
from interlook.methods.safety.laboratory import liver_peaks
from interlook.methods.safety.records import MeasuredValues
from interlook.schemas.plan.safety import Measurements
from interlook.snapshot.cut import known_by
from interlook.snapshot.names import folded
from interlook.snapshot.safety.disposition import Disposition
from interlook.snapshot.tables import SnapshotTable

# Ranges differ by sex, age and laboratory, but hardly by so much. Units mostly differ by more.
_ODD_RANGES = 8


def measured_of(
    table: SnapshotTable, spec: Measurements, people: Disposition
) -> tuple[MeasuredValues, list[Finding]]:
    cohort, values = people.cohort, known_by(table, people.cohort.cutoff)
    owner = cohort.ids.get_indexer(pd.Index(values[spec.id_column]))
    time = table.values[spec.date].to_numpy(dtype=float)
    is_seen = (
        (owner >= 0)
        & people.frame["treated"].to_numpy()[owner]
        & ~(elapsed(cohort.cutoff, time) < 0)
    )
    is_whole = (
        values[[spec.date, spec.parameter, spec.value]].notna().all(axis="columns").to_numpy()
    )
    used = is_seen & is_whole
    named = {"test": spec.parameter, "value": spec.value, "low": spec.low, "high": spec.high}
    rows = pd.DataFrame({key: values[name].array[used] for key, name in named.items() if name})
    rows["test"], rows["owner"] = rows["test"].astype("category"), owner[used]
    rows["day"] = elapsed(time[used], people.frame["start"].to_numpy()[owner[used]])
    liver, findings = _liver(table, spec)
    findings += _odd_ranges(table, spec, rows)
    if (lacking := pd.Series(is_seen & ~is_whole)).any():
        findings.append(
            Finding(
                "measurement-incomplete",
                f"{table.source}: rows without a date, a test or a value, which are left out: "
                f"{lacking.sum()}.",
                "remark",
                participants=table.participants(lacking),
            )
        )
    if liver and spec.high:
        is_liver_test = values[spec.parameter].isin([*liver[0], liver[1]])
        if (without_limit := is_liver_test & used & ~(values[spec.high] > 0)).any():
            findings.append(
                Finding(
                    "liver-test-without-uln",
                    f"{table.place_of(spec.value, without_limit)}: liver tests without an upper "
                    "limit, which the liver screen therefore misses. Fill in the limit.",
                    columns=(spec.high,),
                    participants=table.participants(without_limit),
                )
            )
    in_order = rows.sort_values(["day", "value"], ignore_index=True)
    peaks = liver_peaks(in_order, *liver) if liver else None
    measured = MeasuredValues(spec.name, in_order, _units(table, spec, used), liver, peaks)
    return measured, findings


def _units(table: SnapshotTable, spec: Measurements, used: np.ndarray) -> dict[str, str]:
    if not spec.unit:
        return {}
    tests, units = table.values[spec.parameter], table.values[spec.unit]
    pairs = pd.DataFrame({"test": tests, "unit": units})[used].value_counts().sort_index()
    usual, faults = {}, []
    for test, counts in pairs.groupby(level="test"):
        usual[str(test)] = unit = counts.droplevel("test").idxmax()
        if len(counts) > 1:
            odd = (tests == test) & units.notna() & (units != unit) & used
            faults.append(
                f"{table.place_of(spec.unit, odd)}: the test {test!r} is in "
                f"{quoted(sorted(set(units[odd])))} here, and in {unit!r} elsewhere."
            )
    if faults:
        fix = "Convert the values and limits to one unit. If it has two spellings, use recode."
        raise DataError("\n".join([*faults[:10], f"  Fix: {fix}"]))
    return {test: str(unit) for test, unit in usual.items()}


def _odd_ranges(table: SnapshotTable, spec: Measurements, rows: pd.DataFrame) -> Iterator[Finding]:
    if spec.high and not spec.unit:
        limits = rows["high"].where(rows["high"] > 0).groupby(rows["test"], observed=True)
        if len(odd := limits.max().index[limits.max() >= _ODD_RANGES * limits.min()]):
            yield Finding(
                "units-may-differ",
                f"{table.source}: the upper limits of {quoted(odd[:10])} differ so much that their "
                "units may. Name the column with the unit in the plan, so that this can be "
                "checked.",
                columns=(spec.high,),
            )


def _liver(
    table: SnapshotTable, spec: Measurements
) -> tuple[tuple[tuple[str, ...], str] | None, list[Finding]]:
    if not spec.liver:
        return None, []
    tests = {folded(test): str(test) for test in table.values[spec.parameter].dropna().unique()}
    named = [test for test in (spec.liver.alt, spec.liver.ast, spec.liver.bilirubin) if test]
    findings = [
        Finding(
            "liver-test-absent",
            f"{table.source}: no row has the test {test!r}, which liver names."
            + suggestion(test, tests.values()),
            columns=(spec.parameter,),
        )
        for test in named
        if folded(test) not in tests
    ]
    screened = [tests.get(folded(test), test) for test in named]
    others = sorted(set(tests.values()) - set(screened))
    findings += [
        Finding(
            "liver-test-spelled-twice",
            f"{table.source}: the liver screen reads {test!r}, and leaves out the rows of "
            f"{quoted(alike)}. If that is the same test, merge the two with recode.",
            columns=(spec.parameter,),
        )
        for test in screened
        if (alike := [other for other in others if _bare(other) == _bare(test)])
    ]
    *enzymes, pigment = screened
    return (tuple(enzymes), pigment), findings


def _bare(test: str) -> str:
    """Without punctuation and width. An underscore stays, as ADaM's _ALT is a derived test."""
    return re.sub(r"\W", "", folded(unicodedata.normalize("NFKC", test)))
