"""Read delimited text, plain or gzipped."""

import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from interlook.errors import DataError
from interlook.findings import Finding
from interlook.schemas.plan.dialect import Dialect
from interlook.snapshot.formats import limits
from interlook.snapshot.formats.encodings import decode
from interlook.snapshot.formats.text_table import (
    TOP_ROWS,
    Row,
    TextTable,
    Wanted,
    from_rows,
    header_merit,
)

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_CHUNK = 1 << 24
_MAYBE_CUT = "the last row has no line ending. Check that the file was not cut off within it."


def read_delimited(name: str, content: bytes, wanted: Wanted, dialect: Dialect) -> TextTable:
    text, encoding = decode(name, content, dialect.encoding)
    limits.require_shape(name, max(text.count("\n"), text.count("\r")), 1)
    likeliest = max(_SEPARATORS, key=lambda candidate: _merit(text, candidate, wanted))
    separator = dialect.separator or likeliest
    rows = _rows(name, text, separator)
    table = from_rows(name, rows, wanted, dialect.header_row, delimited=True)
    is_ended = text.rstrip(" ").endswith(("\n", "\r"))
    findings = () if is_ended else (Finding("file-may-be-truncated", f"{name}: {_MAYBE_CUT}"),)
    choice = f"Text in {encoding.upper()}, separated by {_SEPARATORS[separator]}."
    return replace(table.after(choice), findings=findings, separator=separator)


def read_gzipped(name: str, content: bytes, wanted: Wanted, dialect: Dialect) -> TextTable:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            # Measure first, so that a file past the limit never fills the memory.
            while stream.read(_CHUNK):
                limits.require_size(name, stream.tell())
        unpacked = gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{name}: not a whole gzip file ({error}). Copy it again.") from None
    return read_delimited(name, unpacked, wanted, dialect)


def _merit(text: str, separator: str, wanted: Wanted) -> tuple[int, int]:
    """That of the best header under this separator."""
    merits = [(0, 0)]
    for line in islice(_LINE.finditer(text, 0, limits.LONGEST_LINE), TOP_ROWS):
        with suppress(csv.Error):
            cells = next(csv.reader([line[0]], delimiter=separator, skipinitialspace=True))
            merits.append(header_merit(cells, wanted))
    return max(merits)


def _rows(name: str, text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(_lines(name, text), delimiter=separator, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            limits.require_shape(name, number, len(cells))
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"{name}, row {number}: not valid text separated by {_SEPARATORS[separator]} "
            f"({error}). Check the row's quotation marks, and that the file is whole."
        ) from None


def _lines(name: str, text: str) -> Iterator[str]:
    for line in _LINE.finditer(text):
        if line.end() - line.start() > limits.LONGEST_LINE:
            raise limits.too_large(name, f"{limits.LONGEST_LINE:,} characters in a line")
        yield line[0]
