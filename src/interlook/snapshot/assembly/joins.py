"""Join further tables to the participants' table, and find where two tables disagree."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import DataError, name_ids
from interlook.methods.numerics.arrays import Flags
from interlook.schemas.plan.tables import Join
from interlook.snapshot.assembly.recoding import recoded
from interlook.snapshot.assembly.working_table import WorkingTable
from interlook.snapshot.names import folded
from interlook.snapshot.values.dates import iso_dates
from interlook.snapshot.values.parsing import ISO_DATE, TRUTH, labels, parse, with_gaps
from interlook.snapshot.values.standardisation import labelled, with_points


def suppliers(
    name: str, subjects: WorkingTable, joins: Sequence[WorkingTable]
) -> list[tuple[WorkingTable, str]]:
    """Each table that has this column of the participants, and its name there. The first counts.

    One that the plan names comes first. A blinded export's column may be there and hold nothing.
    """
    named = []
    unnamed = [(subjects, name)] if subjects.offers(name) else []
    if name == subjects.spec.id_column or name in subjects.spec.derive:
        return unnamed
    for table in joins:
        assert isinstance(table.spec, Join)
        if table.spec.columns and name in table.spec.columns:
            named.append((table, table.spec.columns[name]))
        elif not table.spec.columns and table.offers(name):
            if unnamed and name == table.spec.id_column:
                continue  # It only repeats the column to which it is matched.
            unnamed.append((table, name))
    if len(unnamed) > 1:
        unnamed.sort(key=lambda supplier: _holds_nothing(*supplier))
    return named + unnamed


def compare_suppliers(
    name: str, found: Sequence[tuple[WorkingTable, str]], *, is_arm: bool
) -> None:
    """Where the plan does not say whose arm counts, a disagreement is refused."""
    written = [
        (table, column)
        for table, column in found
        if column in table.cells and column not in table.spec.derive
    ]
    if not written or written[0] != found[0]:
        return
    (used, file_column), *others = written
    for table, other in others:
        if len(ids := disagreeing(used, file_column, table, other)):
            said = f"{file_column!r} differs from {other!r} in {table.source} for {name_ids(ids)}."
            if is_arm and not (isinstance(used.spec, Join) and used.spec.columns):
                raise DataError(
                    f"{used.source}: {said} Find out which arm is right. To take it from a joined "
                    f'table, give that table columns = {{ {name} = "{other}" }}.'
                )
            text = f"{said} This file's values were used."
            used.add_finding("column-differs-in-join", text, columns=[file_column, other], ids=ids)


def bring(subjects: WorkingTable, name: str, join: WorkingTable, file_column: str) -> None:
    """The join's `file_column`, already parsed, becomes the participants' column `name`."""
    ids, origin = subjects.ids, join.origins[file_column]
    row, cell = (join.by_id(origin[key], ids) for key in ("row", "cell"))
    place = {"source": join.source, "row": row.fillna(0).astype(int), "column": file_column}
    subjects.origins[name] = pd.DataFrame({**place, "cell": cell.fillna("")})
    subjects.provenance[name] = join.provenance_of(file_column)
    subjects.put(subjects.columns[name], join.by_id(join.text[file_column], ids))
    if file_column in join.known_at:
        subjects.known_at[name] = join.by_id(join.known_at[file_column], ids)
    if file_column in join.ranges:
        subjects.ranges.setdefault(name, join.ranges[file_column])
    subjects.labels.pop(name, None)
    subjects.labels |= {name: join.labels[file_column]} if file_column in join.labels else {}


def name_the_unmatched(
    subjects: WorkingTable, enrolled: "pd.Series[str]", join: WorkingTable, supplied: Iterable[str]
) -> None:
    """A table may rightly hold others, as an allocation list that runs ahead of the data does."""
    columns = [subjects.columns[name] for name in supplied]
    ids = join.ids.dropna()
    known = subjects.all_ids if join.keys is None else set(join.keys.dropna())
    if len(strangers := ids[~ids.isin(known)]):
        text = (
            f"{strangers.nunique()} of its {ids.nunique()} ids are not in {subjects.source}, so "
            f"their rows are left out: {name_ids(strangers, most=5)}."
        )
        if any(column.is_outcome for column in columns):
            text += " If they are in this trial, their outcomes are lost: correct the ids."
        join.add_finding("unknown-ids-in-join", text, ids=strangers if join.keys is None else ())
    if len(absent := enrolled[~join.own_ids(enrolled).isin(ids)].dropna()):
        said = f"{len(absent)} who are enrolled have no row in it: {name_ids(absent, most=5)}."
        # That is ordinary in a table of outcomes, events or withdrawals whose ids all match.
        if strangers.empty and not any(column.is_covariate for column in columns):
            join.choices.append(said)
        else:
            text = f"{said} Its columns count as blank for them."
            join.add_finding("enrolled-absent-from-join", text, ids=absent)


def _holds_nothing(table: WorkingTable, name: str) -> bool:
    return name not in table.spec.derive and bool(filled_cells(table, name).isna().all())


def disagreeing(
    one: WorkingTable, name: str, other: WorkingTable, other_name: str
) -> "pd.Series[str]":
    """The ids of `one`'s rows for which both tables have a value, and not the same."""
    ids, ours = one.ids, _readings(one, name)
    if one.keys is not None:
        ids = pd.Series(one.keys.index)
        ours = [one.by_id(reading, ids) for reading in ours]
    theirs = [other.by_id(reading, ids) for reading in _readings(other, other_name)]
    agree: Flags = np.logical_or.reduce([_alike(a, b) for a in ours for b in theirs])
    return ids[ours[0].notna() & theirs[0].notna() & ~agree]


def filled_cells(table: WorkingTable, name: str) -> "pd.Series[str]":
    spec = table.spec
    cells = labels(
        with_gaps(table.written[name].loc[table.cells.index], spec.not_missing.get(name, ()))
    )
    return cells.mask(cells.isin({*spec.missing, *spec.missing_in.get(name, ())}))


def _readings(table: WorkingTable, name: str) -> list["pd.Series[str]"]:
    """As written, by its value labels, and as recoded."""
    cells, names = filled_cells(table, name), table.raw.value_labels.get(name)
    dated = iso_dates({name: cells}, table.spec)[0][name]
    found = [cells, dated.str[:10].where(dated.str.fullmatch(ISO_DATE))]
    if names:
        found.append(labelled(cells, names))
    if recoding := table.spec.recode.get(name):
        found.append(recoded(cells.fillna(""), recoding, table.spec, names))
    return found


def _alike(a: "pd.Series[str]", b: "pd.Series[str]") -> Any:
    def numbers(text: "pd.Series[str]") -> Any:
        return parse(with_points(text, ",", is_number=False), "number", dates=False)

    def words(text: "pd.Series[str]") -> Any:
        return text.map(
            {word: str(TRUTH.get(word.lower(), folded(word))) for word in text.dropna().unique()}
        )

    return (words(a) == words(b)).to_numpy(dtype=bool) | np.isclose(numbers(a), numbers(b), 1e-6, 0)
