"""The caution that a crossing rests on participants' independence, where sites differ in effect.

That happens where one therapist or surgeon gives a site's active treatment.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from interlook.findings import Finding
from interlook.methods.common.checks import p_in_words
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.methods.numerics.reference import z_from_t
from interlook.trial.monitored import MonitoredHypothesis
from interlook.trial.other_fits import crossed_comparisons, crossing_rule

_SUGGESTIVE, _FEWEST_SITES = 0.05, 3


class Heterogeneity(NamedTuple):
    """The `p_value` that all sites have one effect, and the `design_effect` of sites as units.

    That has `df` degrees of freedom: one fewer than the sites, if they are of one size.
    """

    p_value: float
    design_effect: float
    df: float | None = None

    @classmethod
    def of(cls, influence: Floats, site: Integers) -> "Heterogeneity":
        """From each participant's `influence` (n,) on the estimate and `site` (n,), −1 if unknown.

        The test is of the design effect, by Satterthwaite's approximation. Cochran's Q would divide
        by each site's own variance, which is far too small at a site without events.
        """
        if len(np.unique(site[(site >= 0) & (influence != 0)])) < _FEWEST_SITES:
            return cls(1.0, 1.0)
        unit = np.where(site < 0, site.max() + np.cumsum(site < 0), site)
        rows = influence / np.linalg.norm(influence)
        totals, shares = np.bincount(unit, rows), np.bincount(unit, rows**2).astype(float)
        sizes = np.bincount(unit, rows != 0) / np.count_nonzero(rows)
        # A participant's own square is in the estimate of the variance too, and so adds no noise.
        if (of_pairs := _spread(shares) - (rows**4).sum()) <= 0:
            return cls(1.0, 1.0)
        expected = 1 - sizes @ sizes
        design_effect = np.square(totals - sizes * totals.sum()).sum() / expected
        p_value = chdtrc(df := expected**2 / of_pairs, df * design_effect)
        return cls(float(p_value), float(design_effect), float(expected**2 / _spread(sizes)))

    def by_site(self, z: float) -> float:
        """The `z` of a t test whose units are the sites, on the normal scale."""
        return z_from_t(z / self.design_effect**0.5, self.df)


def _spread(shares: Floats) -> float:
    """Half the variance of the sum of squares of centred normal totals with these variances."""
    squares = shares @ shares
    return float(squares - 2 * (shares**3).sum() + squares**2)


class _Crossing(NamedTuple):
    """A `comparison` whose `z` `crosses` a boundary, and the `words` for that."""

    comparison: str
    z: float
    crosses: Callable[[float], bool]
    words: str


def on_site_effects(monitored: MonitoredHypothesis, sites: "pd.Series[str]") -> Iterator[Finding]:
    """`sites` has each participant's, by id."""
    tested, cohort = monitored.analysis.statistic.tested, monitored.data.cohort
    if tested.influence is None:
        return
    for name, z, crosses, words in _crossings(monitored):
        site = pd.factorize(sites.reindex(cohort.ids))[0]
        found = Heterogeneity.of(tested.influence[:, tested.names.index(name)], site)
        if found.p_value < _SUGGESTIVE and not crosses(other := found.by_site(z)):
            whose = f" for {name}" if len(monitored.result.comparisons) > 1 else ""
            yield Finding(
                "crossing-rests-on-independence",
                f"The {words}{whose} rests on the assumption that {cohort.unit}s at one site are "
                f"independent. The effect differs between the sites ({p_in_words(found.p_value)}), "
                "as when each has its own therapist or surgeon. With the sites as units, Z goes "
                f"from {z:.2f} to {other:.2f}, which would not have crossed. The result may not "
                "hold at other sites.",
            )


def _crossings(monitored: MonitoredHypothesis) -> Iterator[_Crossing]:
    """For efficacy, Z is from any margin; for harm, from no effect. A joint test has no Z."""
    statistic, crossed = monitored.analysis.statistic, crossed_comparisons(monitored)
    for position, name in enumerate(statistic.tested.names):
        if name in monitored.result.harm_crossed:
            z, crosses = statistic.from_no_effect[position], monitored.boundary.shows_harm
            yield _Crossing(name, z, crosses, "crossing of the harm boundary")
        elif name in crossed:
            z = float(statistic.tested.z[position])
            yield _Crossing(name, z, crossing_rule(monitored), "crossing")
