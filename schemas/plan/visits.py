"""The plan's [visits]."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from math import inf
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from interlook.schemas.plan.base import Label, Name, SinceEntry, as_elapsed
from interlook.schemas.plan.columns import Column, Kind
from interlook.schemas.plan.tables import Range, TableSpec

# The column that dates the visits of a wide table that has no dates.
SCHEDULED = "scheduled time"
_JUST_AFTER_ENTRY = 1e-9


class Visits(TableSpec):
    """The table with one row a visit, or one a member of a cluster."""

    date: Name | None = None
    """The column with the time of the visit. Without it, every row is known from entry."""
    visit: Name | None = None
    """The column that says which visit a row is."""
    schedule: dict[Label, SinceEntry] | None = Field(None, min_length=1, max_length=200)
    """Each visit's label, and its planned time since entry."""
    wide: dict[Name, Name | dict[Label, Name]] = {}
    """For one row a participant: each variable's columns by visit, or a pattern like 'y_w{}'."""
    windows: dict[Label, Range] | Literal["nearest"] | None = None
    """Each visit's first and last time since entry; or 'nearest'. Dates then say which it is."""
    repeats: Literal["nearest", "first", "last"] | None = None
    """Which row counts where a visit has several. With windows, by default the nearest in time."""

    @property
    def wide_columns(self) -> dict[str, dict[str, str]]:
        """Each variable's column at each visit."""
        return {
            name: {label: each.replace("{}", label) for label in self.planned}
            if isinstance(each, str)
            else each
            for name, each in self.wide.items()
        }

    @property
    def window_ends(self) -> dict[str, tuple[float, ...]]:
        """In order of time. Where two windows share an end, the earlier has it."""
        if isinstance(self.windows, dict):
            windows = sorted(self.windows.items(), key=lambda window: window[1])
            return {visit: tuple(map(as_elapsed, ends)) for visit, ends in windows}
        # A visit at or before entry takes nothing from after it, which treatment could affect.
        days = pairwise(self.planned.values())
        ends = [-inf, *(0.0 if a <= 0 < b else (a + b) / 2 for a, b in days), inf]
        ends[0] = -inf if min(self.planned.values()) <= 0 else _JUST_AFTER_ENTRY
        return dict(zip(self.planned, pairwise(map(as_elapsed, ends)), strict=True))

    @property
    def choice_among_repeats(self) -> str | None:
        return self.repeats or ("nearest" if self.windows else None)

    @model_validator(mode="before")
    @classmethod
    def _undated_wide_visits_are_on_schedule(cls, keys: Any) -> Any:
        return {"date": SCHEDULED, **keys} if isinstance(keys, dict) and keys.get("wide") else keys

    @model_validator(mode="after")
    def _reshaping_follows_the_schedule(self) -> Self:
        if (self.wide or self.windows or self.repeats) and not (self.schedule and self.date):
            raise ValueError("has wide, windows or repeats, which need schedule and date; add them")
        if self.wide and self.windows:
            raise ValueError("has both wide and windows, which each say which visit a value is")
        if any(isinstance(each, str) and "{}" not in each for each in self.wide.values()):
            raise ValueError("needs {} in each pattern of wide, where the visit's label stands")
        named: list[Iterable[str]] = [
            *self.wide_columns.values(),
            self.window_ends if self.windows else {},
        ]
        if unknown := [label for each in named for label in each if label not in self.planned]:
            raise ValueError(f"names the visit {unknown[0]!r}, which is not in schedule; add it")
        if isinstance(self.windows, dict):
            if lacking := [label for label in self.planned if label not in self.windows]:
                raise ValueError(f"has no window for the visit {lacking[0]!r}; add one")
            for (first, (_, end)), (second, (start, _)) in pairwise(self.window_ends.items()):
                if start < end:
                    raise ValueError(f"has windows for {first!r} and {second!r} that overlap")
        return self

    @property
    def planned(self) -> dict[str, float]:
        """The schedule in order of time."""
        return dict(sorted((self.schedule or {}).items(), key=lambda visit: visit[1]))

    @model_validator(mode="after")
    def _a_schedule_has_its_columns(self) -> Self:
        if self.schedule and not self.visit:
            raise ValueError("has a schedule, so it needs visit: the column with those labels")
        if self.schedule and not self.date and max(self.schedule.values()) > 0:
            raise ValueError(
                "has visits after entry, so it needs date: the column with their times"
            )
        return self

    def columns(self, *, one_row_a_time: bool = False) -> list[Column]:
        def column(name: str, key: str, kind: Kind) -> Column:
            return Column(name, f"visits.{key}", kind, ("visits",), required=True)

        columns = [column(self.id_column, "id", "label")]
        if self.date:
            columns.append(replace(column(self.date, "date", "time"), unique=one_row_a_time))
        if self.visit:
            visit, labels = column(self.visit, "visit", "label"), tuple(self.planned)
            visit = replace(visit, required=not self.windows, unique=True, levels=labels)
            columns.append(replace(visit, most_levels=len(labels) or None))
        return columns
