"""The open report: enrolment and data quality with the arms pooled."""

from collections.abc import Mapping

import numpy as np
from matplotlib.dates import ConciseDateFormatter

from interlook.report.canvas import BLUE, GREY, canvas, svg_of
from interlook.report.context import OpenContext
from interlook.report.model import Block, Figure, Paragraph, Report, Section, Table
from interlook.report.numbers import fixed, percent

_MOST_POINTS = 1000


def open_report(context: OpenContext) -> Report:
    cover = context.cover
    return Report(
        heading=cover.heading("Open"),
        title=cover.title,
        byline=cover.byline,
        audience="OPEN REPORT. For the sponsor and investigators. All participants are pooled.",
        closed=False,
        sections=[
            Section("Enrolment", _enrolment(context)),
            Section("Data quality", _quality(context)),
        ],
    )


def _enrolment(context: OpenContext) -> list[Block]:
    enrolled, planned = len(context.entry), context.cover.trial.max_subjects
    summary = (
        f"By the cutoff, {enrolled:,} of the planned {planned:,} participants had been enrolled "
        f"({percent(enrolled / planned)})."
    )
    return [
        Paragraph(summary),
        Figure("Participants enrolled over time", summary, _enrolment_plot(context)),
        _counts("Follow-up", "Participants", context.progress, enrolled),
    ]


def _quality(context: OpenContext) -> list[Block]:
    checks = [[title, str(count)] for title, count in context.checks.items()]
    blocks: list[Block] = [
        Paragraph(f"The snapshot passed all {sum(context.checks.values())} checks of the plan."),
        Table("Checks passed", ["What was checked", "Checks"], checks),
    ]
    if context.missing:
        enrolled = len(context.entry)
        blocks.append(_counts("Missing baseline values", "Variable", context.missing, enrolled))
    return blocks


def _counts(caption: str, what: str, counts: Mapping[str, int], enrolled: int) -> Table:
    rows = [[name, fixed(count, 0), percent(count / enrolled)] for name, count in counts.items()]
    return Table(caption, [what, "Number", "Share of enrolled"], rows)


def _enrolment_plot(context: OpenContext) -> str:
    cutoff, entry = context.cover.cutoff, np.sort(context.entry)
    shown = np.unique(np.linspace(0, len(entry) - 1, _MOST_POINTS).astype(int))
    times = np.concatenate([entry[:1], entry[shown], [cutoff.time]])
    counts = np.concatenate([[0], shown + 1, [len(entry)]])
    with canvas(2.5) as axes:
        clock = times.astype(int).astype("datetime64[D]") if cutoff.is_date else times
        axes.step(clock, counts, where="post", color=BLUE, label="Enrolled")
        axes.axhline(context.cover.trial.max_subjects, color=GREY, linestyle="--", label="Planned")
        if cutoff.is_date:
            axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
        axes.set_ylim(bottom=0)
        axes.set_xlabel("Date of entry" if cutoff.is_date else "Time of entry")
        axes.set_ylabel("Participants")
        axes.legend(loc="lower right")
        return svg_of(axes)
