"""Estimates with their intervals, one above the other."""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from interlook.report.canvas import BLUE, GREY, canvas, svg_of


@dataclass(frozen=True)
class Interval:
    label: str
    estimate: float
    low: float
    high: float
    marked: bool


def forest_plot(intervals: Sequence[Interval], axis_label: str, *, ratio: bool) -> str:
    with canvas(0.65 + 0.26 * len(intervals)) as axes:
        for position, row in enumerate(intervals):
            colour = BLUE if row.marked else GREY
            axes.plot([row.low, row.high], [position, position], color=colour)
            axes.plot(row.estimate, position, "D" if row.marked else "o", color=colour)
        axes.axvline(1 if ratio else 0, color=GREY, linewidth=0.8, linestyle=":")
        if ratio:
            axes.set_xscale("log")
            low, high = axes.get_xlim()
            steps = (1,) if high / low > 300 else (1, 2, 5) if high / low > 6 else _FINE_STEPS
            axes.xaxis.set_major_locator(LogLocator(subs=steps))
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.xaxis.set_minor_locator(NullLocator())
        axes.set_yticks(range(len(intervals)), [row.label for row in intervals])
        axes.set_ylim(len(intervals) - 0.5, -0.5)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        axes.set_xlabel(axis_label)
        return svg_of(axes)


_FINE_STEPS = (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8)
