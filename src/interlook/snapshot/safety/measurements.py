"""The laboratory values, or vital signs, that a look sees."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np
import pandas as pd

from interlook.errors import DataError, Remark, quoted, suggestion
from interlook.methods.cohort import elapsed
from interlook.methods.safety.laboratory import liver_peaks
from interlook.methods.safety.records import Measured
from interlook.schemas.plan.safety import Measurements
from interlook.snapshot.cut import known_by
from interlook.snapshot.names import folded
from interlook.snapshot.safety.people import People
from interlook.snapshot.tables import Table

# Ranges differ by sex, age and laboratory, but hardly by so much. Units mostly differ by more.
_ODD_RANGES = 8


def measured_of(table: Table, spec: Measurements, people: People) -> tuple[Measured, list[str]]:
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
    liver, notes = _liver(table, spec)
    notes = [f"{table.source}: {x}" for x in (*notes, *(() if spec.unit else _odd_ranges(rows)))]
    if lacking := int((is_seen & ~is_whole).sum()):
        what = "rows without a date, a test or a value, which are left out"
        notes.append(Remark(f"{table.source}: {what}: {lacking}."))
    if (
        liver
        and (
            blind := used
            & values[spec.parameter].isin([*liver[0], liver[1]])
            & ~(values[spec.high] > 0)
        ).any()
    ):
        notes.append(
            f"{table.place_of(spec.value, pd.Series(blind))}: liver tests without an upper limit, "
            "which the liver screen therefore misses. Fill in the limit."
        )
    in_order = rows.sort_values(["day", "value"], ignore_index=True)
    peaks = liver_peaks(in_order, *liver) if liver else None
    measured = Measured(spec.name, in_order, _units(table, spec, used), liver, peaks)
    return measured, notes


def _units(table: Table, spec: Measurements, used: np.ndarray) -> dict[str, str]:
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


def _odd_ranges(rows: pd.DataFrame) -> Iterator[str]:
    if "high" in rows:
        limits = rows["high"].where(rows["high"] > 0).groupby(rows["test"], observed=True)
        if len(odd := limits.max().index[limits.max() >= _ODD_RANGES * limits.min()]):
            yield (
                f"the upper limits of {quoted(odd[:10])} differ so much that their units may. Name "
                "the column with the unit in the plan, so that this can be checked."
            )


def _liver(
    table: Table, spec: Measurements
) -> tuple[tuple[tuple[str, ...], str] | None, list[str]]:
    if not spec.liver:
        return None, []
    tests = {folded(x): str(x) for x in table.values[spec.parameter].dropna().unique()}
    named = [x for x in (spec.liver.alt, spec.liver.ast, spec.liver.bilirubin) if x]
    notes = [
        f"no row has the test {x!r}, which liver names.{suggestion(x, tests.values())}"
        for x in named
        if folded(x) not in tests
    ]
    screened = [tests.get(folded(x), x) for x in named]
    others = sorted(set(tests.values()) - set(screened))
    notes += [
        f"the liver screen reads {name!r}, and leaves out the rows of {quoted(alike)}. If that is "
        "the same test, merge the two with recode."
        for name in screened
        if (alike := [x for x in others if _bare(x) == _bare(name)])
    ]
    *enzymes, pigment = screened
    return (tuple(enzymes), pigment), notes


def _bare(test: str) -> str:
    """Without punctuation and width. An underscore stays, as ADaM's _ALT is a derived test."""
    return re.sub(r"\W", "", folded(unicodedata.normalize("NFKC", test)))
