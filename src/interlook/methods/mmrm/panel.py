"""Participants by visits, grouped by which visits they have."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from interlook.methods.numerics.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Patterns:
    """Participant i has the visits `seen[of[i]]`, of the (G, T) that occur."""

    seen: Flags
    of: Integers

    @classmethod
    def among(cls, seen: Flags) -> "Patterns":
        packed = np.packbits(seen, axis=1)
        keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
        _, first, of = np.unique(keys, return_index=True, return_inverse=True)
        return cls(seen[first], of)

    @cached_property
    def sizes(self) -> Integers:
        return np.bincount(self.of)

    def inverses(self, covariance: Floats) -> tuple[Floats, float]:
        """Each pattern's (G, T, T), with 0 for visits not seen; and everyone's log determinant."""
        both = self.seen[:, :, None] & self.seen[:, None, :]
        padded = np.where(both, covariance, np.eye(len(covariance)))
        return np.linalg.inv(padded) * both, float(self.sizes @ np.linalg.slogdet(padded)[1])

    def totals(self, values: Floats) -> Floats:
        """(G, …) from (n, …)."""
        return np.add.reduceat(values[self._order], np.cumsum(self.sizes) - self.sizes)

    @cached_property
    def _order(self) -> Integers:
        return self.of.argsort(kind="stable")


@dataclass(frozen=True)
class Panel:
    """`design` (n, T, p) and `outcome` (n, T) are 0 at visits not seen.

    `owners` (n,) are positions in the cohort, and `positions` (T,) in the schedule.
    """

    design: Floats
    outcome: Floats
    patterns: Patterns
    owners: Integers
    positions: Integers

    @classmethod
    def of(cls, design: Floats, outcome: Floats, owner: Integers, position: Integers) -> "Panel":
        """From rows (N, p) and (N,)."""
        (owners, row), (positions, column) = (
            np.unique(x, return_inverse=True) for x in (owner, position)
        )
        cells = np.zeros((len(owners), len(positions), design.shape[1] + 1))
        seen = np.zeros(cells.shape[:2], dtype=bool)
        cells[row, column], seen[row, column] = np.c_[design, outcome], True
        design = np.ascontiguousarray(cells[..., :-1])
        return cls(design, cells[..., -1].copy(), Patterns.among(seen), owners, positions)
