"""A report's tables as CSV files, in which no text can run as a spreadsheet formula."""

import csv
import io
import re

from interlook.report.model import Report, Table

_NUMBER = re.compile(r"[−+]?[0-9,]*\.?[0-9]+%?")


def to_csv_files(report: Report) -> dict[str, bytes]:
    """One file a part, with its tables one below the other.

    Neither their names nor their number follow the results, so a program can rely on them.
    """
    parts: dict[str, list[Table]] = {}
    notice = [Table(report.heading, [], [])] if report.is_preview else []
    for section in report.sections:
        tables = (block for block in section.blocks if isinstance(block, Table))
        parts.setdefault(section.part, []).extend(tables)
    return {f"{part}.csv": _csv([*notice, *tables]) for part, tables in parts.items()}


def _csv(tables: list[Table]) -> bytes:
    text = io.StringIO()
    # Quoted throughout, so that a semicolon cannot start a new cell where that is the separator.
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    for table in tables:
        rows = [[table.caption], table.header, *table.rows, []]
        writer.writerows(map(_inert, row) for row in rows)
    return text.getvalue().encode("utf-8-sig")  # Excel needs the mark to read UTF-8.


def _inert(cell: str) -> str:
    if _NUMBER.fullmatch(cell):
        return cell.replace("−", "-").replace(",", "").removeprefix("+")
    starts_formula = cell.lstrip()[:1] in tuple("=+-@＝＋－＠") or cell[:1] in ("\t", "\r")  # noqa: RUF001
    return f"'{cell}" if starts_formula else cell
