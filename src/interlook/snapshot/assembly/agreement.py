"""Whether two tables say the same of a column, however each writes it."""

from typing import Any

import numpy as np
import pandas as pd

from interlook.methods.numerics.arrays import Flags
from interlook.snapshot.assembly.recoding import recoded
from interlook.snapshot.assembly.worksheet import Worksheet
from interlook.snapshot.names import folded
from interlook.snapshot.values.dates import iso_dates
from interlook.snapshot.values.decimals import with_points
from interlook.snapshot.values.parsing import ISO_DATE, TRUTH, labels, parse, with_gaps
from interlook.snapshot.values.standard import labelled


def disagreeing(one: Worksheet, name: str, other: Worksheet, other_name: str) -> "pd.Series[str]":
    """The ids of `one`'s rows for which both tables have a value, and not the same."""
    ids = one.ids
    ours, theirs = _readings(one, name), [other.by_id(x, ids) for x in _readings(other, other_name)]
    agree: Flags = np.logical_or.reduce([_alike(a, b) for a in ours for b in theirs])
    return ids[ours[0].notna() & theirs[0].notna() & ~agree]


def filled_cells(sheet: Worksheet, name: str) -> "pd.Series[str]":
    spec = sheet.spec
    cells = labels(
        with_gaps(sheet.written[name].loc[sheet.cells.index], spec.not_missing.get(name, ()))
    )
    return cells.mask(cells.isin({*spec.missing, *spec.missing_in.get(name, ())}))


def _readings(sheet: Worksheet, name: str) -> list["pd.Series[str]"]:
    """As written, by its value labels, and as recoded."""
    cells, names = filled_cells(sheet, name), sheet.raw.value_labels.get(name)
    dated = iso_dates({name: cells}, sheet.spec)[0][name]
    found = [cells, dated.str[:10].where(dated.str.fullmatch(ISO_DATE))]
    if names:
        found.append(labelled(cells, names))
    if recoding := sheet.spec.recode.get(name):
        found.append(recoded(cells.fillna(""), recoding, sheet.spec, names))
    return found


def _alike(a: "pd.Series[str]", b: "pd.Series[str]") -> Any:
    def numbers(text: "pd.Series[str]") -> Any:
        return parse(with_points(text, ",", is_number=False), "number", dates=False)

    def words(text: "pd.Series[str]") -> Any:
        return text.map({x: str(TRUTH.get(x.lower(), folded(x))) for x in text.dropna().unique()})

    return (words(a) == words(b)).to_numpy(dtype=bool) | np.isclose(numbers(a), numbers(b), 1e-6, 0)
