"""Who is in the trial: participant flow, enrolment and baseline characteristics."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from interlook.report.context import ClosedContext, Groups
from interlook.report.model import Paragraph, Section, Table
from interlook.report.numbers import count_and_share, decimals_for, fixed
from interlook.report.sections.enrolment import enrolment_blocks

_MOST_LEVELS = 12


def population_sections(context: ClosedContext) -> list[Section]:
    return [
        _flow(context),
        Section("Enrolment", enrolment_blocks(context.cover, context.cohort.entry)),
        _baseline(context),
    ]


def _flow(context: ClosedContext) -> Section:
    file, cohort, groups = context.validation.tables[0], context.cohort, context.groups
    listed = file.ids or file.rows
    text = (
        f"{file.file} lists {listed:,} {cohort.unit}s. The plan leaves out "
        f"{listed - file.rows_kept:,}, and {file.rows_kept - len(cohort):,} entered after the "
        f"cutoff. That leaves {len(cohort):,}, who are analysed as randomised."
    )
    rows = [["Enrolled", *(fixed(size, 0) for size in groups.sizes)]]
    if context.plan.subjects.last_contact:
        events = [c.name for c in context.plan.columns if c.is_outcome and c.kind == "time"]
        is_early = (cohort.followed_until < cohort.cutoff) & cohort.subjects.gaps(events).all(
            axis=1
        )
        ended = np.bincount(groups.of, is_early, len(groups.names))
        label = "Last contact before the cutoff" + ", without the event" * bool(events)
        rows.append([label, *map(count_and_share, ended, groups.sizes)])
    table = Table("By arm", ["", *groups.names], rows)
    return Section(f"{cohort.unit.capitalize()} flow", [Paragraph(text), table])


def _baseline(context: ClosedContext) -> Section:
    frame, groups = context.cohort.subjects.frame, context.groups
    codes = {
        c.name for c in context.plan.columns if c.kind == "category" and c.key != "report.baseline"
    }
    rows = [
        row
        for name in context.baseline
        for row in _rows(
            frame[name].rename(context.words.column(name)), groups, is_code=name in codes
        )
    ]
    if not rows:
        return Section(
            "Baseline", [Paragraph("The plan names no baseline column of the subjects.")]
        )
    return Section("Baseline", [Table("Characteristics at entry", ["", *groups.headers], rows)])


def _rows(values: "pd.Series[Any]", groups: Groups, *, is_code: bool) -> Iterator[list[str]]:
    name, parts = values.name, [values[groups.of == group] for group in range(len(groups.names))]
    numeric = pd.api.types.is_numeric_dtype(values)
    if numeric and values.nunique() > 5 and not is_code:
        decimals = decimals_for(values.std())
        yield [f"{name}, mean (SD)", *(_pair(p.mean(), [p.std()], decimals) for p in parts)]
        quartiles = ([part.quantile(q) for q in (0.5, 0.25, 0.75)] for part in parts)
        yield [f"{name}, median (quartiles)", *(_pair(q[0], q[1:], decimals) for q in quartiles)]
    else:
        levels = sorted(values.value_counts().sort_index().nlargest(_MOST_LEVELS).index)
        for level in levels:
            label = f"{name} = {level:g}" if numeric else f"{name} = {level}"
            yield [label, *(count_and_share((part == level).sum(), len(part)) for part in parts)]
        if values.nunique() > len(levels):
            others = ((part.notna() & ~part.isin(levels)).sum() for part in parts)
            yield [f"{name}, other", *map(count_and_share, others, groups.sizes)]
    if values.isna().any():
        yield [
            f"{name}, missing",
            *(count_and_share(part.isna().sum(), len(part)) for part in parts),
        ]


def _pair(centre: float, spread: list[float], decimals: int) -> str:
    first, *rest = (
        "–" if np.isnan(value) else fixed(value, decimals) for value in (centre, *spread)
    )
    return f"{first} ({' to '.join(rest)})"
