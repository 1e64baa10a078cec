"""Settle a table's decimal mark. A number that is in doubt is made unreadable, and so refused."""

from collections.abc import Iterable

import pandas as pd

_FRACTION = r"[-+]?[0-9]*[{0}][0-9]+(?:[eE][-+]?[0-9]+)?"
# 1,234 and 1.234 may each be a fraction or a thousand and more.
_THOUSANDS = r"[-+]?[1-9][0-9]{{0,2}}[{0}][0-9]{{3}}"


def decimal_mark(numbers: Iterable["pd.Series[str]"], separator: str | None) -> str | None:
    """None where a point may group thousands: files with semicolons come from such countries."""
    columns = list(numbers)
    if any(_shows(text, ".") for text in columns):
        return "."
    if any(_shows(text, ",") for text in columns):
        return ","
    return None if separator == ";" else "."


def with_points(text: "pd.Series[str]", mark: str | None, *, is_number: bool) -> "pd.Series[str]":
    if mark == ".":
        return text
    rewritten = text
    if is_number:
        dotted = text.str.fullmatch(_FRACTION.format("."))
        rewritten = rewritten.mask(dotted, text.str.replace(".", ","))
    if mark == ",":
        with_comma = text.str.fullmatch(_FRACTION.format(","))
        rewritten = rewritten.mask(with_comma, text.str.replace(",", "."))
    return rewritten


def _shows(text: "pd.Series[str]", mark: str) -> bool:
    fractions = text[text.str.fullmatch(_FRACTION.format(mark))]
    return not fractions.str.fullmatch(_THOUSANDS.format(mark)).all()
