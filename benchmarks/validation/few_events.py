"""Null trials with few events, unequal arms and unequal dropout; and with a visit window."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from interlook.simulation.papers.plans import ARMS, TWO_ARMS, plan_of
from interlook.simulation.scenario import Scenario
from interlook.simulation.trial import SimulatedTrial

FOLLOW_UP, ENROLMENT = 91.0, 360.0
CUTOFFS = (230.0, 340.0, ENROLMENT + FOLLOW_UP)


def _enrolled(rng: np.random.Generator, n: int, allocation: int) -> tuple[Any, Any]:
    arm = (rng.permutation(n) % (allocation + 1) > 0).astype(np.intp)
    return np.sort(rng.uniform(0, ENROLMENT, n)), arm


@dataclass(frozen=True)
class RareEvent:
    """`allocation` are on the active arm for each on control. It loses 15%, and control 5%."""

    n: int
    risks: tuple[float, float]
    allocation: int

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        (entry, arm), frailty = _enrolled(rng, self.n, self.allocation), rng.normal(size=self.n)
        event = np.where(
            ndtr(-frailty) < np.take(self.risks, arm), rng.uniform(0, FOLLOW_UP, self.n), np.inf
        )
        lost = rng.exponential(-FOLLOW_UP / np.log1p(-np.take([0.05, 0.15], arm)))
        columns = {
            "x": 0.4 * frailty + rng.normal(size=self.n),
            "event": np.where(event < lost, entry + event, np.nan),
            "last": np.where(lost < np.minimum(event, FOLLOW_UP), entry + lost, np.nan),
        }
        return SimulatedTrial(entry, columns, CUTOFFS, ARMS, arm)


@dataclass(frozen=True)
class VisitWindow:
    """Survivors are assessed on day 84 ± 7, unless they miss it. A death scores 0 at once."""

    n: int
    difference: float
    deaths: float
    missed: tuple[float, float]

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        entry, arm = _enrolled(rng, self.n, 1)
        dies = rng.random(self.n) < self.deaths
        lag = np.where(dies, rng.integers(1, 92, self.n), rng.integers(77, 92, self.n))
        misses = ~dies & (rng.random(self.n) < np.take(self.missed, arm))
        y = np.where(dies, 0, rng.normal(50 + self.difference * arm, 10).round())
        columns = {"y": y, "known": np.where(misses, np.nan, entry + lag)}
        return SimulatedTrial(entry, columns, CUTOFFS, ARMS, arm)


def rare_event(draw: RareEvent, effect: str, margin: float | None = None) -> Scenario:
    keys = {"event_date": "event", "effect": effect, "baseline": "x", "margin": margin}
    return _scenario(draw, TWO_ARMS | {"last_contact": "last"}, keys, None)


def visit_window(draw: VisitWindow) -> Scenario:
    keys = {"outcome": "y", "outcome_date": "known", "effect": "mean-difference"}
    return _scenario(draw, TWO_ARMS, keys, draw.difference * (1 - draw.deaths))


def _scenario(draw: Any, subjects: Any, keys: Any, truth: float | None) -> Scenario:
    rule = {"alpha": 0.025, "alternative": "greater", "looks": [0.5, 0.8, 1.0]}
    plan = plan_of(
        type(draw).__name__,
        draw.n,
        subjects=subjects,
        analysis={"method": "lagged", "follow_up": FOLLOW_UP, **keys},
        monitoring=rule | {"boundary": "spending-obrien-fleming"},
    )
    truth = plan.analysis.null_value if truth is None else truth
    return Scenario(plan, draw, {"active": truth}, only=("aipw2",))
