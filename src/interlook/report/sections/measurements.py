"""Laboratory values and vital signs: shifts, potential Hy's law cases, and values over time."""

from functools import partial
from itertools import permutations

import pandas as pd

from interlook.methods.numerics.proportions import risk_difference
from interlook.methods.safety import laboratory
from interlook.methods.safety.counts import shift_counts
from interlook.methods.safety.laboratory import (
    BILIRUBIN_LIMIT,
    FAR_ABOVE,
    TRANSAMINASE_LIMIT,
    WITHIN_DAYS,
)
from interlook.methods.safety.records import MeasuredValues
from interlook.report.context import ClosedContext
from interlook.report.figures.laboratory import edish_plot, over_time_plot
from interlook.report.layout import is_long, rows_of
from interlook.report.model import Block, Figure, Paragraph, Section, Table
from interlook.report.numbers import decimals_for, fixed, out_of
from interlook.report.sections.by_arm import ByArm

_TESTS_A_FIGURE, _MOST_FIGURES, _WIDEST_SHIFTS = 12, 4, 12
_SHIFTS = {
    "below": "below the limit",
    "above": "above the limit",
    "above_3x": f"above {FAR_ABOVE} times the upper limit",
}


def measurement_sections(context: ClosedContext) -> list[Section]:
    """The sections on each of the plan's tables of measurements, as treated."""
    if not context.safety:
        return []
    arms, tables = ByArm(context, as_treated=True), context.safety.measurements
    return [section for measured in tables for section in _sections(measured, arms)]


def _sections(measured: MeasuredValues, arms: ByArm) -> list[Section]:
    if measured.rows.empty:
        return [Section(measured.name, [Paragraph("No value is on file up to the cutoff.")])]
    by_test = _over_time(measured, arms)
    figures = _figures(measured, by_test, arms)
    text = f"The figures for each time are in tables/safety.csv. Tests on file: {len(by_test):,}."
    if figures[1:]:
        drawn = min(len(by_test), _TESTS_A_FIGURE * _MOST_FIGURES) - _TESTS_A_FIGURE
        text += f" The appendix draws {drawn} more."
    main = [*_shifts(measured, arms), *_liver(measured, arms), figures[0], Paragraph(text)]
    sections = [Section(measured.name, main)]
    if figures[1:]:
        sections.append(Section(f"{measured.name}, over time", figures[1:], place="appendix"))
    table = _over_time_table(measured, by_test, arms)
    return [*sections, Section(measured.name, [table], place="csv")]


def _shifts(measured: MeasuredValues, arms: ByArm) -> list[Block]:
    if not {"low", "high"} & set(measured.rows):
        return []
    rows, gaps, is_assessed = [], [], False
    for test, of_test in shift_counts(arms.safety, measured).items():
        for shift, (counts, sizes) in of_test.items():
            is_assessed = is_assessed or any(sizes)
            if any(counts):
                rows.append([f"{test}, {_SHIFTS[shift]}", *map(out_of, counts, sizes)])
                gaps.append(_least_gap(counts, sizes))
    if not is_assessed:
        return [Paragraph(f"No value since {arms.origin} has a limit of normal to compare with.")]
    if not rows:
        text = f"No value since {arms.origin} is both beyond its limits and worse than baseline."
        return [Paragraph(text)]
    note = (
        f"{arms.unit.capitalize()}s with a value after {arms.origin} that is beyond the limit of "
        "normal and worse than their own baseline, out of all with a value and a limit. Baseline "
        "is the last value before then, or the mean of its replicates; without one, any value "
        "beyond the limit counts. A shift that nobody has made is not listed."
    )
    whole = Table("Worst shift beyond the limits", ["", *arms.names], rows, note)
    widest = sorted(range(len(rows)), key=lambda row: -gaps[row])[:_WIDEST_SHIFTS]
    caption = f"The {_WIDEST_SHIFTS} of {len(rows):,} shifts that differ most clearly by arm"
    return [rows_of(whole, widest, caption), whole] if is_long(whole) else [whole]


def _least_gap(counts: list[int], sizes: list[int]) -> float:
    """The highest lower 95% limit of a difference in risk, so that 1 of 2 does not rank first."""
    pairs = permutations([arm for arm in zip(counts, sizes, strict=True) if arm[1]], 2)
    return max((risk_difference(*one, *other)[1] for one, other in pairs), default=-1.0)


