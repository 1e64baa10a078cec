"""Pool or rename a column's values."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import pandas as pd

from interlook.errors import suggestion
from interlook.schemas.plan.tables import Recoding, TableSpec
from interlook.snapshot.assembly.working_table import WorkingTable
from interlook.snapshot.names import folded
from interlook.snapshot.values.parsing import labels, with_gaps


def recoded(
    cells: "pd.Series[str]", recoding: Recoding, spec: TableSpec, names: Mapping[str, str] | None
) -> "pd.Series[str]":
    """An old value may be a code or, among a file's value `names`, its label. Others stay."""
    exact = {old: new for new, olds in recoding.items() for old in olds}
    key: Callable[[str], str] = str if spec.match_case else folded
    alike = {key(old): new for old, new in exact.items()}
    text, changes = labels(cells), {}
    blank = set(text[with_gaps(text, ()).isna()])
    for value in text.unique():
        ways = [value, *([names[value]] if names and spec.value_labels and value in names else [])]
        if value in blank:
            ways.append("")
        found = [exact.get(way, alike.get(key(way))) for way in ways]
        if (new := next((label for label in found if label is not None), None)) is not None:
            changes[value] = new
    return text.map(changes).astype("str").fillna(cells)


def recode(table: WorkingTable, name: str, recoding: Recoding) -> None:
    """Before the column is read, so that the new values are what is checked."""
    old, names = table.cells[name], table.raw.value_labels.get(name)
    new = recoded(old, recoding, table.spec, names)
    table.cells = table.cells.assign(**{name: new})
    if names:  # The new values are neither codes nor in need of labels.
        value_labels = {
            **table.raw.value_labels,
            name: {**names, **{value: value for value in recoding}},
        }
        table.raw = replace(table.raw, value_labels=value_labels)
    unlisted = sorted(set(labels(with_gaps(new, ())).dropna()) - set(recoding))
    present = {
        folded(form)
        for value in set(labels(old))
        for form in (value, (names or {}).get(value, value))
    }
    for absent in (
        listed for olds in recoding.values() for listed in olds if folded(listed) not in present
    ):
        if len(absent) > 3 and suggestion(absent, unlisted):
            table.add_finding(
                "recoded-value-absent",
                f"a value that the plan recodes in {name!r} does not occur, and one like it stays "
                "as it is. Check their spelling.",
                columns=[name],
            )
            break


def in_words(recoding: Recoding) -> str:
    def quoted(value: str) -> str:
        return f"“{value}”" if value else "blank"

    rules = (f"{' or '.join(map(quoted, olds))} → {quoted(new)}" for new, olds in recoding.items())
    return f"{'; '.join(rules)}. Other values stay."
