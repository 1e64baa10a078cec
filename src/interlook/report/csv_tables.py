"""A report's tables as CSV files, in which no text can run as a spreadsheet formula."""

import csv
import io
import re

from interlook.report.model import Report, Table

_NUMBER = re.compile(r"[−+]?[0-9,]*\.?[0-9]+%?")


def to_csv_files(report: Report) -> dict[str, bytes]:
    """By file name. Names come from the sections' titles, which hold no user's text."""
    tables = (
        (re.sub(r"[^a-z]+", "-", section.title.lower()).strip("-"), block)
        for section in report.sections
        for block in section.blocks
        if isinstance(block, Table)
    )
    return {f"{n:02d}-{name}.csv": _csv(table) for n, (name, table) in enumerate(tables, start=1)}


def _csv(table: Table) -> bytes:
    text = io.StringIO()
    header = [table.header[0] or table.caption, *table.header[1:]]
    # Quoted throughout, so that a semicolon cannot start a new cell where that is the separator.
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerows(map(_inert, row) for row in (header, *table.rows))
    return text.getvalue().encode("utf-8-sig")  # Excel needs the mark to read UTF-8.


def _inert(cell: str) -> str:
    if _NUMBER.fullmatch(cell):
        return cell.replace("−", "-").replace(",", "").removeprefix("+")
    starts_formula = cell.lstrip()[:1] in tuple("=+-@＝＋－＠") or cell[:1] in ("\t", "\r")  # noqa: RUF001
    return f"'{cell}" if starts_formula else cell
