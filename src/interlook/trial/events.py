"""The events of a trial: all that can happen to it, and so change its state."""

from collections.abc import Mapping
from typing import NamedTuple

from interlook.methods.monitoring.stopping_rule import Boundary, Decision
from interlook.schemas.stored.errata import METHODS_VERSION
from interlook.schemas.stored.estimates import ComparisonDecision
from interlook.schemas.stored.manifest import Amendment
from interlook.schemas.stored.results import Correction
from interlook.trial.statistic import LookStatistic


class ComparisonState(NamedTuple):
    """One arm's or regime's decision. It is `decided_at` a look if no later one can change it."""

    decision: ComparisonDecision
    decided_at: int | None = None


class HypothesisAnalysis(NamedTuple):
    """A hypothesis's statistic at a look, at the information `fraction` on which it spends alpha.

    The `closed_arms` had been dropped by then, or had stopped enrolling.
    """

    look: int
    statistic: LookStatistic
    fraction: float
    closed_arms: frozenset[str] = frozenset()
    methods_version: int = METHODS_VERSION


class HypothesisResult(NamedTuple):
    """Where a look leaves a hypothesis.

    `alpha` is what it holds, or held when it was rejected. A decision that `is_terminal` can never
    change. One that only repeats an earlier look's was `decided_at` that look. `analysis` is None
    if the outcome could not be analysed. `boundaries` are those that the look solved: its own, and
    before that any that a simulation had put off.
    """

    alpha: float
    decision: Decision
    decided_at: int | None
    is_terminal: bool
    comparisons: Mapping[str, ComparisonState]
    analysis: HypothesisAnalysis | None = None
    boundaries: tuple[Boundary, ...] = ()
    harm_crossed: tuple[str, ...] = ()

    @property
    def is_wholly_rejected(self) -> bool:
        """With several arms every one must be, as a null that is left keeps its claim on alpha."""
        if not self.comparisons:
            return self.decision == "reject"
        return all(state.decision == "reject" for state in self.comparisons.values())


class Looked(NamedTuple):
    """A look tested the hypotheses, the primary first; or an `overrun` added the late data.

    A look is `kept_interim` if it would have had to be final, had nobody asked for an interim. An
    `unattended` one is the watcher's, which has nobody to ask what the committee decided.
    """

    look: int
    hypotheses: Mapping[str, HypothesisResult]
    final: bool = False
    kept_interim: bool = False
    overrun: bool = False
    unattended: bool = False

    @property
    def primary(self) -> HypothesisResult:
        return next(iter(self.hypotheses.values()))


class Reviewed(NamedTuple):
    """A safety review repeated the decisions that stand, with no efficacy test."""

    look: int
    hypotheses: Mapping[str, HypothesisResult]


class Amended(NamedTuple):
    """The plan changed. These hypotheses have a `new_estimator`, or a `new_rule` for efficacy."""

    amendment: Amendment
    new_estimator: frozenset[str] = frozenset()
    new_rule: frozenset[str] = frozenset()


class Corrected(NamedTuple):
    """The latest look was withdrawn, to be taken again. Its amendment stays in force."""

    correction: Correction


class Answered(NamedTuple):
    """Before this `look`, the committee chose to go on past the advice to stop."""

    look: int
    reason: str


class ArmDropped(NamedTuple):
    """From this `look` on, an arm or regime is tested on no outcome."""

    look: int
    arm: str


Event = Looked | Reviewed | Amended | Corrected | Answered | ArmDropped
