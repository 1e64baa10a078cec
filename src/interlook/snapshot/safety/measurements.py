"""The laboratory values, or vital signs, that a look sees."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from interlook.errors import DataError, quoted, suggestion
from interlook.findings import Finding
from interlook.methods.cohort import elapsed
from interlook.methods.numerics.arrays import Flags
from interlook.methods.safety.baseline import timed
from interlook.methods.safety.laboratory import liver_peaks
from interlook.methods.safety.records import MeasuredValues
from interlook.schemas.plan.safety import ADAM_BASELINE, Measurements
from interlook.snapshot.cut import known_by
from interlook.snapshot.names import folded
from interlook.snapshot.safety.disposition import Disposition
from interlook.snapshot.safety.record_dates import RecordDates, impossible_dates, known_clock
from interlook.snapshot.tables import SnapshotTable
from interlook.snapshot.values.near_duplicates import bare, spelled_twice
from interlook.snapshot.values.parsing import TRUTH

# Ranges differ by sex, age and laboratory, but hardly by so much. Units mostly differ by more.
_ODD_RANGES = 8


@dataclass(frozen=True)
class SelectedValues:
    """`corrected` names the errata under which an earlier release counted them otherwise."""

    measured: MeasuredValues
    findings: list[Finding]
    corrected: frozenset[str]


def measured_of(
    table: SnapshotTable, spec: Measurements, people: Disposition, *, dates: bool
) -> SelectedValues:
    """Select the treated participants' values up to the cutoff, and mark their baselines."""
    cohort, values = people.cohort, known_by(table, people.cohort.cutoff)
    owner = cohort.ids.get_indexer(pd.Index(values[spec.id_column]))
    times = RecordDates.of(table, spec.date, dates=dates)
    is_seen = (
        (owner >= 0)
        & people.frame["treated"].to_numpy()[owner]
        & ~(elapsed(cohort.cutoff, times.earliest) < 0)
    )
    is_whole = values[[spec.parameter, spec.value]].notna().all(axis="columns").to_numpy()
    is_whole = is_whole & ~np.isnan(times.earliest)
    used = is_seen & is_whole
    named = {"test": spec.parameter, "value": spec.value, "low": spec.low, "high": spec.high}
    rows = pd.DataFrame({key: values[name].array[used] for key, name in named.items() if name})
    rows["test"], rows["owner"] = rows["test"].astype("category"), owner[used]
    samples = _samples(rows, times, used, people).assign(flagged=_flags(table, spec)[used])
    rows = rows.join(timed(samples, is_dose_dated=bool(people.spec.treatment_start)))
    rows["day"] = samples["day"]
    liver, findings = _liver(table, spec)
    findings += _odd_ranges(table, spec, rows)
    findings += _of_dates(table, spec, times, is_seen)
    findings += _of_baselines(table, spec, rows, samples, used)
    findings += _other_spellings(table, spec, rows, liver)
    is_after_death = elapsed(times.earliest, cohort.timeline.exact_death[owner]) > 0
    if (late := pd.Series(used & is_after_death)).any():
        findings.append(
            Finding(
                "measurement-after-death",
                f"{table.place_of(spec.date, late)}: the sample is dated after the participant's "
                "death. It counts; check both dates.",
                columns=(spec.date,),
                participants=table.participants(late),
            )
        )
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
    peaks = liver_peaks(rows, *liver) if liver else None
    measured = MeasuredValues(spec.name, rows, _units(table, spec, used), liver, peaks)
    has_moved = (rows["is_later"] != (rows["day"] > 0)).any()
    return SelectedValues(measured, findings, frozenset(["baseline-value"] if has_moved else []))


def _samples(
    rows: pd.DataFrame, times: RecordDates, used: Flags, people: Disposition
) -> pd.DataFrame:
    """The rows as `timed` takes them. A partial date follows the first dose if it may."""
    owner = rows["owner"].to_numpy()
    start = people.frame["start"].to_numpy()[owner]
    first, last = (elapsed(time[used], start) for time in (times.earliest, times.latest))
    return rows[["test", "owner"]].assign(
        day=np.where((first <= 0) & (last > 0), 1, first),
        clock=times.clock[used],
        dose_clock=known_clock(people.cohort.timeline.first_dose_clock)[owner],
    )


