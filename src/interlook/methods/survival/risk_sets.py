"""Each participant's place in the event table, and their part of its score."""

from dataclasses import dataclass

import numpy as np

from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.survival.event_table import EventTable


@dataclass(frozen=True)
class RiskSets:
    """Each of (B, n) participants is at risk in the table's rows from `first` to before `last`."""

    table: EventTable
    event: Flags
    active: Flags
    first: Integers
    last: Integers

    @classmethod
    def of(cls, time: Floats, event: Flags, active: Flags, stratum: Integers) -> "RiskSets":
        """All are (B, n). Someone censored at an event's time is still at risk of it."""
        (trials, n), order = time.shape, _by_stratum_and_time(time, stratum)
        cell = (stratum + (stratum.max() + 1) * np.arange(trials)[:, None]).ravel()
        cell_edges = np.r_[0, np.cumsum(np.bincount(cell))]
        sorted_time, on_active = time.ravel()[order], active.ravel()[order]
        is_new = np.r_[True, sorted_time[1:] != sorted_time[:-1], True]
        is_new[cell_edges] = True
        ties = np.flatnonzero(is_new)
        cases = np.flatnonzero(event.ravel()[order])
        tie_of_case = ties[np.cumsum(is_new)[cases] - 1]
        leads = np.flatnonzero(np.diff(tie_of_case, prepend=-1))
        start = tie_of_case[leads]
        own_cell = cell[order[start]]
        end, actives = cell_edges[own_cell + 1], _counted(on_active)
        rows_before = np.zeros(len(is_new), np.intp)
        rows_before[start + 1] = 1
        rows_before = np.cumsum(rows_before)
        first_of_cell, last = rows_before[cell_edges], np.empty_like(order)
        last[order] = rows_before[1:]
        at_risk, edges = actives[end] - actives[start], np.r_[leads, len(cases)]
        table = EventTable(
            trials=trials,
            trial=start // n,
            first=first_of_cell[own_cell],
            time=sorted_time[start],
            control=(end - start - at_risk).astype(float),
            active=at_risk.astype(float),
            events=np.diff(edges).astype(float),
            active_events=np.diff(_counted(on_active[cases])[edges]).astype(float),
        )
        return cls(table, event, active, first_of_cell[cell].reshape(-1, n), last.reshape(-1, n))

    def outcomes(self, effect: Floats) -> Floats:
        """(B, n) Ye, Shao and Yi's derived outcomes: the score is active's sum less control's."""
        share = self.table.expected_share(effect)
        exposure = np.cumsum(np.c_[[0.0, 0.0], self.table.exposures(share)], axis=1).ravel()
        on_event = np.r_[0.0, share, 0.0, 1 - share]
        own = self.active * (len(share) + 1)  # Each array has control's half, then active's.
        last = own + self.last
        return self.event * on_event[last] - exposure[last] + exposure[own + self.first]


def _by_stratum_and_time(time: Floats, stratum: Integers) -> Integers:
    """Positions in the flattened arrays, trial by trial."""
    offset = time.shape[1] * np.arange(len(time))[:, None]
    order = time.argsort(axis=1) + offset
    if stratum.any():
        narrow = stratum.astype(np.min_scalar_type(stratum.max()))  # So that a radix sort is used.
        order = order.ravel()[narrow.ravel()[order].argsort(axis=1, kind="stable") + offset]
    return order.ravel()


def _counted(flags: Flags) -> Integers:
    """How many come before each position, and the end."""
    return np.r_[0, np.cumsum(flags)]
