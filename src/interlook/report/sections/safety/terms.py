"""Participants with adverse events, by body system and term."""

from functools import partial

import pandas as pd

from interlook.methods.numerics.proportions import risk_difference
from interlook.report.figures.forest import Interval, forest_plot
from interlook.report.layout import is_long
from interlook.report.model import Block, Figure, Table
from interlook.report.sections.by_arm import ByArm

_PLOTTED_TERMS = 12


def by_term(caption: str, events: pd.DataFrame, arms: ByArm) -> list[Table]:
    """A table that is too long for the main text has its body systems there."""
    rows: list[list[str]] = []
    systems = []
    for system, in_system in _most_common(events, "body_system"):
        systems.append(len(rows))
        rows.append(arms.row(system, in_system["owner"]))
        rows += [arms.row(f"… {x}", part["owner"]) for x, part in _most_common(in_system, "term")]
    whole = arms.table(f"{caption}, by body system and term", rows, marked=systems)
    short = arms.table(f"{caption}, by body system", [rows[place] for place in systems])
    return [short, whole] if is_long(whole) else [whole]


def differences(events: pd.DataFrame, arms: ByArm) -> list[Block]:
    (reference, *others), sizes = arms.names, arms.sizes
    if not others or not all(sizes):
        return []
    intervals = []
    for term, part in _most_common(events, "term")[: _PLOTTED_TERMS * 2 // max(len(others), 2)]:
        counts = arms.count(part["owner"])
        for arm, name in enumerate(others, start=1):
            limits = risk_difference(counts[arm], sizes[arm], counts[0], sizes[0])
            estimate, low, high = (100 * value for value in limits)
            intervals.append(Interval(term, estimate, low, high, arm == 1, name))
    compared = others[0] if len(others) == 1 else "each arm"
    return [
        Figure(
            f"The most common events: {compared} minus {reference}, with unadjusted 95% intervals",
            "Risk differences for the most common terms. The table by term has the counts.",
            partial(forest_plot, intervals, "Risk difference, percentage points", 0.0),
        )
    ]


def _most_common(events: pd.DataFrame, column: str) -> list[tuple[str, pd.DataFrame]]:
    parts = [
        (str(name), part) for name, part in events[["owner", "term", "body_system"]].groupby(column)
    ]
    return sorted(parts, key=lambda each: -each[1]["owner"].nunique())
