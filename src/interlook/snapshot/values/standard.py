"""Rewrite a table's cells in the one form that `values` reads, and say what that took."""

from collections.abc import Mapping, Sequence

import pandas as pd

from interlook.schemas.plan.columns import Column
from interlook.schemas.plan.tables import TableSpec
from interlook.snapshot.formats.grid import TextTable
from interlook.snapshot.values.dates import iso_dates
from interlook.snapshot.values.decimals import decimal_mark, with_points
from interlook.snapshot.values.parsing import labels, read_as, with_gaps
from interlook.snapshot.values.spelling import prefers_labels, respellings

_SAS_MISSING = r"\.[A-Z_]"
_EXAMPLES = 3


class Standard:
    """`text` has the rewritten columns, with gaps. `earlier` are the last look's labels."""

    def __init__(
        self,
        raw: TextTable,
        spec: TableSpec,
        cells: pd.DataFrame,
        columns: Sequence[Column],
        earlier: Mapping[str, Sequence[str]],
        *,
        dates: bool,
    ) -> None:
        self.raw, self.spec = raw, spec
        self.choices: list[str] = []
        self.warnings: list[str] = []
        self.text = {c.name: with_gaps(cells[c.name], c.levels) for c in columns}
        columns = [column for column in columns if column.name != spec.id_column]
        for column in columns:
            self._drop_codes(column)
            self._use_value_labels(column)
        times = [column for column in columns if dates and column.kind == "time"]
        others = [column for column in columns if column not in times]
        rewritten, choices = iso_dates({c.name: self.text[c.name] for c in times}, spec)
        self.text |= rewritten
        self.choices += choices
        self._use_points(others)
        for column in others:
            self._drop_codes(column)  # Again, for a code written as -99,0 or as a value label.
            if not spec.match_case and read_as(self.text[column.name], column.kind) == "label":
                self._respell(column, earlier.get(column.name, ()))

    def _drop_codes(self, column: Column) -> None:
        name, text = column.name, self.text[column.name]
        if column.kind != "label":
            text = text.mask(text.str.fullmatch(_SAS_MISSING))
            text = text.str.replace(r"^−([0-9.,])", r"-\1", regex=True)
        if codes := {*self.spec.missing, *self.spec.missing_in.get(name, ())} - {*column.levels}:
            coded = labels(text).isin(codes)
            text = text.mask(coded)
            if coded.any():
                self.choices.append(f"Missing by the plan's codes in {name!r}: {coded.sum()}.")
        self.text[name] = text

    def _use_value_labels(self, column: Column) -> None:
        name, text = column.name, self.text[column.name]
        if not (names := self.raw.value_labels.get(name)):
            return
        used = self.spec.value_labels and prefers_labels(text, names, column.kind, column.levels)
        if used:
            self.text[name] = with_gaps(labelled(text, names), column.levels)
        self.choices.append(f"{name!r} was read by its {'value labels' if used else 'codes'}.")

    def _use_points(self, columns: Sequence[Column]) -> None:
        numbers = [c.name for c in columns if c.kind not in ("label", "category")]
        shown = decimal_mark((self.text[name] for name in numbers), self.raw.separator)
        mark = self.spec.decimal or shown
        for name in (column.name for column in columns):
            self.text[name] = with_points(self.text[name], mark, is_number=name in numbers)
        if mark == ",":
            self.choices.append("Numbers have decimal commas.")

    def _respell(self, column: Column, earlier: Sequence[str]) -> None:
        name, text = column.name, labels(self.text[column.name])
        if not (changes := respellings(text, [*column.levels, *earlier])):
            return
        self.text[name] = labelled(text, changes)
        # A masked report may not name an arm, and `validate` may not count one.
        shown = [] if column.key == "subjects.arm" else list(changes.items())[:_EXAMPLES]
        examples = "".join(f"; {old!r} as {new!r}" for old, new in shown)
        self.choices.append(f"Labels in {name!r} were read in their usual spelling{examples}.")
        if self.text[name].nunique() < text.nunique():
            self.warnings.append(
                f"{self.raw.source}: labels in {name!r} that differ only in spelling count as one"
                f"{examples}. If they are not, give the table match_case = true in the plan."
            )


def labelled(codes: "pd.Series[str]", names: Mapping[str, str]) -> "pd.Series[str]":
    return labels(codes).map(dict(names)).astype("str").fillna(codes)
