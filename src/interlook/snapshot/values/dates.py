"""Rewrite a table's dates as ISO dates, and find the days that a partial date may be.

A date that is in doubt stays as it is, and is refused. A partial date lacks its day, month or year,
as SDTM writes it in ISO 8601.
"""

import re
from collections.abc import Callable, Mapping
from datetime import date, timedelta
from functools import partial
from math import floor

import pandas as pd

from interlook.schemas.plan.dialect import Dialect, read_date
from interlook.snapshot.values.parsing import ISO_DATE, NUMBER, TIME_OF_DAY, parse

_CLOCK = r"(?:[T :]+(?P<clock>[0-9]{1,2}:[0-9]{2}(?::[0-9.]+)?) ?(?:[AaPp][Mm])?)?"
_DAY, _YEAR, _NAME = "(?P<day>[0-9]{1,2})", "(?P<year>[0-9]{4})", r"(?P<month>[A-Za-z]{3,9})\.?"
_PLAIN = [
    re.compile(pattern + _CLOCK)
    for pattern in (
        rf"{_YEAR}[-/.](?P<month>[0-9]{{1,2}})[-/.]{_DAY}",
        rf"{_DAY}[-/ ]?{_NAME}[-/ ]?{_YEAR}",
        rf"{_NAME} {_DAY},? {_YEAR}",
    )
]
_ORDERED = re.compile(rf"(?P<first>[0-9]{{1,2}})[-/.](?P<second>[0-9]{{1,2}})[-/.]{_YEAR}{_CLOCK}")
# ISO 8601 without hyphens, by the week, or by the day of the year.
_OTHER_ISO = re.compile(
    r"(?P<date>(?:19|20)[0-9]{2}(?:[0-9]{4}|-?W[0-9]{2}-?[1-7]|-(?P<ordinal>[0-9]{3})))"
    rf"(?P<clock>{TIME_OF_DAY})?"
)
_DATE_LIKE = (
    r"(?:19|20)[0-9]{2}(?:[-/.][0-9]{1,2}){2}(?:[T :].*)?"
    r"|(?:[0-9]{1,2}[-/.]){2}[0-9]{2,4}(?:[T :].*)?"
    r"|.*[A-Za-z]{3}[-/ 0-9,]*(?:19|20)[0-9]{2}(?:[T :].*)?"
)
# Not from the locale, so that a file means the same on every machine.
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4], str(number), f"{number:02d}")
}
_DAY_FIRST, _MONTH_FIRST, _MIXED = "day first", "month first", "mixed"

Rewrite = Callable[[str], str]
_UNKNOWN = r"(?:-|UNK?|UK|XX|\?\?)"
# 2024, 2024-03, 2024---15, 2024-03-UN and --03-15.
_PARTIAL = (
    rf"^(?:(?P<year>(?:19|20)[0-9]{{2}})(?:-(?P<month>0[1-9]|1[0-2])(?:-{_UNKNOWN}?)?"
    rf"|-{_UNKNOWN}(?:-(?:[0-3][0-9]|{_UNKNOWN}?))?)?|--[-0-9]*)(?:{TIME_OF_DAY})?$"
)


def are_dates(text: "pd.Series[str]") -> bool:
    """Whether most look like a date, in whatever order, and not like a number."""
    return bool(len(text) and text.str.fullmatch(_DATE_LIKE).mean() > 0.5)


def iso_dates(
    columns: Mapping[str, "pd.Series[str]"], dialect: Dialect
) -> tuple[dict[str, "pd.Series[str]"], list[str]]:
    """The columns rewritten, and the choices made."""
    values = {name: _distinct(text) for name, text in columns.items()}
    orders = {name: _orders(values[name]) for name in columns}
    in_table = set().union(*orders.values())
    rewritten, choices = dict(columns), []
    for name, text in columns.items():
        if not values[name]:
            continue
        has_iso = bool(text.str.fullmatch(ISO_DATE).any())
        rewrite, how = _rule(values[name], orders[name] or in_table, dialect, has_iso=has_iso)
        changes = {value: new for value in values[name] if (new := rewrite(value)) != value}
        rewritten[name] = text.map(changes).astype("str").fillna(text)
        if changes:
            choices.append(f"Dates in {name!r}: {how}.")
    return rewritten, choices


