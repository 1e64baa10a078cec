"""Baseline terms whose values lie far beyond the rest.

One arm's slope, carried out to such a value in the other arm, can outweigh all the events. A limit
that depends on the pooled terms alone leaves them independent of the arm.
"""

from collections.abc import Collection

import numpy as np

from interlook.errors import name_ids
from interlook.findings import Finding
from interlook.methods.numerics.arrays import Flags, Floats

_TAIL = 0.05


def drawn_in(terms: Floats, enrolled: Flags) -> Floats:
    """(B, p, n), each no further beyond its middle 90% than that is wide. `enrolled` is (B, n)."""
    ordered = np.sort(np.where(enrolled[:, None], terms, np.inf))
    last = np.maximum(enrolled.sum(axis=1) - 1, 0)[:, None, None]
    inside = np.ceil(_TAIL * last).astype(np.intp)
    low, high = (
        np.take_along_axis(ordered, rank, 2) for rank in (inside, np.maximum(last - inside, inside))
    )
    # A term that is nearly always the same, as for a rare category, is left as it is.
    varies = high > low
    low, high = np.where(varies, low, 0), np.where(varies, high, 0)
    width = np.where(varies, (high - low) * (1 + 1e-9), np.inf)
    return terms.clip(low - width, high + width)


def outlier_findings(ids: Collection[str], *, small_sample: bool) -> list[Finding]:
    if not len(ids):
        return []
    consequence = (
        "The adjusted estimator draws such values in."
        if small_sample
        else "With small_sample = false, one such value can decide the adjusted test."
    )
    text = (
        f"A baseline term lies far beyond the others' for {name_ids(ids, most=5)}. {consequence} "
        "Check them; a skewed measurement is better taken as its log."
    )
    return [Finding("baseline-outlier", text, participants=tuple(ids))]
