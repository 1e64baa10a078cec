"""Read a plan's tables from pandas frames, in place of a snapshot's files."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from interlook.errors import DataError, PlanError, quoted
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.snapshot.formats.readers import wanted_columns
from interlook.snapshot.formats.text_table import TextTable, from_frame, numbered, positions
from interlook.snapshot.names import matches


def read_frames(
    plan: OutcomePlan, frames: Mapping[str, object], function: str
) -> dict[str, TextTable]:
    """The text of each table. `frames` are by the plan's file names, in any letter case."""
    tables = {}
    for table, spec in plan.files.items():
        name = _locate(frames, spec.file, f"{table}.file", function)
        if not isinstance(frame := frames[name], pd.DataFrame):
            raise PlanError(
                f"{function}: {name!r} is of the type {type(frame).__name__}. Give a pandas "
                "DataFrame."
            )
        frame = numbered(frame)
        text = from_frame(name, frame, wanted_columns(plan, table))
        tables[table] = _with_decimal_commas(text, frame) if spec.decimal == "," else text
    return tables


def _with_decimal_commas(text: TextTable, frame: pd.DataFrame) -> TextTable:
    """Write the frame's numbers as the plan says that its file has them."""
    cells = text.cells.copy()
    for name, position in positions(text.source, text.header, list(cells.columns)).items():
        if pd.api.types.is_float_dtype(frame.iloc[:, position]):
            cells[name] = cells[name].str.replace(".", ",")
    return replace(text, cells=cells)


def _locate(frames: Mapping[str, object], file: str, key: str, function: str) -> str:
    if others := [name for name in frames if not isinstance(name, str)]:
        raise PlanError(
            f"{function}: snapshot has the key {others[0]!r}, which is not text. Give each frame "
            f"under its file's name in the plan, such as {file!r}."
        )
    if len(alike := matches(file, frames)) > 1:
        raise DataError(
            f"{function}: both {alike[0]!r} and {alike[1]!r} in snapshot could be {key}. Remove "
            "one of them."
        )
    if not alike:
        present = f" It has {quoted(frames)}." if frames else ""
        raise DataError(
            f"{function}: snapshot has no frame {file!r}, which {key} names.{present} Give the "
            "frame under that name."
        )
    return alike[0]
