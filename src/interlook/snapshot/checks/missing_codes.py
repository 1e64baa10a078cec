"""Numbers that look like codes for missing, such as 999 or Castor's −95 to −99.

Data systems choose such codes by one pattern: digits that repeat, or a few values up to a row of
nines, placed where no measurement is. A number counts only if it has both the form and the place.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from interlook.errors import in_a_list
from interlook.findings import Finding
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.schemas.plan.safety import Measurements
from interlook.snapshot.tables import SnapshotTable

_FORM = re.compile(r"-[1-9]|[789]|-?(?:9+\d|([5-8])\1+|99+\.9+|9{3,}0+)|-(?:([1-4])\2+|10{3,})")
# Nines alone, and negative codes, are seldom measured values even where they occur only once.
_TELLING = re.compile(r"-?99+(?:\.9+)?|-\d\d+")
_LEAST_GAP, _MANY, _HEAP, _MOST_NAMED = 4, 10, 5, 10


def missing_code_findings(role: str, table: SnapshotTable, plan: OutcomePlan) -> Iterator[Finding]:
    """One warning for each column of numbers that has likely codes. `role` is the table's key."""
    for name in _measured_columns(table, plan):
        values = table.values[name]
        if isinstance(table.spec, Measurements):
            rows = _coded_within(values, table.values[table.spec.parameter])
        else:
            rows = values.isin(likely_codes(values.to_numpy(float)))
        if rows.any():
            codes = [f"{code:.15g}" for code in np.unique(values[rows])[:_MOST_NAMED]]
            yield Finding(
                "possible-missing-code",
                f"{table.place_of(name, rows)}: {in_a_list(codes)} in {name!r} "
                f"{'may each' if codes[1:] else 'may'} be a code for missing, but "
                f"{'were used as numbers' if codes[1:] else 'was used as a number'}. If so, list "
                f"{'them' if codes[1:] else 'it'} in {role}.missing_in; if not, give the column "
                f"its range in {role}.ranges.",
                columns=(name,),
                participants=table.participants(rows),
            )


def likely_codes(values: Floats) -> list[float]:
    """Those of one variable's values that have a code's form and stand apart from the others."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    has_form = np.zeros(len(levels), dtype=bool)
    is_round = np.round(levels, 3) == levels
    has_form[is_round] = [bool(_FORM.fullmatch(f"{level:.15g}")) for level in levels[is_round]]
    if not has_form.any() or has_form.all():
        return []
    # Outwards from the values that are surely measured, which take in all that lie close to them.
    low, high = np.flatnonzero(~has_form)[[0, -1]]
    while high + 1 < len(levels) and not _stands_apart(
        levels[high + 1 :], counts[high + 1 :], levels[low : high + 1], counts[low : high + 1]
    ):
        high += 1
    while low and not _stands_apart(
        levels[low - 1 :: -1], counts[low - 1 :: -1], levels[low : high + 1], counts[low : high + 1]
    ):
        low -= 1
    inner = low + np.flatnonzero(has_form[low : high + 1])
    heaps = [levels[k] for k in inner if _is_a_heap(levels[k], levels, counts)]
    return sorted(map(float, [*levels[:low], *heaps, *levels[high + 1 :]]))


def _stands_apart(codes: Floats, counts: Integers, measured: Floats, theirs: Integers) -> bool:
    """Whether a gap parts these codes, the nearest first, from the `measured` values in order."""
    nearest, count, others = codes[0], counts.sum(), theirs.sum()
    edge, span = measured[0 if nearest < measured[0] else -1], np.ptp(measured)
    gap, is_telling = abs(nearest - edge), _TELLING.fullmatch(f"{nearest:.15g}")
    if nearest < 0 <= edge and (nearest <= -7 or (gap >= _MANY and others >= _MANY)):
        return True  # Nothing else is negative.
    if gap < _LEAST_GAP or gap <= np.diff(measured).max(initial=0):
        return False
    if is_telling and (count > 1 or nearest < 0 or nearest > 100 or others < _MANY):
        return bool(gap > span / 2)
    if others < max(_MANY, 2 * count):
        return False
    if abs(nearest) < 10:  # As 9 is on a scale from 1 to 5, and unlike one high count.
        return bool(count >= 3 and gap >= span and (nearest < 0 or edge % 1 == 0))
    return bool(gap > (span / 2 if count > 1 else 2 * span))


def _is_a_heap(code: float, levels: Floats, counts: Integers) -> bool:
    """Whether a code among the measured values, as 999 in a long tail, is far too frequent."""
    if code <= -95 and re.fullmatch(r"-9+[5-9]", f"{code:.15g}"):
        nines = 1 - 10 ** len(f"{-code:.15g}")
        family = (levels >= nines) & (levels <= nines + 4) & (levels % 1 == 0)
    elif code >= 999 and _TELLING.fullmatch(f"{code:.15g}"):
        family = levels == code
    else:
        return False
    around = (np.abs(levels - code) <= abs(code) / 10) & ~family
    return bool(counts[family].sum() >= _HEAP * (2 * counts[around].sum() + 1))


def _coded_within(values: "pd.Series[float]", tests: "pd.Series[str]") -> "pd.Series[bool]":
    """Each laboratory test has its own scale."""
    numbers, is_coded = values.to_numpy(float), np.zeros(len(values), dtype=bool)
    for rows in values.groupby(pd.Index(tests)).indices.values():
        is_coded[rows] = np.isin(numbers[rows], likely_codes(numbers[rows]))
    return pd.Series(is_coded, values.index, dtype=bool)


def _measured_columns(table: SnapshotTable, plan: OutcomePlan) -> Iterator[str]:
    """The file's columns that are used as quantities, and that no range vouches for."""
    columns = plan.columns
    for name, kind in table.kinds.items():
        uses = [column for column in columns if column.name == name] or [table.columns[name]]
        is_category = name in plan.subjects.strata or (
            all(column.kind == "category" for column in uses) and uses[0].key != "report.baseline"
        )
        is_checked = name in table.ranges or name in table.spec.derive
        if kind == "number" and not (is_category or is_checked):
            yield name
