"""Rewrite a table's dates as ISO dates, and find the days that a partial date may be.

A date that is in doubt stays as it is, and is refused. A partial date lacks its day, month or year,
as SDTM writes it in ISO 8601, or a case report form with UN or the like.
"""

import re
from collections.abc import Callable, Collection, Mapping
from datetime import date, timedelta
from functools import partial
from math import floor

import pandas as pd

from interlook.schemas.plan.dialect import Dialect, read_date, read_moment
from interlook.snapshot.values.parsing import ISO_DATE, NUMBER, TIME_OF_DAY, fully_matches, parse

_CLOCK = (
    r"(?:[T :;,]+(?P<hour>[0-9]{1,2})(?P<minutes>:[0-9]{2}(?::[0-9.]+)?) ?(?:(?P<half>[AaPp])[Mm])?"
    r" ?(?:(?P<utc>Z|UTC|GMT)|(?:UTC|GMT)?(?P<offset>[-+−][0-9]{1,2}(?::?[0-9]{2})?))?)?"
)
_WITH_CLOCK = re.compile(rf"(?s:(?P<date>.*?)){_CLOCK}")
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
    r"(?:19|20)[0-9]{2}(?:[-/.][0-9]{1,2}){2}(?:[T :;,].*)?"
    r"|(?:[0-9]{1,2}[-/.]){2}[0-9]{2,4}(?:[T :;,].*)?"
    r"|.*[A-Za-z]{3}[-/ 0-9,]*(?:19|20)[0-9]{2}(?:[T :;,].*)?"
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
# How case report forms write a part that is unknown: UN MAR 2024, ??/03/2024 or 2024/03/00.
_GAP = r"(?:UN(?:K(?:N|NOWN)?)?|UU+|UKN?|UKUK|N[KD]|X{2,4}|\?{1,4}|\*{2,4}|_{2,4}|--|00|99)"
_SOME_DAY, _SOME_YEAR = rf"(?P<day>{_GAP}|[0-9]{{1,2}})", rf"(?P<year>[0-9]{{4}}|{_GAP})"
_SOME_NAME = rf"(?P<month>{'|'.join(filter(str.isalpha, _MONTHS))}|{_GAP}|---)\.?"
_SOME_MONTH = rf"(?P<month>{_GAP}|[0-9]{{1,2}})"
_NUMBERED_PARTS, *_OTHER_PARTS = (
    re.compile(pattern + _CLOCK, re.IGNORECASE)
    for pattern in (
        rf"{_SOME_DAY}[-/. ]{_SOME_MONTH}[-/. ]{_SOME_YEAR}",
        rf"(?:{_SOME_DAY}[-/. ]?)?{_SOME_NAME}[-/. ]?{_SOME_YEAR}",
        rf"{_SOME_NAME}[-/ ]{_SOME_DAY}[-/, ] ?{_SOME_YEAR}",
        rf"{_YEAR}[-/. ]{_SOME_MONTH}[-/. ]{_SOME_DAY}",
        rf"{_YEAR}[-/. ]?{_SOME_NAME}(?:[-/. ]?{_SOME_DAY})?",
        rf"(?P<month>0?[1-9]|1[0-2])[-/.]{_YEAR}",
        rf"{_YEAR}/(?P<month>0?[1-9]|1[0-2])",
    )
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


def missing_days(codes: Collection[str], dialect: Dialect) -> set[str]:
    """The days, as ISO dates, that stand for missing where these are the plan's codes."""
    listed = pd.Series([code for code in codes if not re.fullmatch(NUMBER, code)], dtype="str")
    text = iso_dates({"": listed}, dialect)[0][""]
    return set(text[text.str.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0:.]+)?")].str[:10])


def _distinct(text: "pd.Series[str]") -> list[str]:
    is_standard = fully_matches(text, ISO_DATE) & ~fully_matches(text, ".{4}(?:-..)?-00.*")
    return list(text[~is_standard].dropna().unique())


def _rule(
    values: list[str], orders: set[str], dialect: Dialect, *, has_iso: bool
) -> tuple[Rewrite, str]:
    origin, pattern = dialect.date_origin, dialect.date_format
    if origin and not has_iso and all(re.fullmatch(NUMBER, value) for value in values):
        return partial(_from_number, origin), f"days since {origin}"
    if pattern:
        return partial(_from_pattern, pattern), f"as {pattern}"
    if not any(map(_ORDERED.fullmatch, values)):
        order = next(iter(orders)) if len(orders) == 1 else None
        return partial(_from_text, order), "with the month's name, or the year first"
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


def _from_pattern(pattern: str, value: str) -> str:
    """The plan's date_format says how the date is written, with or without a time of day."""
    if moment := read_moment(value, pattern):
        return moment.isoformat(" ") if re.search("%[HIXc]", pattern) else str(moment.date())
    of_date = re.search("%[dmbByYj](?:.*%[dmbByYj])?", pattern)
    match = _WITH_CLOCK.fullmatch(value)
    if of_date and match and (whole := read_date(match["date"], of_date[0])):
        return f"{whole}{_clock_of(match)}"
    is_day_first = pattern.find("%d") < max(map(pattern.find, ("%m", "%b", "%B")))
    if re.search("[A-Za-z]{3}", value.partition(":")[0]):  # A month's name leaves no doubt.
        return _from_text(_DAY_FIRST if is_day_first else _MONTH_FIRST, value)
    return _from_parts(_DAY_FIRST if is_day_first else _MONTH_FIRST, value)


def _clock_of(match: re.Match[str]) -> str:
    """The time of day that `_CLOCK` found, on the 24-hour clock and with its offset from UTC."""
    if not match["hour"]:
        return ""
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] in "Pp" or hour > 12 else 0)
    return f" {hour:02d}{match['minutes']}{'Z' if match['utc'] else match['offset'] or ''}"


