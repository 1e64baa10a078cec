"""Rows, tables and curves with one column or line an arm, from the records of safety."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from interlook.methods.common.event_times import EventTimes
from interlook.methods.numerics.arrays import Flags
from interlook.report.context import ClosedContext
from interlook.report.figures.kaplan_meier import kaplan_meier_plot
from interlook.report.model import Figure, Table
from interlook.report.numbers import count_and_share, decimals_for, fixed
from interlook.report.time_scales import Durations


class ByArm:
    """As treated, of those who are; or else as randomised, of all."""

    def __init__(self, context: ClosedContext, *, as_treated: bool) -> None:
        assert context.safety
        self.context, self.safety, self.people = context, context.safety, context.safety.people
        self.names, self.unit = context.groups.names, context.cover.unit
        self.cutoff, self.by = context.cover.cutoff, "arm" if as_treated else "randomised"
        among = self.people["treated"].to_numpy() | (not as_treated)
        arm = self.people[self.by].to_numpy()
        self.members: list[Flags] = [among & (arm == k) for k in range(len(self.names))]
        self.sizes = [int(own.sum()) for own in self.members]
        has_start = as_treated and context.plan.conduct and context.plan.conduct.treatment_start
        self.origin = "the start of treatment" if has_start else "entry"

    def count(self, owners: Any) -> list[int]:
        return self.safety.count(owners, self.by)

    def row(self, label: str, owners: Any) -> list[str]:
        return self.shares(label, self.count(owners))

    def shares(self, label: str, counts: Iterable[int]) -> list[str]:
        return [label, *map(count_and_share, counts, self.sizes)]

    def spread(self, label: str, times: "pd.Series[float]") -> list[str]:
        """Of times that are blank where they do not apply."""
        decimals = (
            0 if self.cutoff.is_date else decimals_for(float(np.nan_to_num(times.max())) / 10)
        )
        cells = (
            "{} ({} to {})".format(*(fixed(x, decimals) for x in own.quantile([0.5, 0.25, 0.75])))
            if len(own := times[members].dropna())
            else "–"
            for members in self.members
        )
        return [f"{label}, median (quartiles)", *cells]

    def table(
        self, caption: str, rows: list[list[str]], note: str = "", marked: Sequence[int] = ()
    ) -> Table:
        header = ["", *self.context.groups.headers_for(self.sizes)]
        return Table(caption, header, rows, note, marked=list(marked))

    def curves(self, caption: str, times: EventTimes, share: str) -> Figure:
        arms = {name: times.among(own) for name, own in zip(self.names, self.members, strict=True)}
        span = max(each.time.max(initial=0) for each in arms.values())
        clock = Durations.up_to(span, dates=self.cutoff.is_date)
        totals = "; ".join(f"{name} {each.event.sum():,}" for name, each in arms.items())
        plot = partial(kaplan_meier_plot, arms, clock, rising=True, share=share, origin=self.origin)
        return Figure(
            f"{caption} (Kaplan–Meier)", f"One rising curve an arm. In all: {totals}.", plot
        )

    def when(self, time: float) -> str:
        return "not known" if np.isnan(time) else str(self.cutoff.at(time))

    def day(self, since_start: float) -> str:
        """With dates, the first is day 1."""
        return "–" if np.isnan(since_start) else f"{since_start + self.cutoff.is_date:,.6g}"
