"""The shares of a SMART's treatments, where they differ between the strata of the randomisation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from interlook.methods.common.allocation import Allocation
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.smart.stages import StageData


def randomised_cells(stage: StageData) -> Iterator[Flags]:
    """The members (n,) of each cell that has more than one option."""
    is_randomised = stage.reached & ~stage.single
    return (is_randomised & (stage.cell == cell) for cell in np.unique(stage.cell[is_randomised]))


def with_shares_by_stratum(stage: StageData, stratum: Integers, outcome: Floats) -> StageData:
    """The stage, with each stratum's own shares in those cells where the shares differ.

    `outcome` (n,) is NaN where it is unknown.
    """
    if not stratum.any():
        return stage
    own_stratum, probability = stage.stratum.copy(), stage.probability.copy()
    for members in randomised_cells(stage):
        level, given = (
            np.unique(x[members], return_inverse=True)[1] for x in (stratum, stage.given)
        )
        options = range(1 if given.max() > 1 else given.max(), given.max() + 1)
        if any(Allocation(level, given == option).differs(outcome[members]) for option in options):
            own_stratum[members], probability[members] = _with_every_option(level, given), np.nan
    return replace(stage, stratum=own_stratum, probability=probability)


def _with_every_option(stratum: Integers, given: Integers) -> Integers:
    """Number the strata from 1. Those that lack an option are merged until none does."""
    counts = np.zeros((stratum.max() + 1, given.max() + 1))
    np.add.at(counts, (stratum, given), 1)
    lacks = counts.min(axis=1) == 0
    if lacks.any() and not counts[lacks].sum(axis=0).all():
        lacks[np.where(lacks, np.inf, counts.sum(axis=1)).argmin()] = True
    return np.where(lacks[stratum], lacks.argmax(), stratum) + 1
