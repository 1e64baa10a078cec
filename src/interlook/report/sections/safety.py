"""Participants with adverse events, by arm."""

import pandas as pd

from interlook.methods.numerics.proportions import risk_difference
from interlook.report.context import Groups
from interlook.report.figures.forest import Interval, forest_plot
from interlook.report.model import Block, Figure, Paragraph, Section, Table
from interlook.report.numbers import count_and_share

_PLOTTED_TERMS = 12


def safety_section(
    events: pd.DataFrame, groups: Groups, unit: str, *, has_serious: bool
) -> Section:
    """`events` has the columns owner, body_system, term and serious."""
    events = events.assign(
        group=groups.of[events["owner"].to_numpy(dtype=int)], every="Any adverse event"
    )
    serious = events[events["serious"]].assign(every="Any serious adverse event")
    overview = [["Any adverse event", *_cells(_counts(events, groups), groups)]]
    if has_serious:
        overview.append(["Any serious adverse event", *_cells(_counts(serious, groups), groups)])
    note = f"A {unit} counts once in a row. Shares are of all enrolled, whatever their exposure."
    blocks: list[Block] = [
        Table(f"{unit.capitalize()}s with events", _header(groups), overview, note)
    ]
    if not serious.empty:
        blocks.append(_by_term("Serious events", serious, groups))
    if not events.empty:
        blocks += [*_differences(events, groups), _by_term("All events", events, groups)]
    else:
        blocks.append(Paragraph("No adverse event is on file between entry and the cutoff."))
    return Section("Safety", blocks, "safety")


def _header(groups: Groups) -> list[str]:
    return ["", *groups.headers]


def _counts(events: pd.DataFrame, groups: Groups) -> list[int]:
    people = events.drop_duplicates("owner")["group"]
    return [int((people == group).sum()) for group in range(len(groups.names))]


def _cells(counts: list[int], groups: Groups) -> list[str]:
    return list(map(count_and_share, counts, groups.sizes))


def _most_common(events: pd.DataFrame, column: str) -> list[tuple[str, pd.DataFrame]]:
    parts = [(str(name), part) for name, part in events.groupby(column)]
    return sorted(parts, key=lambda each: -each[1]["owner"].nunique())


def _by_term(caption: str, events: pd.DataFrame, groups: Groups) -> Table:
    rows: list[list[str]] = []
    systems = []
    for system, in_system in _most_common(events, "body_system"):
        systems.append(len(rows))
        rows.append([system, *_cells(_counts(in_system, groups), groups)])
        for term, part in _most_common(in_system, "term"):
            rows.append([f"… {term}", *_cells(_counts(part, groups), groups)])
    return Table(f"{caption}, by body system and term", _header(groups), rows, marked=systems)


def _differences(events: pd.DataFrame, groups: Groups) -> list[Block]:
    (reference, *others), sizes = groups.names, groups.sizes
    if not others or not all(sizes):
        return []
    intervals = []
    for term, part in _most_common(events, "term")[: _PLOTTED_TERMS * 2 // max(len(others), 2)]:
        counts = _counts(part, groups)
        for arm, name in enumerate(others, start=1):
            limits = risk_difference(counts[arm], sizes[arm], counts[0], sizes[0])
            estimate, low, high = (100 * value for value in limits)
            intervals.append(Interval(term, estimate, low, high, arm == 1, name))
    compared = others[0] if len(others) == 1 else "each arm"
    return [
        Figure(
            f"The most common events: {compared} minus {reference}, with unadjusted 95% intervals",
            "Risk differences for the most common terms. The next table has the counts.",
            forest_plot(intervals, "Risk difference, percentage points", 0.0),
        )
    ]
