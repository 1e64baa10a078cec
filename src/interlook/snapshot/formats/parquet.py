"""Read a Parquet file."""

from dataclasses import replace
from typing import Any

import pandas as pd
import pyarrow as pa

from interlook.errors import DataError
from interlook.schemas.plan.dialect import Dialect
from interlook.snapshot.formats.limits import require_shape, require_size
from interlook.snapshot.formats.text_table import TextTable, Wanted, from_frame, numbered, positions


def read_parquet(name: str, content: bytes, wanted: Wanted, _: Dialect) -> TextTable:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        meta, names = file.metadata, file.schema_arrow.names
        require_shape(name, meta.num_rows, meta.num_columns)
        groups = map(meta.row_group, range(meta.num_row_groups))
        require_size(name, sum(group.total_byte_size for group in groups))
        header = tuple(column.strip() for column in names)
        used = [names[i] for i in sorted(set(positions(name, header, wanted).values()))]
        table = pyarrow.parquet.ParquetFile(
            pa.BufferReader(content),
            read_dictionary=[column.path for column in file.schema],
            page_checksum_verification=True,
        ).read(used)
        table.validate(full=True)
        require_size(
            name, sum(_unpacked(chunk) for column in table.columns for chunk in column.chunks)
        )
        # Arrow's types keep long integer ids exact where a column has gaps.
        frame = table.replace_schema_metadata().to_pandas(types_mapper=pd.ArrowDtype)
        counted = _counted_indexes(file.schema_arrow.pandas_metadata or {}, meta.num_rows)
        counted = {key: count for key, count in counted.items() if key not in header}
        frame, header = frame.assign(**counted), (*header, *counted)
    except (KeyError, TypeError, pa.ArrowException, OSError, ValueError) as error:
        raise DataError(f"{name}: not a whole Parquet file ({error}). Export it again.") from None
    return replace(from_frame(name, numbered(frame), wanted), header=header)


def _counted_indexes(metadata: Any, rows: int) -> dict[str, range]:
    """pandas stores an index that counts, such as the ids 1 to 170, by its ends alone."""
    indexes = [index for index in metadata.get("index_columns", ()) if isinstance(index, dict)]
    counts = {
        index["name"]: range(index["start"], index["stop"], index["step"])
        for index in indexes
        if index["name"]
    }
    return {str(name): count for name, count in counts.items() if len(count) == rows}


def _unpacked(chunk: Any) -> int:
    """The bytes of a column, in which one long text may stand for many rows."""
    import pyarrow.compute

    if not pa.types.is_dictionary(chunk.type):
        return int(chunk.nbytes)
    lengths = pyarrow.compute.binary_length(chunk.dictionary.cast(pa.large_binary()))
    return int(pyarrow.compute.sum(lengths.take(chunk.indices)).as_py() or 0)
