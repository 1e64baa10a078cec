"""A report's tables as CSV files, in which no text can run as a spreadsheet formula."""

import csv
import io
import re

from interlook.report.model import Report, Table

# As a report writes one, with commas between the thousands only.
_NUMBER = re.compile(r"[−+]?(?:[0-9]{1,3}(?:,[0-9]{3})+|[0-9]+)(?:\.[0-9]+)?%?")
_SIGNED = re.compile(r"[-+][0-9]*\.?[0-9]+%?")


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
        writer.writerows(map(_inert, row) for row in ([table.caption], table.header))
        for row in table.rows:
            words, figures = row[: table.text_columns], row[table.text_columns :]
            writer.writerow([*map(_inert, words), *map(_as_a_number, figures)])
        writer.writerow([])
    return text.getvalue().encode("utf-8-sig")  # Excel needs the mark to read UTF-8.


def _as_a_number(cell: str) -> str:
    """A figure of the report's own, as a program reads numbers."""
    if _NUMBER.fullmatch(cell):
        return cell.replace("−", "-").replace(",", "").removeprefix("+")
    return _inert(cell)


def _inert(cell: str) -> str:
    """Text stays as it is, but for an apostrophe before what a spreadsheet would run."""
    if _SIGNED.fullmatch(cell):
        return cell
    starts_formula = cell.lstrip()[:1] in tuple("=+-@＝＋－＠") or cell[:1] in ("\t", "\r")  # noqa: RUF001
    return f"'{cell}" if starts_formula else cell
