"""Null cluster-randomised trials with few clusters, of unequal size and variance."""

from dataclasses import dataclass

import numpy as np

from interlook.simulation.papers.plans import ARMS, TWO_ARMS, plan_of
from interlook.simulation.scenario import Scenario
from interlook.simulation.trial import SimulatedTrial, VisitRows, labelled


@dataclass(frozen=True)
class Clustered:
    """Clusters of 10 to 60 with an intraclass correlation of 0.1, times `spread`² on active.

    With a `risk`, the outcome is an event. In `pairs`, two clusters share half of their variance.
    """

    control: int
    active: int
    spread: float = 1.0
    risk: float | None = None
    pairs: bool = False

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        arm = np.repeat([0, 1], [self.control, self.active])
        pair, level = np.arange(len(arm)) % self.control, rng.normal(size=len(arm))
        if self.pairs:
            level = (level + rng.normal(size=self.control)[pair]) / 2**0.5
        owner = np.repeat(np.arange(len(arm)), rng.integers(10, 61, len(arm)))
        y = (level / 3 * np.where(arm, self.spread, 1))[owner] + rng.normal(size=len(owner))
        if self.risk:
            y = (y > np.quantile(y, 1 - self.risk)) * 1.0
        members = VisitRows(owner, np.zeros(len(owner)), np.zeros_like(owner), {"y": y})
        columns = {"pair": labelled([f"P{k}" for k in range(self.control)], pair)}
        return SimulatedTrial(np.zeros(len(arm)), columns, (1.0,), ARMS, arm, members)


def scenario(draw: Clustered, correlation: str) -> Scenario:
    analysis = {"method": "gee", "formula": "y ~ arm" + " + pair" * draw.pairs, "test": "arm"}
    family = "binomial" if draw.risk else "gaussian"
    plan = plan_of(
        "Few clusters",
        draw.control + draw.active,
        subjects=TWO_ARMS,
        visits={"file": "members.csv", "id": "id"},
        analysis=analysis | {"family": family, "correlation": correlation},
        monitoring={"alpha": 0.05, "looks": [1.0], "boundary": "pocock"},
    )
    return Scenario(plan, draw, {"arm[T.active]": 0.0})
