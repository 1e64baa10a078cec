"""Place each participant in the design stage by stage, and count those at each node."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import DataError, name_rows
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.records import Records
from interlook.methods.smart.design import SmartDesign


@dataclass(frozen=True)
class StageData:
    """What happened to each of n participants at one stage of a SMART.

    One entry a participant; only those who have `reached` the stage count.

    `cell` numbers their randomisation cell, and `given` is a position in the stage's treatments. A
    `single` cell has one option; a path that `ends` has no later stage. Someone `has_outcome` in
    the last stage that they reach, which a death can make an earlier one. `probability` is that of
    the treatment given, or NaN where it is to be estimated: in the cell, or in their `stratum` of
    it if that is not 0. `follows` (n, R) says whether that treatment is the regime's, and `advised`
    (n, R) is the regime's where the cell offers it, else the one given.
    """

    reached: Flags
    cell: Integers
    stratum: Integers
    given: Integers
    single: Flags
    ends: Flags
    has_outcome: Flags
    probability: Floats
    follows: Flags
    advised: Integers

    @property
    def allocated_in(self) -> Integers:
        """Numbers the groups within which the treatments' shares are estimated."""
        return self.cell * (self.stratum.max(initial=0) + 1) + self.stratum

    def among(self, members: Flags) -> "StageData":
        return replace(self, **{f.name: getattr(self, f.name)[members] for f in fields(self)})


