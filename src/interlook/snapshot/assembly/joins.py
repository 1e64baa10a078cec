"""Bring the columns of further tables to the participants' own."""

from collections.abc import Iterable, Sequence

import pandas as pd

from interlook.errors import DataError, name_ids
from interlook.schemas.plan.tables import Join
from interlook.snapshot.assembly.agreement import disagreeing, filled_cells
from interlook.snapshot.assembly.worksheet import Worksheet


def suppliers(
    name: str, subjects: Worksheet, joins: Sequence[Worksheet]
) -> list[tuple[Worksheet, str]]:
    """Each table that has this column of the participants, and its name there. The first counts.

    One that the plan names comes first. A blinded export's column may be there and hold nothing.
    """
    named, unnamed = [], [(subjects, name)] * subjects.offers(name)
    if name == subjects.spec.id_column or name in subjects.spec.derive:
        return unnamed
    for sheet in joins:
        assert isinstance(sheet.spec, Join)
        if sheet.spec.columns and name in sheet.spec.columns:
            named.append((sheet, sheet.spec.columns[name]))
        elif not sheet.spec.columns and sheet.offers(name):
            unnamed.append((sheet, name))
    if len(unnamed) > 1:
        unnamed.sort(key=lambda each: _holds_nothing(*each))
    return named + unnamed


def compare_suppliers(name: str, found: Sequence[tuple[Worksheet, str]], *, is_arm: bool) -> None:
    """Where the plan does not say whose arm counts, a disagreement is refused."""
    written = [(sheet, x) for sheet, x in found if x in sheet.cells and x not in sheet.spec.derive]
    if not written or written[0] != found[0]:
        return
    (used, own), *others = written
    for sheet, other in others:
        if len(ids := disagreeing(used, own, sheet, other)):
            said = f"{own!r} differs from {other!r} in {sheet.source} for {name_ids(ids)}."
            if is_arm and not (isinstance(used.spec, Join) and used.spec.columns):
                raise DataError(
                    f"{used.source}: {said} Find out which arm is right. To take it from a joined "
                    f'table, give that table columns = {{ {name} = "{other}" }}.'
                )
            text = f"{said} This file's values were used."
            used.add_finding("column-differs-in-join", text, columns=[own, other], ids=ids)


def bring(subjects: Worksheet, name: str, join: Worksheet, own: str) -> None:
    """The join's column `own`, already parsed, becomes the participants' column `name`."""
    ids, origin = subjects.ids, join.origins[own]
    row, cell = (join.by_id(origin[key], ids) for key in ("row", "cell"))
    place = {"source": join.source, "row": row.fillna(0).astype(int), "column": own}
    subjects.origins[name] = pd.DataFrame({**place, "cell": cell.fillna("")})
    subjects.put(subjects.columns[name], join.by_id(join.text[own], ids))
    if own in join.known_at:
        subjects.known_at[name] = join.by_id(join.known_at[own], ids)
    if own in join.ranges:
        subjects.ranges.setdefault(name, join.ranges[own])
    subjects.labels.pop(name, None)
    subjects.labels |= {name: join.labels[own]} if own in join.labels else {}


def name_the_unmatched(
    subjects: Worksheet, enrolled: "pd.Series[str]", join: Worksheet, supplied: Iterable[str]
) -> None:
    """A table may rightly hold others, as an allocation list that runs ahead of the data does."""
    columns = [subjects.columns[name] for name in supplied]
    ids = join.ids.dropna()
    if len(strangers := ids[~ids.isin(subjects.all_ids)]):
        text = (
            f"{strangers.nunique()} of its {ids.nunique()} ids are not in {subjects.source}, so "
            f"their rows are left out: {name_ids(strangers, most=5)}."
        )
        if any(column.is_outcome for column in columns):
            text += " If they are in this trial, their outcomes are lost: correct the ids."
        join.add_finding("unknown-ids-in-join", text, ids=strangers)
    if len(absent := enrolled[~enrolled.isin(ids)].dropna()):
        said = f"{len(absent)} who are enrolled have no row in it: {name_ids(absent, most=5)}."
        # That is ordinary in a table of outcomes, events or withdrawals whose ids all match.
        if strangers.empty and not any(column.is_covariate for column in columns):
            join.choices.append(said)
        else:
            text = f"{said} Its columns count as blank for them."
            join.add_finding("enrolled-absent-from-join", text, ids=absent)


def _holds_nothing(sheet: Worksheet, name: str) -> bool:
    return name not in sheet.spec.derive and bool(filled_cells(sheet, name).isna().all())
