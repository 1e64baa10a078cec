"""What a cell's text means. Text that cannot be read becomes a gap, which the checks report."""

from collections.abc import Collection
from typing import Any, Literal

import numpy as np
import pandas as pd

from interlook.schemas.cutoff import EPOCH
from interlook.schemas.plan.base import WHOLE_NUMBER
from interlook.schemas.plan.columns import Kind

ReadAs = Literal["label", "time", "number", "binary"]

_MISSING = frozenset({"", "NA", ".", "NULL", "null", "NaN", "nan"})
NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_STARTS_LIKE_A_NUMBER = r"[<>≤≥=~ ]*[-+−]?[.,]?[0-9]"
_TIME_OF_DAY = r"[T ][0-9]{1,2}:[0-9]{2}(?::[0-9.]+)?(?:Z| ?UTC| ?[-+][0-9:]+)?"
ISO_DATE = rf"[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}(?:{_TIME_OF_DAY})?"
TRUTH = dict.fromkeys(("1", "true", "yes", "y"), 1.0) | dict.fromkeys(
    ("0", "false", "no", "n"), 0.0
)


def with_gaps(cells: "pd.Series[str]", levels: Collection[str]) -> "pd.Series[str]":
    """The text, with a gap for each way of writing "missing" that is not one of the `levels`."""
    return cells.mask(cells.isin(_MISSING - set(levels)))


def read_as(text: "pd.Series[str]", kind: Kind) -> ReadAs:
    filled = text.dropna()
    if kind == "covariate":
        # One "<0.5" must be a fault, not the reason to treat every value as a level.
        return "number" if filled.str.match(_STARTS_LIKE_A_NUMBER).any() else "label"
    if kind == "category":
        return "number" if filled.str.fullmatch(NUMBER).all() else "label"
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
    return text.str.replace(WHOLE_NUMBER, r"\1", regex=True)


def has_time_of_day(text: "pd.Series[str]") -> bool:
    return bool(text.str.contains(r"[T ][0:.]*[1-9]").any())


def _numbers(text: "pd.Series[str]") -> "pd.Series[float]":
    numbers = text.where(text.str.fullmatch(NUMBER)).astype(float)
    return numbers.where(np.isfinite(numbers))


def _days(text: "pd.Series[str]") -> "pd.Series[float]":
    iso = text.where(text.str.fullmatch(ISO_DATE))
    dates = pd.to_datetime(iso.str[:10], format="%Y-%m-%d", errors="coerce")
    return (dates - pd.Timestamp(EPOCH)).dt.days.astype(float)
