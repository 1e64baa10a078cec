"""Each arm's mean outcome over the visits."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from interlook.report.figures.canvas import GREY, SERIES, canvas, label_of, svg_of


def profile_plot(
    profiles: Sequence[Mapping[str, Any]], days: Sequence[float], axis: str, visit: str
) -> str:
    """`profiles` has one record an arm and visit, in the order of the schedule's `days`."""
    visits = len(days)
    place = np.array(days) if len(set(days)) == visits else np.arange(visits)
    arms = [profiles[start : start + visits] for start in range(0, len(profiles), visits)]
    with canvas(2.9) as axes:
        handles, labels = [], []
        for number, (records, (colour, marker)) in enumerate(zip(arms, cycle(SERIES))):
            x = place + (number - (len(arms) - 1) / 2) * 0.008 * np.ptp(place)
            mean = np.array([record.get("mean", np.nan) for record in records])
            se = [
                record.get("sd", np.nan) / max(record["observed"], 1) ** 0.5 for record in records
            ]
            handles.append(
                axes.errorbar(x, mean, se, color=colour, marker=marker, elinewidth=0.8)[0]
            )
            labels.append(label_of(records[0]["arm"]))
            completed = np.array([record.get("completed_mean", np.nan) for record in records])
            if not np.isnan(completed).all():
                whole = np.array([not (r["missed"] or r["not_yet_due"]) for r in records])
                axes.plot(x, np.where(whole, mean, completed), "--", color=colour, linewidth=1)
        if any("completed_mean" in record for record in profiles):
            handles += axes.plot([], [], "--", color=GREY, linewidth=1)
            labels.append("With imputed values")
        names = [label_of(record["visit"], 12) for record in arms[0]]
        axes.set_xticks(place, names, rotation=45 if visits > 10 else 0)
        axes.set_xlabel(label_of(visit, 60))
        axes.set_ylabel(label_of(axis, 40))
        axes.legend(handles, labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
        return svg_of(axes)