def _from_parts(order: str | None, value: str) -> str:
    """A date with an unknown part, as in 2024-03-UN. Anything else stays as it is."""
    forms = (_NUMBERED_PARTS, *_OTHER_PARTS)
    match = next(filter(None, (form.fullmatch(value) for form in forms)), None)
    if not match or re.fullmatch(_PARTIAL, value) or re.fullmatch("[0-9]+", value):
        return value
    year, month, day = (_known(match.groupdict().get(part)) for part in ("year", "month", "day"))
    if match.re is _NUMBERED_PARTS:
        if order == _MONTH_FIRST:
            day, month = month, day
        elif order != _DAY_FIRST and year and (day or month):
            return value  # UN/03/2024 is some day in March, or the third of some month.
    is_possible = (not month or month.lower() in _MONTHS) and (not day or 1 <= int(day) <= 31)
    if not is_possible or (year and month and day) or match["year"] in ("00", "99"):
        return value
    month = f"{_MONTHS[month.lower()]:02d}" if month else ""
    if not year:
        return f"--{month or '-'}-{day.zfill(2) if day else '-'}"
    return f"{year}-{month or 'UN'}-{day.zfill(2) if day else 'UN'}"


def _known(part: str | None) -> str:
    is_unknown = not part or re.fullmatch(f"{_GAP}|---|0000", part, re.IGNORECASE)
    return "" if is_unknown else str(part)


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
    whole = _from_whole(order, value)
    return _from_parts(order, value) if whole == value else whole


def _from_whole(order: str | None, value: str) -> str:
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
    return f"{whole}{_clock_of(match)}"


def is_partial(text: "pd.Series[str]") -> "pd.Series[bool]":
    return text.str.fullmatch(_PARTIAL)


def possible_days(text: "pd.Series[str]") -> tuple["pd.Series[float]", "pd.Series[float]"]:
    """The first and the last day that each date may be; neither for one without its year."""
    whole = parse(text, "time", dates=True)
    if whole.count() == (text.fillna("") != "").sum():
        return whole, whole
    parts = text.str.extract(_PARTIAL).astype(float)
    first, last = (
        12 * (parts["year"] - 1970) + parts["month"].fillna(month) - 1 for month in (1, 12)
    )
    return whole.fillna(_first_day(first)), whole.fillna(_first_day(last + 1) - 1)


def _first_day(months: "pd.Series[float]") -> "pd.Series[float]":
    days = months.fillna(0).to_numpy("int64").astype("datetime64[M]").astype("datetime64[D]")
    return pd.Series(days.astype(float), months.index).where(months.notna())
