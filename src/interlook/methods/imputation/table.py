"""A table to impute, as numbers, and the coding that takes a variable there and back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from interlook.errors import DataError, name_rows
from interlook.methods.arrays import Floats, Integers
from interlook.methods.imputation.settings import ImputationSettings

# "matched" covers counts, ordinal scales and whatever else must keep to the values observed.
Kind = Literal["continuous", "binary", "matched", "nominal"]


@dataclass(frozen=True)
class Incomplete:
    """`values` (n, c) has NaN for each gap. Each `group` (n,) is imputed on its own."""

    values: Floats
    names: Sequence[str]
    kinds: Sequence[Kind]
    group: Integers
    group_names: Sequence[str]


@dataclass(frozen=True)
class Coding:
    """A variable with `levels` is coded by position among them; any other is its own code."""

    kind: Kind
    levels: "pd.Index[Any] | None" = None

    def encode(self, values: "pd.Series[Any]") -> Floats:
        if self.levels is None:
            return np.asarray(values, dtype=float)
        position = self.levels.get_indexer(pd.Index(values))
        return np.where(position < 0, np.nan, position)

    def decode(self, codes: Floats) -> Any:
        return codes if self.levels is None else self.levels.to_numpy()[codes.astype(int)]


def coding_of(
    values: "pd.Series[Any]", source: str, settings: ImputationSettings, role: str
) -> Coding:
    """`role` is how the model uses the variable: 'category', 'transformed' or 'plain'."""
    name, observed = str(values.name), values.dropna()
    if observed.empty:
        raise DataError(
            f"{source}: column {name!r} has no value by the cutoff, so it cannot be imputed. "
            "Supply its values, or use a later cutoff."
        )
    if name in settings.ordinal:
        return Coding("matched", ordinal_levels(values, source, settings.ordinal[name]))
    distinct = pd.Index(np.asarray(observed.unique())).sort_values()
    if len(distinct) <= 2:
        return Coding("binary", distinct)
    if role == "category" or name in settings.nominal or not pd.api.types.is_numeric_dtype(values):
        return Coding("nominal", distinct)
    is_count = bool(((observed % 1 == 0) & (observed >= 0)).all())
    # A normal draw could fall where the model's log or square root is undefined.
    return Coding("matched" if is_count or role == "transformed" else "continuous")


def ordinal_levels(values: "pd.Series[Any]", source: str, labels: Sequence[str]) -> "pd.Index[Any]":
    levels: pd.Index[Any] = pd.Index(labels)
    if pd.api.types.is_numeric_dtype(values):
        levels = pd.Index(pd.to_numeric(list(labels), errors="coerce")).dropna().astype(float)
    if (unknown := values.notna() & ~values.isin(levels)).any():
        raise DataError(
            f"{source}, {name_rows(values.index[unknown])}: {values.name!r} is not one of the "
            "levels in imputation.ordinal. Correct the value, or list it there."
        )
    return levels
