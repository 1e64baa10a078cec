"""What a refusal adds about a derived column, which nobody can find or correct in the file."""

from collections.abc import Iterator

from interlook.errors import name_rows, quoted
from interlook.schemas.checks import Check
from interlook.snapshot.assembly.blanks_meaning_no import LOST_VALUES
from interlook.snapshot.assembly.evaluation import is_yes_or_blank
from interlook.snapshot.tables import SnapshotTable
from interlook.snapshot.values.parsing import parse

# With more than these, a no is the column's manner and not a stray.
_STRAY = 3


def inputs_of(table: SnapshotTable, name: str) -> list[str]:
    """The columns that it is derived from in the end; none if it is a file's own."""
    spec = table.spec
    if name not in spec.derive and name in table.provenance and len(table.values):
        spec, name = table.provenance[name].spec, table.origins[name]["column"].iloc[0]
    return sorted(spec.behind([name]) - set(spec.derive)) if name in spec.derive else []


def about_derivation(table: SnapshotTable, check: Check, rows: list[int]) -> Iterator[str]:
    """The sentences that follow the fix of a check that these rows fail."""
    if not (inputs := inputs_of(table, name := check.columns[0])):
        return
    yield (
        f"The file has no column {name!r}: the plan derives it from {quoted(inputs)}, so the fault "
        "is there or in the derivation."
    )
    for finding in table.raw.findings:
        if finding.code == LOST_VALUES and finding.columns[0] == name:
            yield finding.text
    for flag in (flag for flag in inputs if flag in table.text):
        text = table.text[flag]
        says_no = parse(text, "binary", dates=False) == 0
        is_otherwise_a_flag = 0 < says_no.sum() <= _STRAY and is_yes_or_blank(text[~says_no])
        if is_otherwise_a_flag and table.text[name].iloc[rows].hasnans and text.iloc[rows].hasnans:
            yield (
                f"A blank in {flag!r} is unknown, since that column says no in "
                f"{name_rows(table.origins[flag]['row'][says_no.to_numpy()])}. If its blanks mean "
                'no too, override each such no with now = "".'
            )
