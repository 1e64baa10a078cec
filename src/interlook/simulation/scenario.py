"""A plan, and a way to draw trials for it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from interlook.methods.analysis import Analysis
from interlook.methods.numerics.arrays import Flags, Integers
from interlook.schemas.plan.monitoring import Monitoring
from interlook.schemas.plan.plan_file import Plan
from interlook.simulation.replicates import Replicates
from interlook.simulation.streams import Streams, stream
from interlook.simulation.trial import SimulatedTrial
from interlook.trial.analysis import OutcomeData, analyse


@dataclass(frozen=True)
class Scenario:
    """`truth` is each tested quantity's value, where known; the repr of `draw` must identify it.

    Enrolment begins at `start`. Each of `rules` monitors the same estimates, and `only` may narrow
    the estimators. `in_bulk` draws many trials and takes their looks at once, and gives
    each look's events and the trials for which that holds. `analyse` gives a look's analysis by
    each name in `only`, all from the same imputations. With `until_stopped`, a trial takes no look
    after its last stop, which leaves the estimates at later looks selected.
    """

    plan: Plan
    draw: Callable[[np.random.Generator], SimulatedTrial]
    truth: Mapping[str, float | None]
    start: float = 0.0
    has_dates: bool = False
    rules: tuple[Monitoring, ...] = ()
    only: tuple[str, ...] = ()
    in_bulk: "InBulk | None" = None
    analyse: Callable[[OutcomeData, str], Analysis] = analyse
    until_stopped: bool = False

    @property
    def monitoring(self) -> tuple[Monitoring, ...]:
        return self.rules or (self.plan.primary_rules,)

    @property
    def estimators(self) -> tuple[str, ...]:
        return self.only or self.plan.analysis.estimators(imputing=bool(self.plan.imputing))[0]

    @property
    def primary(self) -> str:
        return self.plan.analysis.estimators(imputing=bool(self.plan.imputing))[1]

    @property
    def identity(self) -> str:
        tables = [x.model_dump_json(exclude_defaults=True) for x in (self.plan, *self.monitoring)]
        return repr([tables, self.draw, self.estimators])

    def trial(self, seed: int, replicate: int) -> tuple[SimulatedTrial, int]:
        """With the seed that stands for its plan's `trial.seed`."""
        rng = stream(seed, replicate)
        return self.draw(rng), int(rng.integers(2**31))

    def blank(self, trials: int, looks: int) -> Replicates:
        shape = len(self.estimators), looks, len(self.truth), len(self.monitoring)
        return Replicates.blank(trials, *shape)

    def plain(self) -> "Scenario":
        """As in the papers: no small-sample correction, and their theorems across looks."""
        theorem = {"covariance": "proportional"}
        changes = {
            "analysis": self.plan.analysis.model_copy(update={"small_sample": False}),
            "monitoring": self.plan.monitoring.model_copy(update=theorem),
        }
        rules = tuple(rule.model_copy(update=theorem) for rule in self.rules)
        return replace(self, plan=self.plan.model_copy(update=changes), rules=rules)

    def with_rules(self, *changes: Mapping[str, object]) -> "Scenario":
        """Monitored once for each of these changes to the plan's [monitoring]."""
        own = self.plan.primary_rules.model_dump()
        return replace(self, rules=tuple(Monitoring.model_validate({**own, **c}) for c in changes))


InBulk = Callable[[Scenario, Streams], tuple[Replicates, Integers, Flags]]
