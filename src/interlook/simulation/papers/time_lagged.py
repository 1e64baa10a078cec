"""Tsiatis and Davidian (2022), section 5; and Tsiatis, Davidian and Holloway (2021), section 6."""

from dataclasses import dataclass
from math import log
from typing import Any

import numpy as np

from interlook.schemas.plan.plan_file import Plan
from interlook.simulation.papers.plans import ARMS, TWO_ARMS, VISITS, plan_of
from interlook.simulation.scenario import Scenario
from interlook.simulation.trial import SimulatedTrial, VisitRows, labelled

_HOME, _DEAD = 0.52, 0.67
_SIX = (0.12, 0.35, _HOME, 0.62, _DEAD)
# The paper prints 0.43 as 0.043.
_FIFTEEN = (0.06, 0.12, 0.17, 0.22, 0.27, 0.31, 0.35, 0.39, 0.43, 0.46, 0.49, _HOME, 0.62, _DEAD)
_WEEKS = np.array([0.0, 4, 12, 24, 52])


@dataclass(frozen=True)
class Recovery:
    """Status at day 90; without `cuts`, death alone. A visit row marks the discharge."""

    n: int
    ratio: float
    cuts: tuple[float, ...] = _SIX
    hazards: bool = False
    enrolment: float = 240.0
    cutoffs: tuple[float, ...] = (150.0, 195.0, 240.0, 285.0, 330.0)

    @property
    def levels(self) -> list[str]:
        return [str(level) for level in range(1, len(self.cuts) + 2)]

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        entry, arm = np.sort(rng.uniform(0, self.enrolment, self.n)), rng.integers(2, size=self.n)
        frailty = rng.random(self.n)
        treated = frailty / (frailty + self.ratio * (1 - frailty))
        if self.hazards:
            treated = 1 - frailty ** (1 / self.ratio)
        severity = np.where(arm, treated, frailty)
        death = np.where(arm, rng.uniform(20, 50, self.n), rng.uniform(0, 30, self.n))
        dies, stay = severity >= _DEAD, 90 * severity / _HOME
        columns = {
            "x": rng.normal(1.5 * (frailty - 0.5)),
            "y": labelled(self.levels, np.searchsorted(self.cuts, severity))
            if self.cuts
            else dies * 1.0,
            "known": entry + np.where(dies, death, 90),
        }
        discharge = {"home": np.ones(self.n), "days_home": 90 - stay}
        visits = VisitRows.of((entry + stay)[:, None], stay[:, None] < 90, discharge)
        return SimulatedTrial(entry, columns, self.cutoffs, ARMS, arm, visits)


@dataclass(frozen=True)
class Scores:
    """A score at five weeks, of which the first is the covariate and the last the outcome."""

    n: int
    difference: float

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        entry, arm = np.sort(rng.uniform(0, 156, self.n)), rng.integers(2, size=self.n)
        level = rng.choice([65, 60, 55, 49], self.n, p=[0.4, 0.3, 0.2, 0.1])
        own = rng.multivariate_normal([0, 0], [[80, -0.5], [-0.5, 0.08]], self.n, method="cholesky")
        slope = own[:, 1] - 0.3 + arm * self.difference / 52
        score = rng.normal((level + own[:, 0])[:, None] + np.outer(slope, _WEEKS), 4.5)
        columns = {"x": score[:, 0], "y": score[:, -1], "known": entry + 52}
        before_end = np.broadcast_to(_WEEKS < 52, score.shape)
        visits = VisitRows.of(entry[:, None] + _WEEKS, before_end, {"score": score.ravel()})
        return SimulatedTrial(
            entry, columns, (104.0, 130.0, 156.0, 182.0, 208.0), ARMS, arm, visits
        )


def ordinal(*, null: bool, n: int = 602) -> Scenario:
    draw = Recovery(n, 1.0 if null else 1.5)
    plan = _plan(
        "Recovery at day 90, on six levels", n, effect="proportional-odds", levels=draw.levels
    )
    return Scenario(plan, draw, {"active": log(draw.ratio)})


def binary(*, null: bool, n: int = 900) -> Scenario:
    draw = Recovery(n, 1.0 if null else 1.5, cuts=())
    plan = _plan("Death by day 90", n, {"alternative": "less"}, effect="risk-ratio", better="lower")
    return Scenario(plan, draw, {"active": -log(1 - _DEAD + _DEAD * draw.ratio)})


def continuous(*, null: bool, n: int = 300) -> Scenario:
    draw = Scores(n, 0.0 if null else 6.24)
    plan = _plan(
        "A score at week 52", n, effect="mean-difference", follow_up=52, time_varying="score"
    )
    return Scenario(plan, draw, {"active": draw.difference})


def one_look(*, null: bool, fine: bool = False, hazards: bool = False) -> Scenario:
    """Entry over 135 days and a look then give the 2021 paper's uniform censoring."""
    ratio = 1.0 if null else 1.315 if hazards else 1.5
    draw = Recovery(602, ratio, _FIFTEEN if fine else _SIX, hazards, 135.0, (135.0,))
    once = {"alpha": 0.05, "alternative": "two-sided", "looks": [1.0]}
    title = "Recovery at day 90, with half of the outcomes awaited"
    plan = _plan(title, 602, once, effect="proportional-odds", levels=draw.levels)
    # Under proportional hazards no odds ratio is true; 1.48 is the paper's limit of the estimate.
    return Scenario(plan, draw, {"active": log(1.48 if hazards and not null else ratio)})


def _plan(title: str, n: int, rule: dict[str, Any] | None = None, **keys: Any) -> Plan:
    analysis = {"method": "lagged", "outcome": "y", "outcome_date": "known", "follow_up": 90}
    analysis |= {"baseline": "x", "time_varying": "home + days_home", **keys}
    monitoring = {"alpha": 0.025, "alternative": "greater", "looks": [0.45, 0.65, 0.85, 0.95, 1.0]}
    monitoring |= {"boundary": "spending-obrien-fleming", **(rule or {})}
    return plan_of(
        title, n, subjects=TWO_ARMS, visits=VISITS, analysis=analysis, monitoring=monitoring
    )