def _flags(table: SnapshotTable, spec: Measurements) -> Flags:
    """Which rows the sponsor has marked as baseline."""
    if spec.baseline:
        return (table.values[spec.baseline] == 1).to_numpy()
    if ADAM_BASELINE not in table.raw.cells:
        return np.zeros(len(table.values), dtype=bool)
    cells = table.raw.cells[ADAM_BASELINE].loc[table.values.index]
    return cells.str.lower().isin([word for word, truth in TRUTH.items() if truth]).to_numpy()


def _of_dates(
    table: SnapshotTable, spec: Measurements, times: RecordDates, is_seen: Flags
) -> Iterator[Finding]:
    if (partial := pd.Series(is_seen & times.is_partial)).any():
        yield Finding(
            "sample-date-partial",
            f"{table.source}: rows with a partial date, which count as after the first dose and "
            f"by the cutoff if they may be: {partial.sum()}.",
            "remark",
            columns=(spec.date,),
            participants=table.participants(partial),
        )
    rule = "Without a year, the row is left out."
    yield from impossible_dates(table, spec.date, is_seen & times.is_impossible, rule)


def _of_baselines(
    table: SnapshotTable, spec: Measurements, rows: pd.DataFrame, samples: pd.DataFrame, used: Flags
) -> Iterator[Finding]:
    """Warn where a baseline may not be the sponsor's, or may hide the first dose's effect."""

    def warning(code: str, chosen: "pd.Series[bool]", text: str, column: str) -> Finding:
        in_table = pd.Series(used.copy())
        in_table[used] = chosen.to_numpy()
        text = f"{table.place_of(spec.date, in_table)}: {text}"
        return Finding(code, text, columns=(column,), participants=table.participants(in_table))

    flag = spec.baseline or ADAM_BASELINE
    if (overruled := samples["flagged"] & rows["is_later"]).any():
        text = (
            f"{flag!r} marks values as baseline that are dated after the first dose. They count "
            "as later values; check the dates."
        )
        yield warning("baseline-flag-after-dose", overruled, text, flag)
    is_beyond = (rows["value"] > rows.get("high", np.inf)) | (
        rows["value"] < rows.get("low", -np.inf)
    )
    is_unordered = (rows["day"] == 0) & samples["dose_clock"].isna() & ~rows["is_later"]
    on_the_day = samples[is_unordered].groupby(["test", "owner"], observed=True)["clock"]
    has_an_earlier = samples["clock"] > on_the_day.transform("min").reindex(samples.index)
    if (doubtful := rows["is_baseline"] & ~samples["flagged"] & has_an_earlier & is_beyond).any():
        text = (
            "a value beyond its limits counts as baseline, as the last of several on the day of "
            "the first dose, but may follow that dose. Name a column with the dose's time of day "
            "in conduct.treatment_start, or the baseline flag in measurements.baseline."
        )
        yield warning("baseline-may-follow-dose", doubtful, text, spec.date)


def _other_spellings(
    table: SnapshotTable,
    spec: Measurements,
    rows: pd.DataFrame,
    liver: tuple[tuple[str, ...], str] | None,
) -> Iterator[Finding]:
    """A test under two names loses its baselines. The liver's tests have their own warning."""
    screened = {*liver[0], liver[1]} if liver else set()
    groups = spelled_twice(rows["test"].cat.categories)
    if groups := [alike for alike in groups if screened.isdisjoint(alike)]:
        yield Finding(
            "test-spelled-twice",
            f"{table.source}: these tests differ only in punctuation, and are counted apart: "
            f"{'; '.join(map(quoted, groups[:10]))}. If they are the same, merge them with recode.",
            columns=(spec.parameter,),
        )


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
        if (alike := [other for other in others if bare(other) == bare(test)])
    ]
    *enzymes, pigment = screened
    return (tuple(enzymes), pigment), findings
