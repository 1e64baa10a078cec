"""What a cell's text means. Text that cannot be read becomes a gap, which the checks report."""

from collections.abc import Collection
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from interlook.methods.numerics.arrays import Flags
from interlook.schemas.cutoff import EPOCH
from interlook.schemas.plan.base import WHOLE_NUMBER
from interlook.schemas.plan.columns import Kind

ReadAs = Literal["label", "time", "number", "binary"]

_MISSING = frozenset({"", "NA", ".", "NULL", "null", "NaN", "nan"})
NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# Among numbers and dates. Among labels it may be an answer.
NOT_APPLICABLE = r"#?[Nn]/[Aa]"
_PLAIN_NUMBER = r"[-+−]?[0-9.,' ]*[0-9]\.?(?:[eE][-+]?[0-9]+)?"
_MOST_GROUPS = 12
_FALSE = pa.scalar(False)
_STARTS_LIKE_A_NUMBER = r"[<>≤≥=~ ]*[-+−]?[.,]?[0-9]"
_ZONE = r"(?:Z| ?UTC| ?[-+−][0-9:]+)?"
# After a T, ISO 8601 may stop at the hour or drop the colons; SDTM has - for an unknown part.
TIME_OF_DAY = (
    r"(?:[T ][0-9]{1,2}:[0-9]{2}(?::[0-9.,]+)?"
    r"|T(?:[0-9]{2}|-)(?::?(?:[0-9]{2}|-)){0,2}(?:[.,][0-9]+)?)" + _ZONE
)
ISO_DATE = rf"[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}(?:{TIME_OF_DAY})?"
TRUTH = dict.fromkeys(("1", "true", "yes", "y"), 1.0) | dict.fromkeys(
    ("0", "false", "no", "n"), 0.0
)


def fully_matches(text: "pd.Series[str]", pattern: str) -> Flags:
    """Flag the cells that match as a whole. pandas would parse the pattern again at each call."""
    found = pc.match_substring_regex(_arrow(text), f"^(?:{pattern})$")
    return np.asarray(found.fill_null(_FALSE) if found.null_count else found)


def any_contains(text: "pd.Series[str]", part: str) -> bool:
    return bool(pc.any(pc.match_substring(_arrow(text), part)).as_py())


def with_gaps(cells: "pd.Series[str]", levels: Collection[str]) -> "pd.Series[str]":
    """The text, with a gap for each way of writing "missing" that is not one of the `levels`."""
    return without(cells, np.asarray(pc.is_in(_arrow(cells), _as_arrow(_MISSING - set(levels)))))


def without(text: "pd.Series[str]", unwanted: "pd.Series[bool] | Flags") -> "pd.Series[str]":
    """The text with gaps for the `unwanted`. Mostly there are none, and `mask` is slow even so."""
    return text.mask(unwanted) if np.asarray(unwanted).any() else text


def read_as(text: "pd.Series[str]", kind: Kind) -> ReadAs:
    if kind == "covariate":
        # One "<0.5" among numbers must be a fault, and so must a unit after each. "1_Good" is a
        # label, as is the age group "<65".
        nearly = fully_matches(text, f"{_STARTS_LIKE_A_NUMBER}(?s:.*)")
        is_plain = nearly & fully_matches(text, _PLAIN_NUMBER)
        is_number = is_plain.any() or text[nearly].nunique() > _MOST_GROUPS
        return "number" if is_number else "label"
    assert kind != "time-or-binary"
    if kind == "category":
        return "number" if fully_matches(text.dropna(), NUMBER).all() else "label"
    return kind


def parse(text: "pd.Series[str]", kind: ReadAs, *, dates: bool) -> "pd.Series[Any]":
    match kind:
        case "label":
            return labels(text)
        case "binary":
            return labels(text).str.lower().map(TRUTH).astype(float)
        case "time" if dates:
            return _days(text)
    return _numbers(text)


def labels(text: "pd.Series[str]") -> "pd.Series[str]":
    """The text, with each whole number written in plain digits."""
    if (is_long := are_long_numbers(text)).any():
        text = text.mask(is_long, text[is_long].astype(float).map("{:.17g}".format))
    if not any_contains(text, ".0"):  # As is usual, and much quicker to find out than to replace.
        return text.copy(deep=False)
    return text.str.replace(WHOLE_NUMBER, r"\1", regex=True)


def are_long_numbers(text: "pd.Series[str]") -> Flags:
    """Flag the numbers of 11 to 16 digits that have an exponent, as a typed file's ids may."""
    if not any_contains(text, "e+1"):
        return np.zeros(len(text), dtype=bool)
    return fully_matches(text, r"-?[1-9](?:\.[0-9]+)?e\+1[0-5]")


def as_text(numbers: "pd.Series[float]", *, dates: bool = False) -> "pd.Series[str]":
    """What `parse` reads back as these numbers, or as their days."""
    if dates:
        days = numbers.dropna().to_numpy() // 1
        written = days.clip(-1e9, 1e9).astype("int64").astype("datetime64[D]").astype(str)
    else:
        written = numbers.dropna().to_numpy().astype(str)
    text = np.full(len(numbers), None, dtype=object)
    text[numbers.notna().to_numpy()] = written
    return labels(pd.Series(text, numbers.index, dtype="str"))


def has_time_of_day(text: "pd.Series[str]") -> bool:
    return bool(text.str.contains(r"[T ][0:.,]*[1-9]").any())


def _arrow(text: "pd.Series[str]") -> Any:
    return pa.array(text.array, pa.large_string(), from_pandas=True)


@lru_cache(maxsize=16)
def _as_arrow(codes: frozenset[str]) -> Any:
    return pa.array(codes, pa.large_string())


def _numbers(text: "pd.Series[str]") -> "pd.Series[float]":
    numbers = without(text, ~fully_matches(text, NUMBER)).astype(float)
    is_infinite = np.isinf(numbers.to_numpy())
    return numbers.mask(is_infinite) if is_infinite.any() else numbers


def _days(text: "pd.Series[str]") -> "pd.Series[float]":
    iso = without(text, ~fully_matches(text, ISO_DATE))
    dates = pd.to_datetime(iso.str[:10], format="%Y-%m-%d", errors="coerce")
    days = (dates.to_numpy() - np.datetime64(EPOCH)) / np.timedelta64(1, "D")
    return pd.Series(days, text.index, name=text.name)
