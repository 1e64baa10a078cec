"""A table's columns as arrays. pandas' overhead would outweigh the statistics of a simulation."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import name_rows
from interlook.methods.numerics.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Origin:
    """Where a column came from: its file, and any ADaM `parameter` whose rows were kept.

    For a joined column, `rows` gives each record's row there by its row in the main table.
    """

    source: str
    parameter: str | None = None
    rows: "pd.Series[int] | None" = None


@dataclass(frozen=True)
class Records:
    """The plan's columns of one table, and each record's row in `source`. Times are numbers.

    Numbers are numpy arrays, and labels arrays of objects, text or categories.
    `origins` tell of the columns that may have come from other files.
    """

    source: str
    columns: Mapping[str, Any]
    rows: Integers
    origins: Mapping[str, Origin] = field(default_factory=dict)

    @classmethod
    def of(cls, source: str, frame: pd.DataFrame) -> "Records":
        columns = {
            str(name): values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
            for name, values in frame.items()
        }
        return cls(source, columns, frame.index.to_numpy())

    @cached_property
    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.columns, self.rows)

    def source_of(self, name: str) -> str:
        return self.origins[name].source if name in self.origins else self.source

    def place_of(self, name: str | None, which: Flags) -> str:
        """The file and the rows that these values of a column came from."""
        origin, rows = self.origins.get(name or ""), self.rows[which]
        if origin is None or origin.rows is None:
            return f"{self.source}, {name_rows(rows)}"
        return f"{origin.source}, {name_rows(origin.rows.reindex(rows))}"

    def only(self, names: Iterable[str]) -> "Records":
        return replace(self, columns={name: self.columns[name] for name in names})

    def having(self, columns: Mapping[str, Any]) -> "Records":
        """With these columns added or replaced."""
        return replace(self, columns={**self.columns, **columns})

    def take(self, which: Flags | Integers) -> "Records":
        columns = {name: values[which] for name, values in self.columns.items()}
        return Records(self.source, columns, self.rows[which], self.origins)

    def gaps(self, names: Collection[str]) -> Flags:
        """(rows, names) which values are blank."""
        blank = [pd.isna(self.columns[name]) for name in names]
        return np.array(blank, dtype=bool).reshape(len(names), len(self.rows)).T

    def whole(self, names: Collection[str]) -> Flags:
        """(rows,) which have all of these values."""
        return np.logical_not(self.gaps(names).any(axis=1))


def is_numeric(values: Any) -> bool:
    return values.dtype.kind in "fiu"


@lru_cache(maxsize=256)
def as_numbers(labels: tuple[str, ...]) -> Floats | None:
    """A formula takes labels as numbers if they all are."""
    numbers = pd.to_numeric(pd.Series(labels, dtype="str"), errors="coerce")
    return numbers.to_numpy(dtype=float) if numbers.notna().all() else None


def positions_among(levels: Sequence[Any], values: Any) -> Integers:
    """−1 for a blank, or for a value that is no level."""
    codes, seen = pd.factorize(values)
    position = {level: number for number, level in enumerate(levels)}
    return np.array([*(position.get(value, -1) for value in seen.tolist()), -1])[codes]


def is_among(values: Any, labels: Sequence[str]) -> Flags:
    return positions_among(labels, values) >= 0
