"""Turn a file's bytes into a frame of text, indexed by the row a person would look up.

Every format goes through text, so that one set of rules decides what each value means.
"""

import csv
import io
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import pandas as pd
import pyarrow as pa

from interlook.errors import DataError, name_rows


@dataclass(frozen=True)
class TextTable:
    """`cells` holds only the wanted columns, trimmed, with '' for an empty cell."""

    source: str
    header: tuple[str, ...]
    cells: pd.DataFrame


def read_table(name: str, content: bytes, wanted: Collection[str]) -> TextTable:
    suffix = PurePosixPath(name).suffix.lower()
    if suffix not in _READERS:
        raise DataError(
            f"{name}: Interlook reads {', '.join(_READERS)} files. Export the table as one of "
            "those and name it so in the plan."
        )
    return from_frame(name, _READERS[suffix](name, content), wanted)


def from_frame(source: str, frame: pd.DataFrame, wanted: Collection[str]) -> TextTable:
    header = tuple(str(name).strip() for name in frame.columns)
    if twice := [name for name, count in Counter(header).items() if name and count > 1]:
        raise DataError(f"{source}: two columns are named {twice[0]!r}. Rename or remove one.")
    cells = {name: _text(frame.iloc[:, i]) for i, name in enumerate(header) if name in wanted}
    return TextTable(source, header, pd.DataFrame(cells, index=frame.index))


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its rows counted from 1, and a named index turned into a column."""
    named = any(name is not None and name not in frame.columns for name in frame.index.names)
    frame = frame.reset_index(drop=not named)
    return frame.set_axis(frame.index + 1)


def _text(values: "pd.Series[Any]") -> "pd.Series[str]":
    try:
        # Arrow writes the shortest text that reads back as the same number.
        written = pa.array(values, from_pandas=True).cast(pa.string())
        text = pd.Series(pd.array(written, dtype="str"), index=values.index)
    except (pa.ArrowException, OverflowError):
        text = values.map(str, na_action="ignore").astype("str")
    return text.fillna("").str.strip()


def _csv(name: str, content: bytes) -> pd.DataFrame:
    reader = csv.reader(io.StringIO(_decoded(name, content), newline=""), strict=True)
    rows, line = {}, 1
    try:
        for row in reader:
            if any(map(str.strip, row)):
                rows[line] = row
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"{name}, row {line}: not valid comma-separated text ({error}). Check the row's "
            "quotation marks, and that the file is whole."
        ) from None
    if not rows:
        raise DataError(f"{name}: the file is empty. Export the table again.")
    header = rows.pop(next(iter(rows)))
    if len(header) == 1 and set(header[0]) & set(";\t|"):
        raise DataError(f"{name}, row 1: the columns are not separated by commas. Export it so.")
    if ragged := [line for line, row in rows.items() if len(row) != len(header)]:
        raise DataError(
            f"{name}, {name_rows(ragged)}: not the {len(header)} fields of the header. Check that "
            "the header is the first row, that values with commas are quoted, and that the file "
            "is whole."
        )
    return pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype="str")


def _decoded(name: str, content: bytes) -> str:
    try:
        text = content.decode("utf-8-sig")
        if "\0" not in text:
            return text
        position = content.index(b"\0")
    except UnicodeDecodeError as error:
        position = error.start
    line = content.count(b"\n", 0, position) + 1
    raise DataError(f"{name}, row {line}: the text is not UTF-8. Save the file as CSV in UTF-8.")


def _parquet(name: str, content: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        table = pyarrow.parquet.ParquetFile(pa.BufferReader(content)).read()
        # Arrow's types keep long integer ids exact where a column has gaps.
        return numbered(table.to_pandas(types_mapper=pd.ArrowDtype))
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"{name}: not a whole Parquet file ({error}). Export it again.") from None


def _xpt(name: str, content: bytes) -> pd.DataFrame:
    import pyreadstat  # pandas.read_sas reads a zero as 5.4e-79.

    if len(content) % 80:
        raise DataError(f"{name}: not a whole SAS transport file. Copy or export it again.")
    try:
        frame, _ = pyreadstat.read_xport(io.BytesIO(content))
    except (
        pyreadstat.ReadstatError,
        pyreadstat.PyreadstatError,
        ValueError,
        OverflowError,
    ) as error:
        raise DataError(
            f"{name}: cannot be read as a SAS transport file ({error}). Export it again, in UTF-8."
        ) from None
    return numbered(frame)


_READERS: dict[str, Callable[[str, bytes], pd.DataFrame]] = {
    ".csv": _csv,
    ".parquet": _parquet,
    ".xpt": _xpt,
}
