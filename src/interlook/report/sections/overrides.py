"""The records that the statistician has replaced or set aside, for the closed report."""

from interlook.report.context import ClosedContext
from interlook.report.model import Block, Table
from interlook.schemas.stored.validation import ListedOverride

_CAPTION = "Overrides of the snapshot"
_NOTE = "The snapshot is archived as it came. The analysis uses the values under “Now”."
_ON_ARMS = " Whatever could name an arm is withheld."


def override_tables(context: ClosedContext) -> list[Block]:
    """Those that this look applied, and apart from them those that it did not."""
    overrides, tables = context.validation.overrides, list[Block]()
    header = [context.cover.unit.capitalize(), "Record", "Column", "Was", "Now", "Reason"]
    if rows := [_row(override, context) for override in overrides if override.rows]:
        hides_arms = context.plan.report.mask_arms or context.cover.is_preview
        note = _NOTE + _ON_ARMS if hides_arms else _NOTE
        tables.append(Table(_CAPTION, header, rows, note, text_columns=len(header)))
    if rows := [
        [*_row(override, context)[:-1], _why_not(override)]
        for override in overrides
        if not override.rows
    ]:
        header = [*header[:3], "From", "To", "Why not"]
        tables.append(Table("Overrides not applied", header, rows, text_columns=len(header)))
    return tables


def overrides_on_page_one(context: ClosedContext) -> list[str]:
    if not (count := sum(bool(override.rows) for override in context.validation.overrides)):
        return []
    what = "1 override replaces or sets" if count == 1 else f"{count} overrides replace or set"
    return [f"{what} aside records that are known to be wrong; see “{_CAPTION}”."]


def _row(override: ListedOverride, context: ClosedContext) -> list[str]:
    marks = (f"{name} = {value or 'blank'}" for name, value in override.where.items())
    record = ", ".join([override.file, *marks])
    if override.column:
        column = context.words.column(override.column)
        if len(override.rows) > 1:
            column += f", in {len(override.rows)} rows"
        change = [column, override.was or "blank", override.now or "set aside"]
    else:
        kind = "duplicate" if override.of_duplicates else "whole"
        rows = f"{len(override.rows)} {kind} rows" if len(override.rows) > 1 else f"A {kind} row"
        change = [rows, "present", "set aside"]
    return [override.id or "no id", record, *change, override.reason]


def _why_not(override: ListedOverride) -> str:
    found = "" if override.found is None else f": it is {override.found or 'blank'}"
    return f"{override.cause[0].upper()}{override.cause[1:]}{found}"
