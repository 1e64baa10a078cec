"""How large a table may be. Each limit is tested before the memory is spent."""

from interlook.errors import DataError

MOST_BYTES = 500_000_000
MOST_ROWS = 2_000_000
MOST_COLUMNS = 5_000
MOST_CELLS = 50_000_000
LONGEST_LINE = 1_000_000


def require_size(name: str, size: int) -> None:
    if size > MOST_BYTES:
        raise too_large(name, f"{MOST_BYTES // 1_000_000} MB of data")


def require_shape(name: str, rows: int, columns: int) -> None:
    for count, most, what in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise too_large(name, f"{most:,} {what}")


def too_large(name: str, limit: str) -> DataError:
    return DataError(
        f"{name}: more than the limit of {limit}. Export only the rows and columns that the plan "
        "uses."
    )
