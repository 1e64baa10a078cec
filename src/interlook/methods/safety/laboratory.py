"""Laboratory shifts beyond the limits of normal, and the screen for potential Hy's law cases."""

import numpy as np
import pandas as pd

from interlook.methods.numerics.arrays import Floats

TRANSAMINASE_LIMIT, BILIRUBIN_LIMIT, WITHIN_DAYS = 3, 2, 30
_MOST_WINDOWS, _BINS, _NEAR = 8, 200, 0.04


def shifts(rows: pd.DataFrame) -> pd.DataFrame:
    """By test and owner, after treatment started: whether a value was `above` or `below` its limit,
    and the `multiple` of the upper one. A side is blank if the baseline was beyond it already.
    """
    value, low, high = (rows.get(name, rows["value"] * np.nan) for name in ("value", "low", "high"))
    sides = rows[["test", "owner", "day"]].assign(
        above=(value > high).astype(float).where(high.notna()),
        below=(value < low).astype(float).where(low.notna()),
        multiple=multiples(rows),
    )
    worst = sides[sides["day"] > 0].groupby(["test", "owner"], observed=True).max()
    before = sides[sides["day"] <= 0].groupby(["test", "owner"], observed=True).last()
    was = before.reindex(worst.index)
    is_high = was["above"] == 1
    return worst.assign(
        above=worst["above"].mask(is_high),
        multiple=worst["multiple"].mask(is_high),
        below=worst["below"].mask(was["below"] == 1),
    )


def multiples(rows: pd.DataFrame) -> "pd.Series[float]":
    """Of the upper limit; rounded, so that 0.6 is three times 0.2."""
    high = rows.get("high", rows["value"] * np.nan)
    return (rows["value"] / high.where(high > 0)).round(9)


def liver_peaks(rows: pd.DataFrame, enzymes: tuple[str, ...], pigment: str) -> pd.DataFrame:
    """By owner, after treatment started: the highest `transaminase` and `bilirubin` as multiples,
    and whether a high bilirubin followed a high transaminase soon enough to be `marked`.
    """
    rows = rows[(rows["day"] > 0) & rows["test"].isin([*enzymes, pigment])]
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
    """By test, window and owner: their mean value and day. Window 0 is the last value at baseline.

    The others follow the clusters of the samples' days, as visits make them.
    """
    window = _window_ends(rows["day"][rows["day"] > 0].to_numpy()).searchsorted(rows["day"])
    grouped = rows.assign(window=window).groupby(["test", "window", "owner"], observed=True)
    means, last = grouped[["value", "day"]].mean(), grouped["value"].last()
    at_baseline = means.index.get_level_values("window") == 0
    return means.assign(
        value=means["value"].mask(at_baseline, last), day=means["day"].mask(at_baseline, 0)
    )


def _window_ends(days: Floats) -> Floats:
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
    return np.r_[0, np.nextafter(ends[:-1], 0)]
