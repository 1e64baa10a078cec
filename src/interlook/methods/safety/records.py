"""What a look knows of safety. A column is there only if the plan names what it comes from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from interlook.findings import Finding
from interlook.methods.numerics.arrays import Floats, Integers

INTEREST = "interest: "
# Words of arms' labels that name no treatment where they stand in a medical term.
_ORDINARY = {"active", "care", "control", "daily", "dose", "drug", "high", "medium", "only", "plus"}
_ORDINARY |= {"standard", "study", "test", "therapy", "treatment", "usual", "weekly", "with"}


@dataclass(frozen=True)
class MeasuredValues:
    """The laboratory values, or vital signs, of one table up to the cutoff.

    `rows` have the owner, the `day` since their treatment started, test, value, low and high, and
    say whether each `is_baseline` or `is_later` than the first dose.
    `liver` names the tests that are its transaminases, and its bilirubin. With it come the `peaks`
    of `laboratory.liver_peaks`.
    """

    name: str
    rows: pd.DataFrame
    units: Mapping[str, str]
    liver: tuple[tuple[str, ...], str] | None
    peaks: pd.DataFrame | None


@dataclass(frozen=True)
class Safety:
    """A look's safety data: disposition, treatment-emergent adverse events and measurements.

    `people` has a row for each of the cohort, and an owner is a position in it.
    People have their id and entry, their `randomised` and `arm` as treated (positions in `arms`),
    whether they are `treated`, its `start`, how long they are followed `until`, and their `status`.
    They may have site, `exposure`, `on_treatment`; `left` (a time), `reason`, `completed`; `died`,
    `death`, `death_as_written` (if inexact) and `new_death`. With adverse events they have the
    `window_end`, after which none is counted.

    `events` are the treatment-emergent ones, and `other_events` the rest. They have owner, onset,
    day, term and `inexact_onset` (the file's text of a partial one, or else empty). They may have
    `new`, body_system, severity, the flags serious, severe, fatal, related and stopped, and one for
    each group of `INTEREST`. `corrected` names the errata that bear on these data.
    """

    arms: tuple[str, ...]
    people: pd.DataFrame
    events: pd.DataFrame | None
    severities: tuple[str, ...]
    measurements: Sequence[MeasuredValues]
    findings: Sequence[Finding]
    rows_used: Mapping[str, int]
    has_dates: bool
    other_events: pd.DataFrame | None
    corrected: frozenset[str]

    def renamed(self, letters: Mapping[str, str], order: tuple[str, ...]) -> "Safety":
        """A reason or a term can name the treatment too."""
        place = np.array([order.index(letters[arm]) for arm in self.arms])
        moved = {name: place[self.people[name].to_numpy()] for name in ("randomised", "arm")}
        words = {word for arm in self.arms for word in re.findall(r"[^\W\d_]{4,}", arm.casefold())}
        people, events, others = self.people.assign(**moved), self.events, self.other_events
        if names := sorted(words - _ORDINARY):
            people = _without(names, people)
            events = None if events is None else _without(names, events)
            others = None if others is None else _without(names, others)
        return replace(self, arms=order, people=people, events=events, other_events=others)

    def count(self, owners: Any, by: str = "arm") -> list[int]:
        """For each arm, how many different people these are: positions, or a flag for each."""
        arm: Integers = self.people[by].to_numpy()
        chosen = np.asarray(owners)
        their_arms = arm[chosen if chosen.dtype == bool else np.unique(chosen.astype(np.intp))]
        return np.bincount(their_arms, minlength=len(self.arms)).tolist()

    def total(self, values: Floats) -> list[float]:
        """For each arm, the sum over its treated participants."""
        of_treated = np.where(self.people["treated"], values, 0)
        return np.bincount(self.people["arm"], of_treated, len(self.arms)).astype(float).tolist()

    @property
    def liver_peaks(self) -> pd.DataFrame | None:
        """A plan has the liver in one table at most."""
        return next((table.peaks for table in self.measurements if table.liver), None)

    @property
    def treated(self) -> list[int]:
        return self.count(self.people["treated"])


def _without(words: Sequence[str], frame: pd.DataFrame) -> pd.DataFrame:
    pattern, names = re.compile(rf"(?i)\b(?:{'|'.join(words)})\b"), {"reason", "term"} & set(frame)
    return frame.assign(
        **{name: frame[name].str.replace(pattern, "[treatment]", regex=True) for name in names}
    )