def _distinct(text: "pd.Series[str]") -> list[str]:
    return list(text[~text.str.fullmatch(ISO_DATE)].dropna().unique())


def _rule(
    values: list[str], orders: set[str], dialect: Dialect, *, has_iso: bool
) -> tuple[Rewrite, str]:
    origin, pattern = dialect.date_origin, dialect.date_format
    if origin and not has_iso and all(re.fullmatch(NUMBER, value) for value in values):
        return partial(_from_number, origin), f"days since {origin}"
    if pattern:
        return lambda value: str(read_date(value, pattern) or value), f"as {pattern}"
    if not any(map(_ORDERED.fullmatch, values)):
        return partial(_from_text, None), "with the month's name, or the year first"
    # Excel turns into dates only the cells that fit its own order, and may swap day and month.
    order = _MIXED if has_iso or len(orders) != 1 else next(iter(orders))
    return partial(_from_text, order), f"{order}, as days above 12 show"


def _orders(values: list[str]) -> set[str]:
    """The orders that some date of a column demands."""
    pairs = {
        (int(match["first"]), int(match["second"]))
        for match in map(_ORDERED.fullmatch, values)
        if match
    }
    demanded = {_DAY_FIRST for first, second in pairs if 1 <= second <= 12 < first <= 31}
    return demanded | {_MONTH_FIRST for first, second in pairs if 1 <= first <= 12 < second <= 31}


def _from_number(origin: date, value: str) -> str:
    try:
        return str(origin + timedelta(days=floor(float(value))))
    except OverflowError:
        return value


def _from_other_iso(match: re.Match[str]) -> str:
    if match["ordinal"]:
        whole = read_date(match["date"], "%Y-%j")
    else:
        try:
            whole = date.fromisoformat(match["date"])
        except ValueError:
            whole = None
    return f"{whole}{match['clock'] or ''}" if whole else match[0]


def _from_text(order: str | None, value: str) -> str:
    if match := _OTHER_ISO.fullmatch(value):
        return _from_other_iso(match)
    if match := _ORDERED.fullmatch(value):
        day, month = match["first"], match["second"]
        if order == _MIXED and int(day) != int(month):
            return value
        day, month = (month, day) if order == _MONTH_FIRST else (day, month)
    elif match := next(filter(None, (form.fullmatch(value) for form in _PLAIN)), None):
        day, month = match["day"], match["month"]
    else:
        return value
    try:
        whole = date(int(match["year"]), _MONTHS[month.lower()], int(day))
    except (KeyError, ValueError):
        return value
    return f"{whole} {match['clock']}" if match["clock"] else str(whole)


def is_partial(text: "pd.Series[str]") -> "pd.Series[bool]":
    return text.str.fullmatch(_PARTIAL)


def possible_days(text: "pd.Series[str]") -> tuple["pd.Series[float]", "pd.Series[float]"]:
    """The first and the last day that each date may be; neither for one without its year."""
    whole, parts = parse(text, "time", dates=True), text.str.extract(_PARTIAL).astype(float)
    first, last = (
        12 * (parts["year"] - 1970) + parts["month"].fillna(month) - 1 for month in (1, 12)
    )
    return whole.fillna(_first_day(first)), whole.fillna(_first_day(last + 1) - 1)


def _first_day(months: "pd.Series[float]") -> "pd.Series[float]":
    days = months.fillna(0).to_numpy("int64").astype("datetime64[M]").astype("datetime64[D]")
    return pd.Series(days.astype(float), months.index).where(months.notna())
