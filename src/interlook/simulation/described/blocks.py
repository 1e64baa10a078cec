"""Randomisation by permuted blocks within strata."""

from fractions import Fraction
from math import lcm

import numpy as np

from interlook.methods.numerics.arrays import Floats, Integers
from interlook.simulation.streams import Random

_FINEST_RATIO = 10


def block_of(weights: Floats) -> Integers:
    """The arms in one block: twice the least whole numbers in these proportions."""
    ratios = [Fraction(x).limit_denominator(_FINEST_RATIO) for x in weights / weights.min()]
    whole = 2 * lcm(*(ratio.denominator for ratio in ratios))
    return np.repeat(np.arange(len(weights)), [int(ratio * whole) for ratio in ratios])


def in_blocks(rng: Random, stratum: Integers, strata: int, block: Integers) -> Integers:
    """Arms for participants who come in the order of the last axis."""
    n, own = stratum.shape[-1], stratum.reshape(-1, stratum.shape[-1])
    most_blocks = n // len(block) + min(strata, n)
    lists = block[rng.random((most_blocks, len(block))).argsort()].reshape(len(own), -1)
    order = own.astype(np.min_scalar_type(strata)).argsort(kind="stable")
    is_first = np.diff(np.take_along_axis(own, order, 1), prepend=-1) > 0
    place = np.arange(n) - np.maximum.accumulate(np.arange(n) * is_first, axis=1)
    in_block = place % len(block)
    slot = (np.cumsum(in_block == 0, axis=1) - 1) * len(block) + in_block
    arm = np.empty_like(own)
    np.put_along_axis(arm, order, np.take_along_axis(lists, slot, 1), 1)
    return arm.reshape(stratum.shape)
