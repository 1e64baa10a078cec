"""What the numbers in a SAS, Stata or SPSS file stand for: dates, durations and short decimals.

pyreadstat knows only some formats of dates, and reads a duration as a time of day. So it is asked
for the numbers as they are stored.
"""

import math
import re
from dataclasses import dataclass
from decimal import ROUND_UP, Context, Decimal
from typing import Literal

import numpy as np
import pandas as pd

from interlook.methods.numerics.arrays import Floats

Package = Literal["SAS", "Stata", "SPSS"]

# SAS formats, without the width. The locales' EURDF also comes as FRADF, DEUDF and so on.
_SAS_DATETIME = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(?:DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|NLDATM[A-Z]*|[A-Z]{3}DFDT"
    r"|(?:[BE]|IS|ND)8601(?:D[TNZX]|LX)"
)
_SAS_DATE = re.compile(
    r"DATE|(?:DDMMYY|MMDDYY|YYMMDD|YYDDMM|MMYY|YYMM|YYQR?)[BCDNPS]?|YYMON|MONYY|MONNAME|MONTH|DAY"
    r"|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|QTRR?|YEAR|WEEKDAT[EX]|WEEKDAY|(?:YY)?WEEK[UVW]|WORDDAT[EX]"
    r"|NLDATE[A-Z]*|[A-Z]{3}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)|(?:[BE]|IS|ND)8601DA|HDATE|HEBDATE"
    r"|MINGUO|NENGO"
)
_STATA_CLOCK = re.compile(r"%-?t[cC](?:[Hh][Hh]|MM|mm|SS|ss?|[AaPp]\.?[Mm]\.?|[:._ ])+")
_STATA_USUAL = {"%td", "%d", "%tdD_m_Y", "%tdCCYY-NN-DD", "%tc", "%tC", "%tcHH:MM", "%tcHH:MM:SS"}
_DAY = 86_400
_YEAR_1960, _GREGORIAN = np.datetime64("1960-01-01", "s"), np.datetime64("1582-10-14", "s")
_FIRST, _LAST = np.datetime64("0001-01-01", "s"), np.datetime64("9999-12-31T23:59:59")
_FAR_SECONDS = 2.5e11  # From 1960 to the year 9882.
# The months before which a leap second was added. Stata's %tC counts them.
_LEAPS = np.array(
    [f"{year}-01" for year in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    + [f"{year}-07" for year in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)],
    "datetime64[s]",
)


@dataclass(frozen=True)
class TimeScale:
    """How a column's numbers count time: in units of so many `seconds`, since an `origin`.

    A duration has no origin. Dates that `were_numbers` were left as numbers by release 0.2.0.
    """

    origin: np.datetime64 | None
    seconds: float
    has_clock: bool = False
    has_leap_seconds: bool = False
    were_numbers: bool = False


def time_scale(package: Package, shown_as: str, numbers: "pd.Series[float]") -> TimeScale | None:
    """The scale that a display format implies; None for a format of plain numbers."""
    if package == "Stata":
        return _stata_scale(shown_as, numbers)
    name = shown_as.upper().rstrip("0123456789.")
    if package == "SPSS":
        if name in ("TIME", "DTIME", "MTIME"):
            return TimeScale(None, 1)
        if name in ("DATETIME", "YMDHMS"):
            return TimeScale(_GREGORIAN, 1, has_clock=True)
        return TimeScale(_GREGORIAN, 1) if re.fullmatch("[AEJS]?DATE", name) else None
    has_clock = bool(_SAS_DATETIME.fullmatch(name))
    if not (has_clock or _SAS_DATE.fullmatch(name)):
        return None
    seconds = 1 if has_clock else _DAY
    is_far = bool((numbers.abs() > _FAR_SECONDS / seconds).any())
    return TimeScale(_YEAR_1960, seconds, has_clock, were_numbers=is_far)


def _stata_scale(shown_as: str, numbers: "pd.Series[float]") -> TimeScale | None:
    were_numbers = shown_as not in _STATA_USUAL
    if re.match(r"%-?t?d", shown_as):
        return TimeScale(_YEAR_1960, _DAY, were_numbers=were_numbers)
    if not re.match(r"%-?t[cC]", shown_as):
        return None
    # A format such as %tcHH:MM shows a duration, or else hides the date of a date-time.
    if _STATA_CLOCK.fullmatch(shown_as) and numbers.abs().median() < 366 * _DAY * 1000:
        return TimeScale(None, 0.001, were_numbers=were_numbers)
    has_leap_seconds = shown_as.lstrip("%-").startswith("tC")
    return TimeScale(_YEAR_1960, 0.001, True, has_leap_seconds, were_numbers)


def in_seconds(numbers: "pd.Series[float]", scale: TimeScale) -> "pd.Series[float]":
    # Dividing by 1000 is exact where multiplying by 0.001 is not.
    return numbers * scale.seconds if scale.seconds >= 1 else numbers / round(1 / scale.seconds)


def as_iso_dates(numbers: "pd.Series[float]", scale: TimeScale) -> "pd.Series[str]":
    """The dates as text, with a gap for a number that lies outside the years 1 to 9999."""
    assert scale.origin is not None
    seconds = np.floor(in_seconds(numbers, scale).to_numpy(float))
    if scale.has_leap_seconds:
        leaps = np.sort(_LEAPS - scale.origin).astype(float) + np.arange(len(_LEAPS))
        seconds -= leaps.searchsorted(seconds, "right")
    first, last = ((end - scale.origin).astype(float) for end in (_FIRST, _LAST))
    is_date = (seconds >= first) & (seconds <= last)
    moments = scale.origin + np.where(is_date, seconds, 0).astype("timedelta64[s]")
    text = np.datetime_as_string(moments, unit="s" if scale.has_clock else "D")
    return pd.Series(text, numbers.index, dtype="str").str.replace("T", " ").where(is_date)


def from_single_precision(numbers: Floats) -> Floats:
    """The shortest decimals that round to these 4-byte floats, such as 5.6 for 5.5999999046."""
    distinct, positions = np.unique(numbers, return_inverse=True)
    shortest = distinct.astype(np.float32).astype(str).astype(float)
    return np.where(distinct == np.floor(distinct), distinct, shortest)[positions]


def from_truncated(numbers: Floats, width: int) -> Floats:
    """The shortest decimals that SAS cuts to these numbers, when it keeps only `width` bytes."""
    distinct, positions = np.unique(numbers, return_inverse=True)
    bits = 8 * width - 11
    return np.array([_before_truncation(number, bits) for number in distinct.tolist()])[positions]


def _before_truncation(number: float, bits: int) -> float:
    if not math.isfinite(number) or number.is_integer():
        return number
    step = math.ldexp(1, math.frexp(number)[1] - bits)
    for digits in range(1, 16):
        decimal = float(Context(digits, ROUND_UP).plus(Decimal(repr(number))))
        if abs(decimal - number) < step:
            return decimal
    return number
