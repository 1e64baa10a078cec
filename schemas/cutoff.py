"""The cutoff of a look. Whether it is a date or a number sets the clock of the whole trial."""

import re
from dataclasses import dataclass
from datetime import date, timedelta
from math import isfinite
from typing import Annotated

from pydantic import BeforeValidator

from interlook.errors import PlanError

EPOCH = date(1970, 1, 1)


@dataclass(frozen=True)
class Cutoff:
    """`time` is the number itself or, for a date, the days since 1970."""

    time: float
    is_date: bool

    @classmethod
    def parse(cls, value: str | float | date) -> "Cutoff":
        if isinstance(value, date) and value == value:  # pandas' NaT is a date too.
            return cls(value.toordinal() - EPOCH.toordinal(), is_date=True)
        text = str(value).strip()
        try:
            if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
                return cls.parse(date.fromisoformat(text))
            if isfinite(number := float(text)):
                return cls(number, is_date=False)
        except ValueError:
            pass
        raise PlanError(
            f"The cutoff {text!r} is neither a date nor a number. Write a date as 2026-03-31."
        )

    @property
    def unit(self) -> str:
        return "days" if self.is_date else "time units"

    def at(self, time: float) -> "Cutoff":
        """Another time on the same clock."""
        return Cutoff(float(time), self.is_date)

    @property
    def json(self) -> str | int | float:
        if self.is_date:
            return (EPOCH + timedelta(days=self.time)).isoformat()
        return int(self.time) if self.time.is_integer() else self.time

    def __str__(self) -> str:
        return str(self.json)


# A date or a number in a plan, as JSON has it.
Time = Annotated[
    str | float,
    BeforeValidator(lambda value: Cutoff.parse(value).json, json_schema_input_type=str | float),
]
