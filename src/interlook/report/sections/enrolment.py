"""Enrolment against the plan, with the arms pooled. Both reports show it."""

import numpy as np
from matplotlib.dates import ConciseDateFormatter

from interlook.methods.numerics.arrays import Floats
from interlook.report.context import Cover
from interlook.report.figures.canvas import BLUE, GREY, canvas, svg_of
from interlook.report.model import Block, Figure, Paragraph
from interlook.report.numbers import percent

_MOST_POINTS = 1000


def enrolment_blocks(cover: Cover, entry: Floats) -> list[Block]:
    enrolled, planned = len(entry), cover.trial.max_subjects
    summary = (
        f"By the cutoff, {enrolled:,} of the planned {planned:,} {cover.unit}s had been enrolled "
        f"({percent(enrolled / planned)})."
    )
    if period := cover.trial.enrolment_times:
        expected = np.interp(cover.cutoff.time, period, [0, planned])
        summary += f" Steady enrolment over the planned period would have given {expected:,.0f}."
    return [
        Paragraph(summary),
        Figure(f"{cover.unit.capitalize()}s enrolled over time", summary, _plot(cover, entry)),
    ]


def _plot(cover: Cover, entry: Floats) -> str:
    cutoff, planned, entry = cover.cutoff, cover.trial.max_subjects, np.sort(entry)
    shown = np.unique(np.linspace(0, len(entry) - 1, _MOST_POINTS).astype(int))
    times = np.concatenate([entry[:1], entry[shown], [cutoff.time]])
    counts = np.concatenate([[0], shown + 1, [len(entry)]])

    def clock(days: Floats) -> Floats:
        return days.astype(int).astype("datetime64[D]") if cutoff.is_date else days

    with canvas(2.3) as axes:
        axes.step(clock(times), counts, where="post", color=BLUE, label="Enrolled")
        if period := cover.trial.enrolment_times:
            axes.plot(clock(np.array(period)), [0, planned], "--", color=GREY, label="Planned")
        else:
            axes.axhline(planned, color=GREY, linestyle="--", label="Planned")
        if cutoff.is_date:
            axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
        axes.set_ylim(bottom=0)
        axes.set_xlabel("Date of entry" if cutoff.is_date else "Time of entry")
        axes.set_ylabel(f"{cover.unit.capitalize()}s")
        axes.legend(loc="lower right")
        return svg_of(axes)
