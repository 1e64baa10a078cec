"""Each arm's mean outcome over the visits."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from interlook.methods.numerics.arrays import Floats
from interlook.report.figures.canvas import GREY, SERIES, canvas, label_of, svg_of


def observed_plot(
    profiles: Sequence[Mapping[str, Any]], days: Sequence[float], axis: str, visit: str
) -> str:
    """`profiles` has one record an arm and visit, in the order of the schedule's `days`."""
    visits, place = len(days), _places(days)
    arms = [profiles[start : start + visits] for start in range(0, len(profiles), visits)]
    with canvas(2.9) as axes:
        handles, labels = [], []
        for number, (records, (colour, marker)) in enumerate(zip(arms, cycle(SERIES))):
            x = _apart(place, number, len(arms))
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
        _label(axes, place, [record["visit"] for record in arms[0]], axis, visit)
        axes.legend(handles, labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
        return svg_of(axes)


def least_squares_means_plot(
    means: Mapping[str, Floats], days: Mapping[str, float], axis: str, visit: str
) -> str:
    """Each arm's `means` (T, 3) are an estimate and its limits for each of the visits in `days`."""
    place = _places(list(days.values()))
    with canvas(2.7) as axes:
        handles = []
        for number, (limits, (colour, marker)) in enumerate(zip(means.values(), cycle(SERIES))):
            x = _apart(place, number, len(means))
            axes.vlines(x, limits[:, 1], limits[:, 2], color=colour, linewidth=0.8)
            handles += axes.plot(x, limits[:, 0], color=colour, marker=marker)
        _label(axes, place, list(days), axis, visit)
        axes.legend(
            handles, map(label_of, means), loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3
        )
        return svg_of(axes)


def _places(days: Sequence[float]) -> Floats:
    return np.array(days if len(set(days)) == len(days) else range(len(days)), dtype=float)


def _apart(place: Floats, number: int, count: int) -> Floats:
    return place + (number - (count - 1) / 2) * 0.008 * float(np.ptp(place) or 1)


def _label(axes: Axes, place: Floats, visits: Sequence[str], axis: str, visit: str) -> None:
    names = [label_of(name, 12) for name in visits]
    axes.set_xticks(place, names, rotation=45 if len(names) > 10 else 0)
    axes.set_xlabel(label_of(visit, 60))
    axes.set_ylabel(label_of(axis, 40))