class Placement:
    """Each participant's path through a SMART's design, stage by stage.

    `labels` has each treatment and response, with a single option written where it was blank.
    """

    def __init__(self, design: SmartDesign, subjects: Records, has_outcome: Flags) -> None:
        self.design, self.source, self.subjects = design, subjects.source, subjects
        columns = (c for stage in design.stages for c in (*stage.response, stage.treatment))
        self.labels: dict[str, Any] = {
            c: np.array(subjects.columns[c], dtype=object) for c in columns
        }
        self.stages: list[StageData] = []
        self._faults: list[str] = []
        n = len(self.subjects.rows)
        self._following = np.ones((n, len(design.names)), dtype=bool)
        expected, self._sound = np.ones(n, dtype=bool), np.ones(n, dtype=bool)
        for number, settings in enumerate(design.stages):
            dated = subjects.whole([settings.date]) if settings.date else expected
            skipped = f"stage {number + 1} ({settings.date!r}) but not the stages before it"
            ended = np.logical_or.reduce([np.zeros(n, bool), *(s.ends for s in self.stages)])
            self._fault(dated & ~expected & ~ended, f"has {skipped}", "Fill in their dates.")
            treated = ended & pd.notna(self.labels[settings.treatment])
            self._fault(
                treated,
                f"has {settings.treatment!r} on a path without that stage",
                "Leave it blank.",
            )
            self.stages.append(self._place(number, dated & expected))
            expected = self.stages[-1].reached & ~self.stages[-1].ends
        for stage in reversed(self.stages):
            stage.has_outcome[:] = has_outcome & stage.reached
            has_outcome = has_outcome & ~stage.reached
        if self._faults:
            raise DataError("\n".join(self._faults))

    def history_columns(self, stage: int) -> list[str]:
        """The treatments and responses that define a cell of this stage."""
        earlier = (c for s in self.design.stages[:stage] for c in (*s.response, s.treatment))
        return list(dict.fromkeys([*earlier, *self.design.stages[stage].response]))

    def history(self, stage: int, row: int) -> dict[str, str]:
        return {column: self.labels[column][row] for column in self.history_columns(stage)}

    def path_in_words(self, stage: int, row: int) -> str:
        """A participant's treatments and responses, up to the treatment of this stage."""
        treatment = self.design.stages[stage].treatment
        path = self.history(stage, row) | {treatment: self.labels[treatment][row]}
        return ", ".join(f"{column} = {value}" for column, value in path.items())

    def _place(self, number: int, reached: Flags) -> StageData:
        n, regimes = self._following.shape
        stage = StageData(
            reached=reached & self._sound,
            cell=np.zeros(n, np.intp),
            stratum=np.zeros(n, np.intp),
            given=np.zeros(n, np.intp),
            single=np.zeros(n, bool),
            ends=np.zeros(n, bool),
            has_outcome=np.zeros(n, bool),
            probability=np.full(n, np.nan),
            follows=np.zeros((n, regimes), bool),
            advised=np.zeros((n, regimes), np.intp),
        )
        rows = np.flatnonzero(stage.reached)
        cells = np.zeros(len(rows), np.intp)
        for column in self.history_columns(number):
            codes, seen = pd.factorize(self.labels[column][rows], sort=True)
            cells = np.unique(cells * (len(seen) + 1) + codes + 1, return_inverse=True)[1]
        stage.cell[rows] = cells
        for cell in range(cells.max(initial=-1) + 1):
            members = rows[cells == cell]
            self._place_cell(number, stage, members, self.history(number, members[0]))
        self._following &= stage.follows
        stage.ends[:] = stage.reached & ~self._following[:, self._lasting(number)].any(axis=1)
        return stage

    def _place_cell(
        self, number: int, stage: StageData, members: Integers, history: dict[str, str]
    ) -> None:
        design, settings = self.design, self.design.stages[number]
        following, treatments = self._following[members[0]], design.treatments(number)
        advice = [design.advice(regime, number, history) for regime in range(len(design.names))]
        where = ", ".join(f"{column} = {value}" for column, value in history.items())
        after = f" after {where}" if where else ""
        if lost := [
            name
            for name, a, f in zip(design.names, advice, following, strict=True)
            if f and a is None
        ]:
            cause = (
                f"cannot follow the regime {design.named(lost[:1])}, which has no treatment{after}"
            )
            self._fault(members, cause, "Correct the response, or the regime.")
            return
        options = sorted({str(a) for a, follows in zip(advice, following, strict=True) if follows})
        labels = self.labels[settings.treatment]
        if len(options) == 1:
            labels[members[pd.isna(labels[members])]] = options[0]
        given, position = labels[members], np.full(len(members), -1)
        for option in options:
            position[given == option] = treatments.index(option)
        cause = f"has a blank or unknown {settings.treatment!r}: the options{after} are "
        cause += ", ".join(map(repr, options))
        self._fault(members[position < 0], cause, "Correct it, or the regimes.")
        offered = np.array([treatments.index(str(a)) if a in options else -1 for a in advice])
        stage.given[members], stage.single[members] = position, len(options) == 1
        stage.follows[members] = position[:, None] == offered
        stage.advised[members] = np.where(offered < 0, position[:, None], offered)
        if len(options) == 1:
            stage.probability[members] = 1.0
        elif weights := settings.probabilities:
            chances = np.array(
                [weights[treatment] if treatment in options else 0.0 for treatment in treatments]
            )
            stage.probability[members] = chances[position] / chances.sum()

    def _lasting(self, number: int) -> list[bool]:
        return [len(rules) > number + 1 for rules in self.design.rules]

    def _fault(self, members: Flags | Integers, cause: str, fix: str) -> None:
        """Someone with a fault is not placed further, so that one slip gives one message."""
        faulty = np.zeros(len(self.subjects.rows), dtype=bool)
        faulty[members] = True
        if (faulty := faulty & self._sound).any():
            rows = name_rows(self.subjects.rows[faulty])
            self._faults.append(f"{self.source}, {rows}: the participant {cause}.\n  Fix: {fix}")
            self._sound &= ~faulty


def design_tree(placement: Placement, known: Flags) -> dict[str, Any]:
    """Nested nodes, each with a `label`, the number who `reached` it and who have an `outcome`."""
    steps: dict[str, int] = {}
    for k, stage in enumerate(placement.design.stages):
        for column in (*stage.response, stage.treatment):
            steps.setdefault(column, k)
    everyone = np.ones(len(known), dtype=bool)
    return _node("Enrolled", placement, list(steps.items()), everyone, known)


def _node(
    label: str, placement: Placement, steps: Sequence[tuple[str, int]], members: Flags, known: Flags
) -> dict[str, Any]:
    return {
        "label": label,
        "reached": int(members.sum()),
        "outcome": int((members & known).sum()),
        "children": list(_children(placement, steps, members, known)) if steps else [],
    }


def _children(
    placement: Placement, steps: Sequence[tuple[str, int]], members: Flags, known: Flags
) -> Iterator[dict[str, Any]]:
    column, k = steps[0]
    values, here = placement.labels[column], members & placement.stages[k].reached
    for value in sorted(set(values[here])):
        yield _node(f"{column} = {value}", placement, steps[1:], here & (values == value), known)
