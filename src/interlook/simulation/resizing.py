"""How a simulated trial goes on to the size that it is given at its last interim look."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np

from interlook.methods.numerics.arrays import Floats
from interlook.schemas.stored.record import StageRecord
from interlook.schemas.stored.results import ReestimatedSize
from interlook.simulation.trial import SimulatedTrial, when_reached
from interlook.trial.information import PlannedInformation


@dataclass(frozen=True)
class Resizing:
    """A trial is drawn at the `most` events or participants, and then cut to its size.

    As `planned`, the shares `entered` have done so by the times `periods`, and the looks come at
    any `cutoffs`.
    """

    planned: PlannedInformation
    most: int
    periods: Sequence[float] = field(repr=False)
    entered: Floats = field(repr=False)
    cutoffs: Sequence[float] = field(repr=False)
    has_dates: bool = field(repr=False)

    def chosen(self, asked: ReestimatedSize, stage: StageRecord) -> int:
        """The committee's size after that `stage`, from the planned one to the most: the rule's."""
        return asked.size

    @cached_property
    def reserve(self) -> Floats:
        """The entry times of those whom only a larger trial enrols.

        They come evenly, at the last rate of enrolment, once that and the interim looks are over.
        """
        n, shares = self.planned.trial_size, np.diff(self.entered)
        if not (further := self.planned.resized(self.most).trial_size - n):
            return np.empty(0)
        last = np.flatnonzero(shares)[-1]
        gap = np.diff(self.periods)[last] / (n * shares[last])
        start = max(self.periods[-1], self.cutoffs[-2] + self.has_dates)
        return start + gap * np.arange(1, further + 1)

    def until(self, size: Any, cutoffs: Floats, dates: Floats, entry: Floats) -> Floats:
        """The `cutoffs` (…, K), of which the last comes at that size.

        A number of events may be each trial's own (…,), and `dates` (…, n) are those that count.
        """
        if self.planned.events:
            last = np.maximum(
                when_reached(np.expand_dims(size, -1), dates, entry), cutoffs[..., -2:-1]
            )
        else:
            last = np.full_like(cutoffs[..., -1:], self.last_cutoff(size))
        return np.concatenate([cutoffs[..., :-1], last], axis=-1)

    def last_cutoff(self, size: int) -> float:
        """For so many participants. The last of them is followed for as long as was planned."""
        delay = self._entry_of(size) - self._entry_of(self.planned.size)
        return self.cutoffs[-1] + (ceil(delay) if self.has_dates else delay)

    def cut_to(self, size: int, trial: SimulatedTrial) -> SimulatedTrial:
        cutoffs = self.until(size, np.array(trial.cutoffs), trial.event_dates, trial.entry)
        enrols = self.planned.resized(size).trial_size
        others = {name: replace(other, enrols=enrols) for name, other in trial.others.items()}
        return replace(trial, cutoffs=cutoffs.tolist(), enrols=enrols, others=others)

    def _entry_of(self, size: int) -> float:
        """When the participant who completes that size is expected to enter."""
        count, n = self.planned.resized(size).whole_trial or size, self.planned.trial_size
        if count > n:
            return float(self.reserve[count - n - 1])
        return float(np.interp(count / n, self.entered, self.periods))
