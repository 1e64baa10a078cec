"""Rewrite a table's cells in the one form that `parsing` reads, and say what that took."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from interlook.errors import DataError, name_ids, quoted
from interlook.findings import Finding
from interlook.schemas.plan.columns import Column
from interlook.schemas.plan.safety import AdverseEvents, Measurements
from interlook.schemas.plan.tables import TableSpec
from interlook.snapshot.formats.text_table import TextTable
from interlook.snapshot.names import distinct_ids
from interlook.snapshot.values.dates import iso_dates, missing_days
from interlook.snapshot.values.near_duplicates import spelled_twice
from interlook.snapshot.values.parsing import (
    NOT_APPLICABLE,
    any_contains,
    are_long_numbers,
    fully_matches,
    labels,
    read_as,
    with_gaps,
    without,
)
from interlook.snapshot.values.spelling import prefers_labels, respellings
from interlook.snapshot.values.spreadsheet_errors import are_errors

_SAS_MISSING = r"\.[A-Z_]"
_EXAMPLES = 3
_FRACTION = r"[-+]?[0-9]*[{0}][0-9]+(?:[eE][-+]?[0-9]+)?"
# 1,234 and 1.234 may each be a fraction or a thousand and more.
_THOUSANDS = r"[-+]?[1-9][0-9]{{0,2}}[{0}][0-9]{{3}}"


class StandardisedColumns:
    """Columns of one table, with their missing codes, dates, decimals and spellings made standard.

    `text` has the rewritten columns, with gaps. `earlier` are the last look's labels.
    `corrected` names the errata under which an earlier release read these cells otherwise.
    """

    def __init__(
        self,
        raw: TextTable,
        spec: TableSpec,
        cells: pd.DataFrame,
        ids: "pd.Series[str]",
        columns: Sequence[Column],
        earlier: Mapping[str, Sequence[str]],
        *,
        dates: bool,
    ) -> None:
        self.raw, self.spec, self.ids = raw, spec, ids
        self.choices: list[str] = []
        self.findings: list[Finding] = []
        self.corrected = set(raw.corrected)
        self.text = {
            column.name: with_gaps(cells[column.name], self._real(column, cells[column.name]))
            for column in columns
        }
        if spec.id_column in self.text and are_long_numbers(self.text[spec.id_column]).any():
            self.corrected.add("long-ids")
        for column in columns:
            self._drop_spreadsheet_errors(column)
        columns = [column for column in columns if column.name != spec.id_column]
        for column in columns:
            self._drop_codes(column)
            self._use_value_labels(column)
        times = [column for column in columns if dates and column.kind == "time"]
        others = [column for column in columns if column not in times]
        rewritten, choices = iso_dates(
            {column.name: self.text[column.name] for column in times}, spec
        )
        self.text |= rewritten
        self.choices += choices
        for column in times:
            self._drop_missing_days(column)
        self._use_points(others)
        for column in others:
            self._drop_codes(column)  # Again, for a code written as -99,0 or as a value label.
            if not spec.match_case and read_as(self.text[column.name], column.kind) == "label":
                self._respell(column, earlier.get(column.name, ()))
            self._warn_of_near_duplicates(column)
        for column in columns:
            self._say_what_is_missing(column, cells[column.name])

    def _real(self, column: Column, cells: "pd.Series[str]") -> tuple[str, ...]:
        """The codes for missing that are values in this column."""
        real = (*column.levels, *self.spec.not_missing.get(column.name, ()))
        is_open = not (column.levels or column.is_outcome or column.name == self.spec.id_column)
        is_typed = (
            column.name in self.raw.typed and is_open and "NA" not in {*real, *self._codes(column)}
        )
        if is_typed and read_as(_without_na(with_gaps(cells, ())), column.kind) == "label":
            self.choices.append(
                f"In {column.name!r}, NA is a value, as the file stores it as text."
            )
            self.corrected.add("typed-na")
            return (*real, "NA")
        return real

    def _codes(self, column: Column) -> set[str]:
        return {*self.spec.missing, *self.spec.missing_in.get(column.name, ())} - {*column.levels}

    def _say_what_is_missing(self, column: Column, cells: "pd.Series[str]") -> None:
        """Among labels, a usual code may well be a value."""
        name, text = column.name, self.text[column.name]
        if not text.hasnans or not (is_coded := text.isna() & (cells != "")).any():
            return
        coded = labels(cells[is_coded])
        for code, count in coded[~coded.isin(self._codes(column))].value_counts().items():
            said = f"{code} in {name!r} was read as missing, in {count} of {len(cells)} rows."
            if (
                code == "NA"
                and not column.levels
                and read_as(text, column.kind) == "label"
                and text.notna().any()
            ):
                self.findings.append(
                    Finding(
                        "na-read-as-missing",
                        f"{self.raw.source}: {said} If it is a value, list it in the table's "
                        "not_missing; if not, in its missing.",
                        columns=(name,),
                        participants=distinct_ids(self.ids[coded.index[coded == code]]),
                    )
                )
            else:
                self.choices.append(said)

    def _drop_codes(self, column: Column) -> None:
        name, text = column.name, self.text[column.name]
        if column.kind != "label":
            text = without(text, fully_matches(text, _SAS_MISSING))
            if any_contains(text, "−"):
                text = text.str.replace(r"^−([0-9.,])", r"-\1", regex=True)
            if read_as(among_numbers := _without_na(text), column.kind) != "label":
                text = among_numbers
        if codes := self._codes(column):
            coded = labels(text).isin(codes)
            text = text.mask(coded)
            if coded.any():
                self.choices.append(f"Missing by the plan's codes in {name!r}: {coded.sum()}.")
        self.text[name] = text

    def _drop_missing_days(self, column: Column) -> None:
        """A date that stands for missing does so however it is written, and at any time of day."""
        name, text = column.name, self.text[column.name]
        if not (codes := self._codes(column)):
            return
        if (coded := text.str[:10].isin(missing_days(codes, self.spec))).any():
            self.text[name] = text.mask(coded)
            self.choices.append(f"Missing by the plan's dates in {name!r}: {coded.sum()}.")
            self.corrected.add("missing-dates")

    def _drop_spreadsheet_errors(self, column: Column) -> None:
        """Among labels. Among numbers and dates, a mark is refused as unreadable."""
        name, text = column.name, self.text[column.name]
        is_id = name == self.spec.id_column
        named = {*column.levels, *self.spec.not_missing.get(name, ())}
        is_error = are_errors(text, named if is_id else named | self._codes(column))
        if not is_error.any():
            return
        kind = read_as(text.mask(is_error), column.kind)
        if kind != "label" and column.kind != "category":
            return
        marks, ids = sorted(set(text[is_error])), distinct_ids(self.ids[is_error])
        whose = "" if is_id or not ids else f" for {name_ids(ids)}"
        said = (
            f"{self.raw.source}: {name!r} holds {quoted(marks)}{whose}, a spreadsheet's mark for a "
            "formula that failed."
        )
        if is_id or column.required:
            raise DataError(
                f"{said} Mend the formula and export the table again, or leave such rows out with "
                "`keep`."
            )
        self.text[name] = text.mask(is_error)
        if kind == "label" or marks != ["#N/A"]:  # Among numbers, that one was always missing.
            self.corrected.add("spreadsheet-errors")
        advice = "It was read as missing. Have the formula mended, or list the mark in `missing`."
        self.findings.append(
            Finding("spreadsheet-error", f"{said} {advice}", columns=(name,), participants=ids)
        )

    def _warn_of_near_duplicates(self, column: Column) -> None:
        """Arms, a closed list of levels and the safety tables have their own checks."""
        name, text = column.name, self.text[column.name]
        has_own_check = column.open_levels or column.most_levels is not None
        if has_own_check or column.key.endswith((".arm", ".treated_arm")):
            return
        is_safety = isinstance(self.spec, AdverseEvents | Measurements)
        if is_safety or read_as(text, column.kind) != "label":
            return
        groups = spelled_twice(labels(text).dropna().unique())
        if groups := [group for group in groups if not set(group) <= set(column.levels)]:
            examples = "; ".join(" and ".join(map(repr, group)) for group in groups[:_EXAMPLES])
            self.findings.append(
                Finding(
                    "similar-labels",
                    f"{self.raw.source}: labels in {name!r} that differ only in punctuation count "
                    f"as different: {examples}. If they mean the same, pool them with the table's "
                    "`recode`.",
                    columns=(name,),
                )
            )

    def _use_value_labels(self, column: Column) -> None:
        name, text = column.name, self.text[column.name]
        if not (names := self.raw.value_labels.get(name)):
            return
        used = self.spec.value_labels and prefers_labels(text, names, column.kind, column.levels)
        if used:
            self.text[name] = with_gaps(labelled(text, names), column.levels)
        self.choices.append(f"{name!r} was read by its {'value labels' if used else 'codes'}.")

    def _use_points(self, columns: Sequence[Column]) -> None:
        numbers = [column.name for column in columns if column.kind not in ("label", "category")]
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
        shown = (
            []
            if column.key.endswith((".arm", ".treated_arm"))
            else list(changes.items())[:_EXAMPLES]
        )
        examples = "".join(f"; {old!r} as {new!r}" for old, new in shown)
        self.choices.append(f"Labels in {name!r} were read in their usual spelling{examples}.")
        if self.text[name].nunique() < text.nunique():
            self.findings.append(
                Finding(
                    "spellings-merged",
                    f"{self.raw.source}: labels in {name!r} that differ only in spelling count as "
                    f"one{examples}. If they are not, give the table match_case = true in the "
                    "plan.",
                    "remark",
                    columns=(name,),
                )
            )


def _without_na(text: "pd.Series[str]") -> "pd.Series[str]":
    return without(text, fully_matches(text, NOT_APPLICABLE))


def labelled(codes: "pd.Series[str]", names: Mapping[str, str]) -> "pd.Series[str]":
    return labels(codes).map(dict(names)).astype("str").fillna(codes)


def decimal_mark(numbers: Iterable["pd.Series[str]"], separator: str | None) -> str | None:
    """The decimal mark that a table shows, or None where a point may group thousands.

    Files with semicolons come from such countries.
    """
    columns = list(numbers)
    if any(_shows(text, ".") for text in columns):
        return "."
    if any(_shows(text, ",") for text in columns):
        return ","
    return None if separator == ";" else "."


def with_points(text: "pd.Series[str]", mark: str | None, *, is_number: bool) -> "pd.Series[str]":
    """Write decimal points. A number that is in doubt is made unreadable, and so refused."""
    if mark == ".":
        return text
    rewritten = text
    if is_number:
        dotted = text.str.fullmatch(_FRACTION.format("."))
        rewritten = rewritten.mask(dotted, text.str.replace(".", ","))
    if mark == ",":
        with_comma = text.str.fullmatch(_FRACTION.format(","))
        rewritten = rewritten.mask(with_comma, text.str.replace(",", "."))
    return rewritten


def _shows(text: "pd.Series[str]", mark: str) -> bool:
    is_fraction = fully_matches(text, _FRACTION.format(mark))
    return bool((is_fraction & ~fully_matches(text, _THOUSANDS.format(mark))).any())
