"""Dates that lack their day, month or year, as SDTM writes them in ISO 8601."""

import pandas as pd

from interlook.snapshot.values.parsing import TIME_OF_DAY, parse

_UNKNOWN = r"(?:-|UNK?|UK|XX|\?\?)"
# 2024, 2024-03, 2024---15, 2024-03-UN and --03-15.
_PARTIAL = (
    rf"^(?:(?P<year>(?:19|20)[0-9]{{2}})(?:-(?P<month>0[1-9]|1[0-2])(?:-{_UNKNOWN}?)?"
    rf"|-{_UNKNOWN}(?:-(?:[0-3][0-9]|{_UNKNOWN}?))?)?|--[-0-9]*)(?:{TIME_OF_DAY})?$"
)


def is_partial(text: "pd.Series[str]") -> "pd.Series[bool]":
    return text.str.fullmatch(_PARTIAL)


def possible_days(text: "pd.Series[str]") -> tuple["pd.Series[float]", "pd.Series[float]"]:
    """The first and the last day that each date may be; neither for one without its year."""
    whole, parts = parse(text, "time", dates=True), text.str.extract(_PARTIAL).astype(float)
    first, last = (12 * (parts["year"] - 1970) + parts["month"].fillna(k) - 1 for k in (1, 12))
    return whole.fillna(_first_day(first)), whole.fillna(_first_day(last + 1) - 1)


def _first_day(months: "pd.Series[float]") -> "pd.Series[float]":
    days = months.fillna(0).to_numpy("int64").astype("datetime64[M]").astype("datetime64[D]")
    return pd.Series(days.astype(float), months.index).where(months.notna())
