"""What a look sees: the participants enrolled by the cutoff, and nothing dated after it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from interlook.methods.numerics.arrays import Floats, Integers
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