def _liver(measured: MeasuredValues, arms: ByArm) -> list[Block]:
    if (peaks := measured.peaks) is None:
        return []
    both = peaks.dropna()

    def row(label: str, hit: "pd.Series[bool]", among: "pd.Series[float]") -> list[str]:
        return [label, *map(out_of, arms.count(peaks.index[hit]), arms.count(among.dropna().index))]

    enzyme, pigment = peaks["transaminase"], peaks["bilirubin"]
    rows = [
        row(f"ALT or AST at least {k} times the limit", enzyme >= k, enzyme)
        for k in (TRANSAMINASE_LIMIT, 5, 10)
    ]
    rows += [
        row(
            f"Bilirubin at least {BILIRUBIN_LIMIT} times the limit",
            pigment >= BILIRUBIN_LIMIT,
            pigment,
        ),
        row("Marked by the screen", peaks["marked"], both["bilirubin"]),
    ]
    note = (
        f"After {arms.origin}, whatever the baseline. The screen marks such a bilirubin within "
        f"{WITHIN_DAYS} {arms.cutoff.unit} after ALT or AST of {TRANSAMINASE_LIMIT} times. A mark "
        "calls for a review of the case; it is no diagnosis."
    )
    blocks: list[Block] = [Table("The liver", ["", *arms.names], rows, note)]
    if not both.empty:
        by_arm = {
            name: both[members[both.index]]
            for name, members in zip(arms.names, arms.members, strict=True)
        }
        caption = (
            f"The liver plot: each {arms.unit}'s highest values; filled if marked by the screen"
        )
        blocks.append(
            Figure(caption, "The table above has the counts.", partial(edish_plot, by_arm))
        )
    if cases := [
        [
            arms.people["id"][owner],
            arms.names[arms.people["arm"][owner]],
            fixed(enzyme[owner], 1),
            fixed(pigment[owner], 1),
        ]
        for owner in peaks.index[peaks["marked"]]
    ]:
        header = [
            "Id",
            "Arm",
            "Highest ALT or AST, times the limit",
            "Highest bilirubin, times the limit",
        ]
        blocks.append(Table("Marked by the liver screen", header, cases, text_columns=2))
    return blocks


def _over_time(measured: MeasuredValues, arms: ByArm) -> dict[str, pd.DataFrame]:
    """Each test's day, size and quartiles by window and arm. The liver's tests come first."""
    windowed = laboratory.in_windows(measured.rows)
    windowed["arm"] = arms.people["arm"].to_numpy()[windowed["owner"]]
    values = windowed.groupby(["test", "window", "arm"], observed=True)["value"]
    quartiles = {
        name: values.quantile(q) for name, q in (("low", 0.25), ("middle", 0.5), ("high", 0.75))
    }
    days = laboratory.median_days(windowed)
    table = pd.DataFrame(quartiles | {"size": values.size()}).join(days).reset_index()
    first = [*measured.liver[0], measured.liver[1]] if measured.liver else []
    tests = sorted(table.groupby("test", observed=True), key=lambda group: group[0] not in first)
    units = {test: f", {unit}" for test, unit in measured.units.items()}
    return {f"{test}{units.get(str(test), '')}": rows for test, rows in tests}


def _figures(
    measured: MeasuredValues, by_test: dict[str, pd.DataFrame], arms: ByArm
) -> list[Block]:
    tests, axis = list(by_test.items()), f"{arms.cutoff.unit.capitalize()} since {arms.origin}"
    pages = [dict(tests[k : k + _TESTS_A_FIGURE]) for k in range(0, len(tests), _TESTS_A_FIGURE)]
    return [
        Figure(
            f"{measured.name} over time: medians and quartiles, of those who have a value then",
            f"A plot for each of {', '.join(page)}. tables/safety.csv has the figures.",
            partial(over_time_plot, page, arms.names, axis),
        )
        for page in pages[:_MOST_FIGURES]
    ]


def _over_time_table(
    measured: MeasuredValues, by_test: dict[str, pd.DataFrame], arms: ByArm
) -> Table:
    rows = []
    for test, of_test in by_test.items():
        decimals = decimals_for((of_test["high"] - of_test["low"]).median() / 10)
        for arm, day, size, *values in of_test[
            ["arm", "day", "size", "middle", "low", "high"]
        ].to_numpy():
            cells = (fixed(value, decimals) for value in values)
            rows.append([test, arms.names[int(arm)], f"{day:g}", fixed(size, 0), *cells])
    header = [
        "Test",
        "Arm",
        f"Median time, {arms.cutoff.unit}",
        "Number",
        "Median",
        "Lower quartile",
        "Upper quartile",
    ]
    return Table(f"{measured.name} over time", header, rows, text_columns=2)
