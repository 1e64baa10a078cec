"""Read the files of SAS, Stata and SPSS, with pyreadstat: pandas reads an XPT zero as 5.4e-79."""

import io
import re
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

import pandas as pd

from interlook.errors import DataError
from interlook.schemas.plan.base import as_label
from interlook.schemas.plan.dialect import Dialect
from interlook.snapshot.formats import limits
from interlook.snapshot.formats.text_table import TextTable, Wanted, from_frame, numbered, positions

PACKAGES = {
    ".xpt": ("read_xport", "SAS transport"),
    ".sas7bdat": ("read_sas7bdat", "SAS"),
    ".dta": ("read_dta", "Stata"),
    ".sav": ("read_sav", "SPSS"),
    ".zsav": ("read_sav", "SPSS"),
}
_XPT_RECORD = 80
_XPT_ROWS = b"HEADER RECORD*******OBS"
_XPT_MEMBER = b"HEADER RECORD*******MEMB"
# SAS formats, without the width. The locales' EURDF also comes as FRADF, DEUDF and so on.
_DATETIME = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|NLDATM[A-Z]*|[A-Z]{3}DFDT"
    r"|(?:[BE]|IS|ND)8601(?:D[TNZX]|LX)"
)
_DATE = re.compile(
    r"DATE|(?:DDMMYY|MMDDYY|YYMMDD|YYDDMM|MMYY|YYMM|YYQR?)[BCDNPS]?|YYMON|MONYY|MONNAME|MONTH|DAY"
    r"|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|QTRR?|YEAR|WEEKDAT[EX]|WEEKDAY|(?:YY)?WEEK[UVW]|WORDDAT[EX]"
    r"|NLDATE[A-Z]*|[A-Z]{3}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)|(?:[BE]|IS|ND)8601DA|HDATE|HEBDATE"
    r"|MINGUO|NENGO"
)
_ORIGIN = pd.Timestamp("1960-01-01").as_unit("s")
_SECONDS_A_DAY, _MOST_SECONDS = 86_400, 2.5e11  # Up to the year 9999.
Result = TypeVar("Result")

_TIMEOUT_SECONDS = 300
_IDLE_SECONDS = 10


def read_package(
    name: str, content: bytes, wanted: Wanted, dialect: Dialect, catalog: bytes | None
) -> TextTable:
    import pyreadstat

    suffix = name[name.rindex(".") :].lower()
    function, package = PACKAGES[suffix]
    encodings = [dialect.encoding]
    if suffix == ".xpt":
        _require_one_whole_table(name, content)
        # The other formats declare their encoding.
        encodings = [dialect.encoding] if dialect.encoding else ["UTF-8", "WINDOWS-1252"]
    for encoding in encodings:
        try:
            table, meta = _read(name, getattr(pyreadstat, function), content, wanted, encoding)
            sets = pyreadstat.read_sas7bcat(io.BytesIO(catalog))[1] if catalog else meta
        except DataError:
            raise
        except Exception as error:  # A damaged file gives errors of many types.
            cause = error
            continue
        labels = _value_labels(table, meta, sets.value_labels)
        read_in = encoding or meta.file_encoding
        choice = f"{package} data" + (f" in {read_in}" if read_in else "")
        return replace(table, value_labels=labels).after(
            f"{choice}. The values that it marks as missing, of any kind, are missing."
        )
    raise DataError(
        f"{name}: cannot be read as {package} data ({cause}). Export it again"
        f"{' with its catalog' if catalog else ''}, or give the table its encoding in the plan."
    )


def _require_one_whole_table(name: str, content: bytes) -> None:
    if len(content) % _XPT_RECORD:
        raise DataError(f"{name}: not a whole SAS transport file. Copy or export it again.")
    if content.count(_XPT_MEMBER) > 1:
        raise DataError(f"{name}: the file holds several data sets. Export each to its own file.")


