"""What a look knows of safety. A column is there only if the plan names what it comes from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from interlook.methods.numerics.arrays import Integers

INTEREST = "interest: "


@dataclass(frozen=True)
class Measured:
    """`rows` have the owner, the `day` since their treatment started, test, value, low and high.

    `liver` names the tests that are its transaminases, and its bilirubin.
    """

    name: str
    rows: pd.DataFrame
    units: Mapping[str, str]
    liver: tuple[tuple[str, ...], str] | None


@dataclass(frozen=True)
class Safety:
    """`people` has a row for each of the cohort, and an owner is a position in it.

    People have their id and entry, their `randomised` and `arm` as treated (positions in `arms`),
    whether they are `treated`, its `start`, and how long they are followed `until`. They may have
    site, `exposure`, `on_treatment`; `left` (a time), `reason`, `completed`; `died`, `death` and
    `new_death`. `events` have owner, onset, day, body_system, term and `new`, and may have severity
    and the flags serious, severe, fatal, related and stopped, and one for each group of `INTEREST`.
    """

    arms: tuple[str, ...]
    people: pd.DataFrame
    events: pd.DataFrame | None
    severities: tuple[str, ...]
    measurements: Sequence[Measured]
    notes: Sequence[str]
    rows_used: Mapping[str, int]

    def renamed(self, letters: Mapping[str, str], order: tuple[str, ...]) -> "Safety":
        place = np.array([order.index(letters[arm]) for arm in self.arms])
        moved = {name: place[self.people[name].to_numpy()] for name in ("randomised", "arm")}
        return replace(self, arms=order, people=self.people.assign(**moved))

    def count(self, owners: Any, by: str = "arm") -> list[int]:
        """For each arm, how many different people these are: positions, or a flag for each."""
        arm: Integers = self.people[by].to_numpy()
        chosen = np.asarray(owners)
        own = arm[chosen if chosen.dtype == bool else np.unique(chosen.astype(np.intp))]
        return np.bincount(own, minlength=len(self.arms)).tolist()

    @property
    def treated(self) -> list[int]:
        return self.count(self.people["treated"])
