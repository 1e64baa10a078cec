"""Fill the gaps of a column that the trial's design fixes, so that it is never drawn.

A treatment that starts after baseline is such a column, and so are a period and the time since
entry. A rule fills gaps only if every observed value obeys it, and too many do for that to be luck.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from interlook.methods.numerics.arrays import Floats, Integers
from interlook.methods.numerics.least_squares import is_constant

# A rule must predict so many values that did not go into making it.
_CONFIRMATIONS = 8


@dataclass(frozen=True)
class DesignFacts:
    """What a column may follow from, for n participants and T visits.

    `arm` is (n,). `strata` and `covariates` are the participants' own categories and numbers, each
    (n,) and without gaps. `clocks` (n, T) are the times of the visits, as held or else as planned.
    """

    arm: Integers
    strata: Sequence[Integers]
    covariates: Sequence[Floats]
    clocks: Sequence[Floats]

    def filled(self, grid: Floats) -> Floats:
        """The `grid` (n, T) with NaN left only where no rule gives a value."""
        for given in self._by_each_rule(grid):
            grid = grid if given is None else np.where(np.isnan(grid), given, grid)
            if not np.isnan(grid).any():
                break
        return grid

    def _by_each_rule(self, grid: Floats) -> Iterator[Floats | None]:
        count = grid.shape[1]
        groups = [self.arm, *(self.arm * (own.max() + 1) + own for own in self.strata)]
        cells = [group[:, None] * count + np.arange(count) for group in groups]
        yield from (by_cell(grid, own) for own in cells)
        for numbers in (*self.clocks, *(own[:, None] for own in self.covariates)):
            yield _on_a_line(grid, np.broadcast_to(numbers, grid.shape), cells[0])
        yield from (_by_clock(grid, clock, group) for clock in self.clocks for group in groups)
        yield _once_switched(grid)
        yield _in_constant_arms(grid, self.arm)


def by_cell(grid: Floats, cells: Integers) -> Floats | None:
    """Each cell's one value, as with the arm at a visit; None if some cell has two."""
    seen, value = ~np.isnan(grid), np.full(cells.max() + 1, np.nan)
    value[cells[seen]] = grid[seen]
    is_confirmed = seen.sum() - np.isfinite(value).sum() >= _CONFIRMATIONS
    return value[cells] if is_confirmed and (value[cells[seen]] == grid[seen]).all() else None


def _on_a_line(grid: Floats, numbers: Floats, cells: Integers) -> Floats | None:
    """Each cell's exact line in `numbers`, as with the time on treatment, or a dose by weight."""
    seen, size = ~np.isnan(grid), int(cells.max()) + 1
    if seen.sum() - 2 * size < _CONFIRMATIONS:
        return None

    def cell_mean(values: Floats) -> Floats:
        totals, counts = (np.bincount(cells[seen], own, size) for own in (values[seen], None))
        return (totals / np.where(counts, counts, np.nan))[cells]

    x, level = numbers - cell_mean(numbers), cell_mean(grid)
    line = level + x * cell_mean(x * (grid - level)) / np.maximum(cell_mean(x * x), 1e-18)
    # Files keep some six digits.
    return line if np.abs(line - grid)[seen].max() <= 1e-5 * np.ptp(grid[seen]) else None


def _by_clock(grid: Floats, clock: Floats, group: Integers) -> Floats | None:
    """The value at the nearest time, if in each group it moves one way with the `clock` alone.

    That is so for a rounded time, for a calendar period, and for a stepped wedge's treatment.
    """
    found, observed = np.full(grid.shape, np.nan), ~np.isnan(grid)
    if observed.sum() - np.unique(grid[observed], return_counts=True)[1].max() < _CONFIRMATIONS:
        return None
    for label in np.unique(group[observed.any(axis=1)]):
        members = group == label
        seen = observed & members[:, None]
        order = np.argsort(clock[seen], kind="stable")
        times, values = clock[seen][order], grid[seen][order]
        steps = np.diff(values)
        if ((steps > 0).any() and (steps < 0).any()) or steps[np.diff(times) == 0].any():
            return None
        found[members] = values[np.searchsorted((times[:-1] + times[1:]) / 2, clock[members])]
    return found


def _once_switched(grid: Floats) -> Floats | None:
    """For two values, where nobody ever switches back: the old one before, the new one after."""
    if len(values := np.unique(grid[~np.isnan(grid)])) != 2:
        return None
    for old, new in (values, values[::-1]):
        after = np.logical_or.accumulate(grid == new, axis=1)
        before = np.logical_or.accumulate((grid == old)[:, ::-1], axis=1)[:, ::-1]
        if not (before & after).any() and (before[:, 0] & after[:, -1]).sum() >= _CONFIRMATIONS:
            return np.where(before, old, np.where(after, new, np.nan))
    return None


def _in_constant_arms(grid: Floats, arm: Integers) -> Floats:
    """The value of each arm that has just one, as with the dose on placebo."""
    found = np.full(grid.shape, np.nan)
    for label in np.unique(arm):
        own = grid[(arm == label)[:, None] & ~np.isnan(grid)]
        others = grid[(arm != label)[:, None] & ~np.isnan(grid)]
        # A rare event may spare an arm by chance; a value that is usual elsewhere does not.
        is_confirmed = min(len(own), len(others)) >= _CONFIRMATIONS
        if is_confirmed and is_constant(own) and (others != own[0]).mean() > 0.5:
            found[arm == label] = own[0]
    return found
