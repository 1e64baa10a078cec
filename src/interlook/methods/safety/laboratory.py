"""Laboratory shifts beyond the limits of normal, and the screen for potential Hy's law cases."""

import numpy as np
import pandas as pd

from interlook.methods.numerics.arrays import Floats
from interlook.methods.safety.baseline import baselines, change_from_baseline

TRANSAMINASE_LIMIT, BILIRUBIN_LIMIT, WITHIN_DAYS = 3, 2, 30
FAR_ABOVE = 3
# Each kind of shift, and the limit of normal that it needs.
SHIFTS = {"below": "low", "above": "high", "above_3x": "high"}
_MOST_WINDOWS, _BINS, _NEAR = 12, 200, 0.04
_INSTANT = 1e-9


def shifts(rows: pd.DataFrame) -> pd.DataFrame:
    """Each test and owner with a value after the first dose, and their `SHIFTS` as 1 or 0.

    A shift is a value beyond the limit and worse than the owner's baseline, if they have one. It
    is blank for an owner whose values have no such limit.
    """
    value, low, high = (rows.get(name, rows["value"] * np.nan) for name in ("value", "low", "high"))
    change, multiple = change_from_baseline(rows), multiples(rows)
    has_risen, has_fallen = ~(change <= 0), ~(change >= 0)
    sides = rows[["test", "owner"]].assign(
        below=((value < low) & has_fallen).astype(float).where(low.notna()),
        above=((value > high) & has_risen).astype(float).where(high.notna()),
        above_3x=((multiple > FAR_ABOVE) & has_risen).astype(float).where(multiple.notna()),
    )
    return sides[rows["is_later"]].groupby(["test", "owner"], observed=True).max().reset_index()


def multiples(rows: pd.DataFrame) -> "pd.Series[float]":
    """Of the upper limit; rounded, so that 0.6 is three times 0.2."""
    high = rows.get("high", rows["value"] * np.nan)
    return (rows["value"] / high.where(high > 0)).round(9)


def liver_peaks(rows: pd.DataFrame, enzymes: tuple[str, ...], pigment: str) -> pd.DataFrame:
    """By owner, after treatment started: the highest `transaminase` and `bilirubin` as multiples,
    and whether a high bilirubin followed a high transaminase soon enough to be `marked`.
    """
    rows = rows[rows["is_later"] & rows["test"].isin([*enzymes, pigment])]
    rows = rows[["owner", "day"]].assign(
        multiple=multiples(rows), is_enzyme=rows["test"] != pigment
    )
    first, second = rows[rows["is_enzyme"]], rows[~rows["is_enzyme"]]
    peaks = pd.DataFrame(
        {
            "transaminase": first.groupby("owner")["multiple"].max(),
            "bilirubin": second.groupby("owner")["multiple"].max(),
        }
    )
    pairs = first[first["multiple"] >= TRANSAMINASE_LIMIT].merge(
        second[second["multiple"] >= BILIRUBIN_LIMIT], on="owner"
    )
    soon = (pairs["day_y"] - pairs["day_x"]).between(0, WITHIN_DAYS)
    return peaks.assign(marked=peaks.index.isin(pairs["owner"][soon]))


def in_windows(rows: pd.DataFrame) -> pd.DataFrame:
    """Each test, window and owner, with a value and its day. Window 0 is the baseline.

    The others follow the clusters of the samples' days, as visits make them. A window may hold two
    visits, so the sample that is nearest to its median day counts, with its replicates.
    """
    later, keys = rows.loc[rows["is_later"], ["test", "owner", "value", "day"]], ["test", "window"]
    days = later["day"].to_numpy()
    later = later.assign(window=_window_starts(days).searchsorted(days, side="right"))
    offset = later["day"] - later.join(median_days(later).rename("target"), on=keys)["target"]
    # Of two days that are equally near, the earlier one counts.
    later = later.assign(distance=offset.abs() + _INSTANT * np.sign(offset))
    nearest = later.groupby([*keys, "owner"], observed=True)["distance"].transform("min")
    grouped = later[later["distance"] == nearest].groupby([*keys, "owner"], observed=True)
    means = grouped[["value", "day"]].mean().reset_index()
    return pd.concat([baselines(rows).assign(window=0, day=0.0), means], ignore_index=True)


def median_days(rows: pd.DataFrame) -> "pd.Series[float]":
    """By test and window. The lower median is taken, so that it is a day with samples."""
    by_window = rows.groupby(["test", "window"], observed=True)["day"]
    return by_window.quantile(0.5, interpolation="lower")


def _window_starts(days: Floats) -> Floats:
    """From 0. Neighbouring bins are merged by Ward's rule, until few are left and none are near."""
    counts, edges = np.histogram(days, _BINS)
    sizes, ends = counts[counts > 0].astype(float), edges[1:][counts > 0]
    totals = np.histogram(days, edges, weights=days)[0][counts > 0]
    while len(sizes) > 1:
        gaps = np.diff(totals / sizes)
        if len(sizes) > _MOST_WINDOWS:
            k = int((gaps**2 / (1 / sizes[1:] + 1 / sizes[:-1])).argmin())
        elif gaps[k := int(gaps.argmin())] > _NEAR * edges[-1]:
            break
        sizes[k + 1], totals[k + 1] = sizes[k : k + 2].sum(), totals[k : k + 2].sum()
        sizes, totals, ends = (np.delete(values, k) for values in (sizes, totals, ends))
    return np.r_[0, ends[:-1]]
