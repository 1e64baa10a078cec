"""The model's columns for everyone at any scheduled visit, seen or not, and as if in any arm."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import TooFewData
from interlook.methods.cohort import Cohort, CohortVisits
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.methods.numerics.formulas import Encoding, filled
from interlook.methods.records import Records, positions_among
from interlook.methods.repeated.rows import LongTable, categorised, visit_values


class Grid:
    """Its `members` are the participants whose covariates are known, and have been met in `usable`.

    A covariate of the visits that is constant within participants is theirs at every visit. For
    any other, a visit that is not on file takes the mean, or the commonest value, of those that
    are.
    """

    def __init__(
        self,
        cohort: Cohort,
        visits: CohortVisits,
        recorded: LongTable,
        usable: LongTable,
        levels: Mapping[str, Sequence[Any]],
        encoding: Encoding,
        names: Sequence[str],
    ) -> None:
        self.cohort, self.visits, self.recorded = cohort, visits, recorded
        self.levels, self.encoding = levels, encoding
        own, self.varying = {}, []
        for name in (name for name in names if name != visits.column):
            if name not in visits.records.columns:
                own[name] = cohort.subjects.columns[name]
            elif self._is_constant(name, recorded.owner) and not self._is_constant(
                name, recorded.position
            ):
                own[name] = self._spread(name, np.flatnonzero(recorded.records.whole([name])))
            else:
                self.varying.append(name)
        self._everyone = Records(visits.records.source, own, np.arange(len(cohort)))
        for name in (name for name in own if name in levels and name != cohort.arm_column):
            is_met = positions_among(pd.unique(usable.records.columns[name]), own[name]) >= 0
            place = np.where(is_met, self._everyone.rows, -1)
            known = (
                pd.api.extensions.take(own[name], place, allow_fill=True)
                if not is_met.all()
                else own[name]
            )
            self._everyone = self._everyone.having({name: known})
        self._admit(self._everyone)

    def of_everyone(self) -> "Grid":
        """A covariate that is not known takes its mean, or its commonest value."""
        grid = copy(self)
        grid._admit(filled(self._everyone))
        return grid

    def _admit(self, everyone: Records) -> None:
        self.members: Integers = np.flatnonzero(everyone.whole(everyone.columns))
        self.own = everyone.take(self.members)
        self._means: dict[tuple[int, int], Floats] = {}

    def at(self, position: int, arm: int | None = None) -> Floats:
        """(members, p) with everyone in that `arm`, or by default in their own."""
        count, columns = len(self.members), {}
        if self.visits.column:
            columns[self.visits.column] = np.full(count, visit_values(self.visits)[position])
        rows = LongTable(
            self.own.having(columns | self._varying_at(position)), self.members, self.members
        )
        records, column = (
            categorised(
                rows, {k: levels for k, levels in self.levels.items() if k in rows.records.columns}
            ),
            self.cohort.arm_column,
        )
        if arm is not None and column:
            kind = records.columns[column].dtype
            codes = np.full(count, self.levels[column].index(self.cohort.arms[arm]))
            records = records.having(
                {column: pd.Categorical.from_codes(codes, dtype=kind, validate=False)}
            )
        return self.encoding.on(records)

    def over(self, positions: Sequence[int], arm: int | None = None) -> Floats:
        """(members, visits, p)."""
        return np.stack([self.at(position, arm) for position in positions], axis=1)

    def difference(self, positions: Sequence[int], arm: int, against: int = 0) -> Floats:
        """(p,) between two arms' means, averaged over these visits."""
        return np.mean([self.mean(k, arm) - self.mean(k, against) for k in positions], axis=0)

    def mean(self, position: int, arm: int) -> Floats:
        """(p,) over the members. It is kept in a dict, which can be sent to a worker."""
        if (position, arm) not in self._means:
            self._means[position, arm] = self.at(position, arm).mean(axis=0)
        return self._means[position, arm]

    def _is_constant(self, name: str, within: Integers) -> bool:
        codes = pd.factorize(self.recorded.records.columns[name])[0]
        known, first = codes >= 0, np.full(within.max() + 1, -1)
        first[within[known]] = codes[known]
        return bool((first[within[known]] == codes[known]).all())

    def _spread(self, name: str, rows: Integers) -> Any:
        """(n,) each participant's value in one of these rows, or a blank."""
        place = np.full(len(self.cohort), -1)
        place[self.recorded.owner[rows]] = rows
        return pd.api.extensions.take(self.recorded.records.columns[name], place, allow_fill=True)

    def _varying_at(self, position: int) -> dict[str, Any]:
        if not self.varying:
            return {}
        rows = np.flatnonzero(self.recorded.position == position)
        there = self.own.only(()).having(
            {name: self._spread(name, rows)[self.members] for name in self.varying}
        )
        if there.gaps(self.varying).all(axis=0).any():
            raise TooFewData(
                f"Nobody has the covariates at visit {self.visits.labels[position]} yet."
            )
        return dict(filled(there).columns)
