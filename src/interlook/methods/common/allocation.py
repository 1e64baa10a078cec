"""Whether the strata share one allocation ratio, and each participant's chance of their arm."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from interlook.methods.numerics.arrays import Flags, Floats, Integers

# Shares that differ with a p-value below this were not meant to be the same.
BEYOND_CHANCE = 1e-3
# A lesser imbalance counts if it lies along the strata's outcomes with a Z beyond the first of
# these, and moves the estimate by the second, in standard errors. With a stricter Z, a ratio that
# goes from 1:1 to 3:2 can double the type I error. Permuted blocks leave far less imbalance.
_ALIGNED, _MATERIAL = 1.28, 0.15
# With so many of the participants in strata of one arm, it is the strata that were randomised.
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Allocation:
    """How two arms' n participants are spread over strata. `stratum` (n,) counts from 0."""

    stratum: Integers
    active: Flags

    @cached_property
    def counts(self) -> Integers:
        """(K, 2) those on control, and on the active arm, in each stratum."""
        cells = 2 * (self.stratum.max(initial=0) + 1)
        return np.bincount(2 * self.stratum + self.active, minlength=cells).reshape(-1, 2)

    @cached_property
    def p_value(self) -> float:
        """Of the hypothesis that all strata have the same allocation ratio."""
        return float(equal_shares_p_value(self.counts))

    @property
    def is_comparable(self) -> Flags:
        """(n,) whose stratum holds both arms."""
        return np.asarray(self.counts.min(axis=1)[self.stratum] > 0)

    @property
    def is_by_cluster(self) -> bool:
        """Whether whole strata were randomised, so that the arms cannot be compared within them."""
        return self.p_value < BEYOND_CHANCE and self.is_comparable.mean() <= 1 - _NEARLY_ALL

    @property
    def chance(self) -> Floats:
        """(n,) the share of each participant's stratum that is on their arm."""
        own = self.counts[self.stratum, self.active.astype(np.intp)]
        return own / self.counts.sum(axis=1)[self.stratum]

    @cached_property
    def weights(self) -> Floats:
        """(n,) which give each arm the strata's mix in both. They are 1 with a single stratum."""
        if not self.stratum.any():
            return np.ones(len(self.stratum))
        share = self.active.mean()
        return np.where(self.active, share, 1 - share) / self.chance

    def differs(self, outcome: Floats | None = None, adjusted_for: Integers | None = None) -> bool:
        """Whether the analysis must take each stratum's own allocation ratio.

        It must if the ratios differ beyond chance. A test can miss a difference that is large
        enough to bias the effect, so with an `outcome` (n,), NaN where unknown, it also must if the
        imbalance matters for that. `adjusted_for` (n,) numbers the strata, perhaps merged, that the
        estimator takes as covariates anyway.
        """
        if not self.stratum.any() or self.is_by_cluster:
            return False
        if self.p_value < BEYOND_CHANCE or outcome is None:
            return self.p_value < BEYOND_CHANCE
        if self.is_comparable.mean() <= 0.5:  # The strata are too small to compare within.
            return False
        known = ~np.isnan(outcome)
        groups = 0 * self.stratum if adjusted_for is None else adjusted_for
        return self.among(known)._confounds(outcome[known], groups[known])

    def among(self, members: Flags) -> "Allocation":
        """Those of a single stratum get the number 0, whichever it is."""
        stratum = self.stratum[members]
        lowest = stratum.min() if len(stratum) else 0
        return Allocation(stratum - lowest, self.active[members])

    def _confounds(self, outcome: Floats, groups: Integers) -> bool:
        """Whether the difference in means within the strata is far from that within `groups`."""
        if not self.is_comparable.any() or not np.ptp(outcome):
            return False
        share = _means(self.active * 1.0, self.stratum)
        effect = (self.active - share) @ outcome / (share @ (1 - share))
        residual, imbalance = outcome - effect * self.active, share - share.mean()
        residual -= residual.mean()
        by_stratum, by_group = _means(residual, self.stratum), _means(residual, groups)
        # A one-step adjustment leaves this share of the bias that it is meant to remove.
        left = imbalance @ imbalance / len(outcome) / self.active.var()
        bias = imbalance @ (by_stratum - (1 - left) * by_group)
        along = max(_aligned(imbalance, means) for means in (by_stratum, by_stratum - by_group))
        spread = self.active.std()
        is_material = abs(bias) > _MATERIAL * spread * np.linalg.norm(residual - by_group)
        return bool(is_material and along > _ALIGNED * spread)


def standardising_weights(stratum: Integers, arm: Integers) -> Floats:
    """(n,) which give any number of arms the strata's mix in all; 0 in a stratum of one arm."""
    counts = np.zeros((stratum.max() + 1, arm.max() + 1))
    np.add.at(counts, (stratum, arm), 1)
    sizes = counts.sum(axis=1) * (np.count_nonzero(counts, axis=1) > 1)
    return np.asarray(sizes[stratum] / counts[stratum, arm])


def equal_shares_p_value(counts: Integers) -> Floats:
    """(…,) from `counts` (…, K, 2): Pearson's test that K groups have the same share in an arm.

    Its law is a chi-square scaled to the statistic's own variance, which small groups change.
    """
    sizes = counts.sum(axis=-1)
    n, groups = np.maximum(sizes.sum(axis=-1), 2), np.count_nonzero(sizes, axis=-1)
    share, inverse = counts[..., 1].sum(axis=-1) / n, (sizes > 0) / np.maximum(sizes, 1)
    is_testable = (groups > 1) & (share > 0) & (share < 1)
    spread, df = np.where(is_testable, share * (1 - share), 0.25), np.maximum(groups - 1, 1)
    excess = counts[..., 1] - sizes * share[..., None]
    statistic = (excess**2 * inverse).sum(axis=-1) / spread * (n - 1) / n
    unevenness = np.maximum(inverse.sum(axis=-1) - groups**2 / n, 0)
    variance = 2 * df * (1 - df / n) + (1 / spread - 6 + 2 * groups / n) * unevenness
    scale = np.maximum(variance / (2 * df), 0.1)
    return np.where(is_testable, chdtrc(df / scale, statistic / scale), 1.0)


def _means(values: Floats, group: Integers) -> Floats:
    """(n,) the mean of each participant's group."""
    return np.bincount(group, values)[group] / np.bincount(group)[group]


def _aligned(imbalance: Floats, direction: Floats) -> float:
    """The length of the imbalance along a direction; 0 if there is no such direction."""
    length = float(np.linalg.norm(direction))
    return abs(float(imbalance @ direction)) / length if length else 0.0
