"""What a look sees: the participants enrolled by the cutoff, and nothing dated after it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.records import Records


@dataclass(frozen=True)
class Visits:
    """v visit rows in order of participant, then visit; `owner` (v,) is a position in the cohort.

    `position` (v,) is in the `labels` of the visit `column`, and 0 without one. With a schedule,
    `days` gives each label's planned time since entry.
    """

    records: Records
    owner: Integers
    time: Floats
    position: Integers
    column: str | None
    labels: tuple[str, ...]
    days: Floats | None

    def of(self, members: Flags) -> "Visits":
        kept, place = members[self.owner], np.cumsum(members) - 1
        rows = (
            self.records.take(kept),
            place[self.owner[kept]],
            self.time[kept],
            self.position[kept],
        )
        return Visits(*rows, self.column, self.labels, self.days)


@dataclass(frozen=True)
class Cohort:
    """n participants in order of id, so that the order of a file's rows changes nothing.

    `arm` (n,) holds positions in `arms`, which starts with the control. `followed_until` (n,) is
    the earlier of the cutoff and the last contact, and −∞ where no follow-up is on record. `strata`
    names the columns by which randomisation was stratified.
    """

    cutoff: float
    ids: "pd.Index[str]"
    entry: Floats
    followed_until: Floats
    arm_column: str | None
    arms: tuple[str, ...]
    arm: Integers
    subjects: Records
    visits: Visits | None
    strata: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)

    def in_arms(self, arms: Sequence[str]) -> Flags:
        return np.isin(self.arms, arms)[self.arm]

    def among(self, members: Flags, arms: Sequence[str] = ()) -> "Cohort":
        """These participants, who may all be in fewer `arms`."""
        arms = tuple(arms or self.arms)
        return replace(
            self,
            ids=self.ids[members],
            entry=self.entry[members],
            followed_until=self.followed_until[members],
            arms=arms,
            arm=pd.Index(arms).get_indexer(pd.Index(self.arms))[self.arm[members]],
            subjects=self.subjects.take(members),
            visits=self.visits and self.visits.of(members),
        )

    def of_arms(self, arms: Sequence[str]) -> "Cohort":
        return self.among(self.in_arms(arms), arms)

    def grouped_by(self, column: str | None) -> tuple[tuple[str, ...], Integers]:
        """The arms, or another column's labels; and each participant's position in them."""
        if column == self.arm_column:
            return self.arms, self.arm
        position, labels = pd.factorize(self.subjects.frame[column], sort=True)
        return tuple(map(str, labels)), position

    @cached_property
    def unit(self) -> str:
        """What an id stands for. A participant is seen once at a time; a cluster's members not."""
        if self.visits is None or self.visits.column:
            return "participant"
        owner, time = self.visits.owner, self.visits.time
        at_once = owner[1:][(np.diff(owner) == 0) & (np.diff(time) == 0)]
        return "cluster" if 4 * len(set(at_once)) > len(set(owner)) else "participant"


def elapsed(end: Floats | float, start: Floats) -> Floats:
    """end − start, rounded so that 90 days stay 90 whatever the time origin."""
    return np.round(end - start, 9)
