"""One row a visit: from a wide table, by windows on the dates, and one among repeats."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from interlook.methods.cohort import elapsed
from interlook.schemas.plan.visits import Visits
from interlook.snapshot.assembly.working_table import WorkingTable
from interlook.snapshot.values.parsing import with_gaps

_CHOICES = {"nearest": "nearest to its scheduled time", "first": "first", "last": "last"}


def lengthen(table: WorkingTable, spec: Visits) -> None:
    """A row for each participant and each visit that has a value."""
    wide, parts, names = spec.wide_columns, [], []
    for label in spec.planned:
        at_visit = {name: by_visit[label] for name, by_visit in wide.items() if label in by_visit}
        cells = {name: table.cells_of(column, "visits.wide") for name, column in at_visit.items()}
        has_value = pd.DataFrame(
            {name: with_gaps(text, ()).notna() for name, text in cells.items()}, table.cells.index
        ).any(axis="columns")
        part = table.cells.assign(**dict.fromkeys(wide, "") | cells | {str(spec.visit): label})
        parts.append(part[has_value])
        names.append(
            pd.DataFrame({name: at_visit.get(name, name) for name in wide}, parts[-1].index)
        )
    long, columns = (pd.concat(frames).sort_index(kind="stable") for frames in (parts, names))
    table.row = table.row.loc[long.index].reset_index(drop=True)
    table.cells = table.written = long.reset_index(drop=True).astype("str")
    for name in wide:
        place = {"source": table.source, "row": table.row, "column": columns[name].to_numpy()}
        table.origins[name] = pd.DataFrame({**place, "cell": table.cells[name]})
    firsts = {name: next(iter(by_visit.values())) for name, by_visit in wide.items() if by_visit}
    codes = {
        name: table.raw.value_labels[first]
        for name, first in firsts.items()
        if first in table.raw.value_labels
    }
    table.raw = replace(table.raw, value_labels={**table.raw.value_labels, **codes})
    table.choices.append("Its columns by visit were read as one row a visit.")


def visits_by_window(spec: Visits, since_entry: "pd.Series[float]") -> "pd.Series[str]":
    label = pd.Series(None, since_entry.index, dtype="str")
    for visit, (start, end) in spec.window_ends.items():
        label = label.mask(label.isna() & since_entry.between(start, end), visit)
    return label


def windows_in_words(spec: Visits) -> str:
    def span(start: float, end: float) -> str:
        if np.isinf(start) or np.isinf(end):
            return (
                "any" if -start == end else f"up to {end:g}" if start < 0 else f"after {start:.3g}"
            )
        return f"{round(start, 6):g} to {end:g}"

    windows = (f"{span(*ends)} → “{visit}”" for visit, ends in spec.window_ends.items())
    return f"By the time since entry: {'; '.join(windows)}. A shared end goes to the earlier visit."


def drop_outside_windows(
    table: WorkingTable, spec: Visits, since_entry: "pd.Series[float]"
) -> None:
    outside = since_entry.notna() & table.values[str(spec.visit)].isna()
    if (lost := outside & _by_the_cutoff(table, spec)).any():
        text = f"rows outside every visit's window, which are left out: {lost.sum()}."
        table.add_finding("outside-visit-windows", text, ids=table.ids[lost])
    table.keep(~outside)


def choose_among_repeats(
    table: WorkingTable, spec: Visits, since_entry: "pd.Series[float]", outcomes: Sequence[str]
) -> None:
    """Of those by the cutoff that have an outcome. Rows of one date stay, for a check to refuse."""
    choice, visit = str(spec.choice_among_repeats), table.values[str(spec.visit)]
    distance = (since_entry - visit.map(spec.planned).astype(float)).abs().round(9)
    order = {"nearest": distance, "first": since_entry, "last": -since_entry}[choice]
    keys = pd.DataFrame({"id": table.ids, "visit": visit, "late": ~_by_the_cutoff(table, spec)})
    keys["blank"] = np.logical_or.reduce(
        [table.text[name].isna() for name in outcomes if name in table.text]
    )
    ranked = (
        keys.assign(order=order, time=since_entry)
        .dropna()
        .sort_values(["late", "blank", "order", "time"])
    )
    best = ranked.groupby(["id", "visit"])[["blank", "time"]].transform("first")
    others = ranked[(ranked[["blank", "time"]] != best).any(axis="columns")]
    table.choices.append(
        f"Where a visit has several rows with an outcome, the {_CHOICES[choice]} counts"
        f"{', or the earlier of two as near' if choice == 'nearest' else ''}. Others by the "
        f"cutoff, left out: {(~others['late']).sum()}."
    )
    table.keep(pd.Series(~table.cells.index.isin(others.index)))


def _by_the_cutoff(table: WorkingTable, spec: Visits) -> "pd.Series[bool]":
    times = table.values[str(spec.date)].to_numpy(dtype=float)
    return pd.Series(elapsed(table.cutoff.time, times) >= 0, table.cells.index)
