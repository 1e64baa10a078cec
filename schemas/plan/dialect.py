"""A table's keys that settle how its file is written, where the file itself does not."""

import re
from datetime import date, datetime
from typing import Literal

from pydantic import Field, field_validator

from interlook.schemas.plan.base import Count, Label, Name, PlanTable, Several, Switch


class Dialect(PlanTable):
    sheet: Name | None = None
    """The sheet of a workbook that has several."""
    header_row: Count | None = Field(None, ge=1)
    """The row with the columns' names. By default, the one that has most of the plan's."""
    encoding: Name | None = None
    """The text's encoding, such as 'windows-1251'."""
    separator: Literal[",", ";", "\t", "|", " "] | None = None
    """What separates the columns of a text file."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    date_format: Name | None = None
    """How dates are written, such as '%d/%m/%Y'. ISO dates are always read."""
    date_origin: date | None = Field(None, strict=True)
    """The day 0 of dates given as numbers: 1960-01-01 for SAS, 1899-12-30 for Excel."""
    missing: Several[Label] = ()
    """Further codes for a missing value, in every column but the id."""
    missing_in: dict[Name, Several[Label]] = {}
    """Further codes for a missing value, by column."""
    not_missing: dict[Name, Several[Label]] = {}
    """By column, the usual codes for missing that are real values, such as NA for North America."""
    value_labels: Switch = True
    """Whether to read a Stata, SPSS or SAS file's value labels in place of their codes."""
    match_case: Switch = False
    """Whether labels that differ only in letter case or spacing are different labels."""

    @field_validator("missing", "missing_in", mode="before")
    @classmethod
    def _dates_as_text(cls, codes: object) -> object:
        """TOML reads 9999-09-09 without quotes as a date."""
        if isinstance(codes, dict):
            return {name: cls._dates_as_text(listed) for name, listed in codes.items()}
        if isinstance(codes, list):
            return [cls._dates_as_text(code) for code in codes]
        return str(codes) if isinstance(codes, date) else codes

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str) -> str:
        try:
            "a".encode(encoding)
        except (LookupError, ValueError):
            raise ValueError("must name an encoding, such as 'utf-8' or 'windows-1252'") from None
        return encoding

    @field_validator("date_format")
    @classmethod
    def _gives_a_whole_date(cls, pattern: str) -> str:
        probe = datetime.fromisoformat("2001-12-31T00:00Z")
        try:
            is_whole = read_date(probe.strftime(pattern), pattern) == probe.date()
        except ValueError:
            is_whole = False
        if not is_whole:
            raise ValueError("must give the day, the month and the year, as in '%d/%m/%Y'")
        return pattern


def read_date(text: str, pattern: str) -> date | None:
    moment = read_moment(text, pattern)
    return moment.date() if moment else None


def read_moment(text: str, pattern: str) -> datetime | None:
    try:
        return datetime.strptime(text, pattern)  # noqa: DTZ007 (the time as written)
    except (ValueError, re.error):
        return None
