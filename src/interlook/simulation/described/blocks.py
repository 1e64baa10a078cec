"""Randomisation by permuted blocks within strata."""

from fractions import Fraction
from math import lcm

import numpy as np

from interlook.methods.numerics.arrays import Floats, Integers

_FINEST_RATIO = 10


def block_of(weights: Floats) -> Integers:
    """The arms in one block: twice the least whole numbers in these proportions."""
    ratios = [Fraction(x).limit_denominator(_FINEST_RATIO) for x in weights / weights.min()]
    whole = 2 * lcm(*(ratio.denominator for ratio in ratios))
    return np.repeat(np.arange(len(weights)), [int(ratio * whole) for ratio in ratios])


def in_blocks(rng: np.random.Generator, stratum: Integers, block: Integers) -> Integers:
    """Arms for participants who come in this order."""
    sizes = np.bincount(stratum)
    unused = -sizes % len(block)
    lists = rng.permuted(np.tile(block, ((sizes + unused).sum() // len(block), 1)), axis=1)
    arm, skipped = np.empty_like(stratum), np.repeat(unused.cumsum() - unused, sizes)
    arm[stratum.argsort(kind="stable")] = lists.ravel()[np.arange(len(stratum)) + skipped]
    return arm
