"""Decide which column of the participants a joined table's id is matched to."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from interlook.errors import name_ids
from interlook.schemas.plan.expression import expression_of
from interlook.schemas.plan.tables import Join
from interlook.snapshot.assembly.evaluation import DerivationInput, Evaluation
from interlook.snapshot.assembly.joins import filled_cells, suppliers
from interlook.snapshot.assembly.recoding import recoded
from interlook.snapshot.assembly.working_table import WorkingTable
from interlook.snapshot.names import folded
from interlook.snapshot.values.parsing import labels, with_gaps

# Such as rand_no, RANDNUM, "Randomisation number" and kit_id, but not rand_date.
_ALLOCATION_NUMBER = r"(rand\w*|rnd|alloc\w*|kit|seq\w*)[\W_]*(no|nr|nbr|num|number|id|code|#)\.?"


def match_joins(subjects: WorkingTable, joins: Sequence[WorkingTable]) -> None:
    """Give each join that is not keyed by the participants' id its `keys`."""
    for position, join in enumerate(joins):
        spec = join.spec
        assert isinstance(spec, Join)
        if spec.id_column not in join.cells or subjects.spec.id_column not in subjects.cells:
            continue  # A check reports that.
        if spec.on and spec.on != subjects.spec.id:
            _match(subjects, join, spec.on, _keys(subjects, spec.on, joins[:position]))
        elif not spec.on and folded(spec.id_column) != folded(subjects.spec.id_column):
            _match_by_name(subjects, join)


def _match_by_name(subjects: WorkingTable, join: WorkingTable) -> None:
    """To the participants' column of the same name, if they have one; otherwise to their id."""
    names, theirs = join.spec.id, set(join.ids.dropna())
    if not all(name in subjects.cells for name in names):
        _match_to_the_id(subjects, join)
        return
    keys = _keys(subjects, names, ())
    fits_the_id = not theirs.isdisjoint(keys.index)
    if (keys.dropna() == keys.dropna().index).all() or (fits_the_id and theirs.isdisjoint(keys)):
        _match_to_the_id(subjects, join)
        return
    _match(subjects, join, names, keys)
    join.corrected.add("join-key")
    if fits_the_id:
        own, name = subjects.spec.id_column, join.spec.id_column
        join.add_finding(
            "join-key-assumed",
            f"its {name!r} was matched to {name!r} in {subjects.source}, although its values are "
            f"also like those of the id, {own!r}. Say which is meant, with the join's key `on`.",
            columns=[name, own],
        )


def _match_to_the_id(subjects: WorkingTable, join: WorkingTable) -> None:
    """Numbers often run alike in two columns, so only the names can raise a doubt."""
    own, name = subjects.spec.id_column, join.spec.id_column
    said = f"{name!r} was matched to the id, {own!r}, in {subjects.source}."
    others = [column for column in subjects.raw.header if _is_allocation_number(column)]
    supplied = getattr(join.spec, "columns", None) or join.cells
    is_allocation = getattr(subjects.spec, "arm", None) in supplied
    if _is_allocation_number(own) or not (
        _is_allocation_number(name) or (is_allocation and others)
    ):
        join.choices.append(f"Its {said}")
        return
    rival = next((column for column in others if folded(column) != folded(name)), None)
    if rival and _is_allocation_number(name) and len(join.cells):
        join.faults.append(
            f"{join.source}: its {name!r} could be {rival!r} in {subjects.source}, or the id, "
            f'{own!r}. The wrong one would scramble its rows. Give the join on = "{rival}", or '
            f'on = "{own}".'
        )
        return
    join.add_finding(
        "join-key-assumed",
        f"its {said} If it holds another number, such as {repr(rival) if rival else 'a kit'}, "
        "its rows are with the wrong participants. Say which column is meant, with the join's "
        "key `on`.",
        columns=[name, own, *filter(None, [rival])],
    )


def _is_allocation_number(name: str) -> bool:
    return bool(re.fullmatch(_ALLOCATION_NUMBER, folded(name)))


def _match(
    subjects: WorkingTable, join: WorkingTable, names: Sequence[str], keys: "pd.Series[str]"
) -> None:
    join.keys, column = keys, " + ".join(names)
    join.choices.append(f"Its {join.spec.id_column!r} was matched to the participants' {column!r}.")
    in_use = keys[keys.index.isin(subjects.ids) & keys.isin(join.ids.dropna())]
    # A site's row rightly serves many. Where most have a row of their own, sharing is a slip.
    if 0 < len(sharing := in_use[in_use.duplicated(keep=False)]) < len(in_use) / 2:
        join.add_finding(
            "join-key-shared",
            f"{name_ids(sharing.index)} share a value of {column!r}, and so a row of this table. "
            "Check those values.",
            columns=[column],
            ids=sharing.index,
        )


def _keys(
    subjects: WorkingTable, names: Sequence[str], earlier: Sequence[WorkingTable]
) -> "pd.Series[str]":
    """Each participant's key, by their id. Its parts are joined by hyphens, as an id's are."""
    key, *parts = (_column(subjects, name, earlier) for name in names)
    for part in parts:
        key = key + "-" + part
    by_id = key.groupby(subjects.ids)
    if len(several := by_id.nunique().loc[lambda counts: counts > 1]):
        subjects.faults.append(
            f"{subjects.source}: {' + '.join(names)!r}, by which a table is joined, differs "
            f"between the rows of {name_ids(several.index)}. Correct it, or let subjects.keep "
            "choose the row that counts."
        )
    return by_id.first()


def _column(table: WorkingTable, name: str, earlier: Sequence[WorkingTable]) -> "pd.Series[str]":
    """A column as labels, ahead of the reading of the table, which needs the joins."""
    text: dict[str, pd.Series[str]] = {}
    behind = table.spec.behind([name])
    for needed in [*sorted(behind - table.spec.derive.keys()), *table.spec.derive]:
        if needed in behind:
            is_derived = needed in table.spec.derive
            cells = _derived(table, needed, text) if is_derived else _read(table, needed, earlier)
            if recoding := table.spec.recode.get(needed):
                cells = recoded(cells.fillna(""), recoding, table.spec, None)
            text[needed] = labels(with_gaps(cells, ()))
    return text[name]


def _read(table: WorkingTable, name: str, earlier: Sequence[WorkingTable]) -> "pd.Series[str]":
    for supplier, column in suppliers(name, table, earlier)[:1]:
        if supplier is not table:
            return supplier.by_id(_column(supplier, column, ()), table.ids)
    table.cells_of(name, "join")
    return filled_cells(table, name)


def _derived(table: WorkingTable, name: str, text: dict[str, "pd.Series[str]"]) -> "pd.Series[str]":
    expression, from_entry = (
        expression_of(table.spec.derive[name]),
        pd.Series(np.nan, table.row.index),
    )
    inputs = {
        needed: DerivationInput("label", text[needed], text[needed], from_entry, False)
        for needed in expression.inputs
    }
    match_case, dates = table.spec.match_case, table.cutoff.is_date
    evaluation = Evaluation(table.source, table.row, name, expression, inputs, match_case, dates)
    return evaluation.text(is_time=False)