def _read(
    name: str, read: Any, content: bytes, wanted: Wanted, encoding: str | None
) -> tuple[TextTable, Any]:
    _, meta = read(io.BytesIO(content), metadataonly=True, encoding=encoding)
    header = tuple(meta.column_names)
    used = [header[i] for i in set(positions(name, header, wanted).values())] or list(header[:1])
    limits.require_shape(name, meta.number_rows or 0, len(header))
    width = sum(meta.variable_storage_width[column] for column in used)
    limits.require_size(name, (meta.number_rows or 0) * width)
    # Where the file does not declare its rows, read one more than is allowed.
    most = min(limits.MOST_ROWS, limits.MOST_BYTES // max(width, 1))
    row_limit = 0 if meta.number_rows else most + 1
    is_sas = name.lower().endswith((".xpt", ".sas7bdat"))
    keys = {"encoding": encoding, "usecols": used, "row_limit": row_limit}
    frame, _ = read(io.BytesIO(content), disable_datetime_conversion=is_sas, **keys)
    limits.require_shape(name, len(frame), len(header))
    limits.require_size(name, len(frame) * width)
    is_cut = name.lower().endswith(".xpt") and _ends_within_a_row(content, meta)
    if is_cut or (meta.number_rows and len(frame) != meta.number_rows):
        raise DataError(f"{name}: the file ends before its last row. Copy or export it again.")
    if is_sas:
        frame = with_sas_dates(frame, meta.original_variable_types)
    table, file_labels = from_frame(name, numbered(frame), wanted), meta.column_names_to_labels
    found = positions(name, header, table.cells.columns.tolist()).items()
    labels = {
        column: label
        for column, i in found
        if (label := (file_labels.get(header[i]) or "").strip())
    }
    return replace(table, header=header, labels=labels), meta


def _ends_within_a_row(content: bytes, meta: Any) -> bool:
    """A transport file's rows follow one another, and blanks fill its last record."""
    rows = len(content) - content.index(_XPT_ROWS) - _XPT_RECORD
    left_over = rows % sum(meta.variable_storage_width.values())
    return left_over >= _XPT_RECORD or bool(content[len(content) - left_over :].strip(b" \0"))


def _value_labels(
    table: TextTable, meta: Any, sets: Mapping[str, Mapping[Any, str]]
) -> dict[str, dict[str, str]]:
    found = positions(table.source, table.header, table.cells.columns.tolist())
    formats = meta.variable_to_label
    labels = {name: sets.get(formats.get(table.header[i])) for name, i in found.items()}
    return {
        name: {str(as_label(code)): label.strip() for code, label in by_code.items()}
        for name, by_code in labels.items()
        if by_code
    }


def with_sas_dates(frame: pd.DataFrame, formats: Mapping[str, str | None]) -> pd.DataFrame:
    """Convert the numbers that a SAS format marks as dates. pyreadstat lacks many such formats."""
    dates = {}
    for name in map(str, frame.select_dtypes("number")):
        shown_as = (formats.get(name) or "").upper().rstrip("0123456789.")
        unit = (
            1 if _DATETIME.fullmatch(shown_as) else _SECONDS_A_DAY * bool(_DATE.fullmatch(shown_as))
        )
        if unit and not ((seconds := frame[name] // 1 * unit).abs() > _MOST_SECONDS).any():
            dates[name] = _ORIGIN + seconds.astype("Int64").astype("timedelta64[s]")
    return frame.assign(**dates)


def isolated(name: str, read: Callable[[], Result]) -> Result:
    """Run a reader in a process of its own, as its C code may crash or hang on a damaged file."""
    try:
        result: Result = _worker().submit(read).result(_TIMEOUT_SECONDS)
    except (BrokenExecutor, TimeoutError):
        _worker().shutdown(kill_workers=True)
        _worker.cache_clear()
        raise DataError(
            f"{name}: the reader gave up on this file, which is probably damaged. Copy or export "
            "it again."
        ) from None
    return result


@cache
def _worker() -> Any:
    from joblib.externals.loky import ProcessPoolExecutor

    # Unless this is set, loky prints a crash's stack.
    return ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env={"PYTHONFAULTHANDLER": ""})
