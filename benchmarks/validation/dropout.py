"""Null trials in which the arms lose different people, so that an imputer's bias cannot cancel."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, ndtr
from scipy.stats import nbinom

from interlook.simulation.papers.plans import ARMS, TWO_ARMS, VISITS, plan_of
from interlook.simulation.scenario import Scenario
from interlook.simulation.trial import SimulatedTrial, VisitRows

LABELS, DAYS = ("1", "2", "3", "4"), np.array([30.0, 60, 90, 120])
ENROLMENT = 360.0
_LAG = np.abs(np.subtract.outer(range(5), range(5)))

# Each turns standard normal scores into an outcome, and names the family that analyses it.
OUTCOMES = {
    "real": (lambda z: 30 + 10 * z, "gaussian"),
    "whole": (lambda z: np.maximum(30 + 10 * z, 0).round(), "gaussian"),
    "bounded": (lambda z: np.clip(5.5 + 3.5 * z, 0, 10).round(), "gaussian"),
    "floored": (lambda z: np.clip(1.5 + 3 * z, 0, 10).round(), "gaussian"),
    "count": (lambda z: nbinom.ppf(ndtr(z), 3, 0.5), "poisson"),
    "binary": (lambda z: (z > 0.3) * 1.0, "binomial"),
    "skewed": (lambda z: np.exp(0.6 * z), "gamma"),
}


@dataclass(frozen=True)
class Dropout:
    """A baseline score and four visits, correlated ρ^√lag.

    Before each visit a participant leaves with chance expit(−2 + b z), z being the last outcome,
    standardised. `slopes` has b on control and on the active arm. With `unequal`, that arm has a
    third of the participants, 1.5 times the SD, and ρ = 0.6 in place of 0.8.
    """

    n: int
    outcome: str
    slopes: tuple[float, float]
    unequal: bool = False
    cutoffs: tuple[float, ...] = (ENROLMENT + DAYS[-1],)

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        entry = np.sort(rng.uniform(0, ENROLMENT, self.n))
        arm = (rng.permutation(self.n) % (3 if self.unequal else 2) == 0).astype(np.intp)
        scores = self._scores(rng, arm)
        y = OUTCOMES[self.outcome][0](scores)
        last = (y - y.mean()) / y.std()
        if self.outcome == "binary":  # The baseline stays a score.
            y[:, 0] = last[:, 0] = scores[:, 0]
        leaves = rng.random((self.n, 4)) < expit(
            -2 + np.take(self.slopes, arm)[:, None] * last[:, :4]
        )
        seen = np.cumsum(leaves, axis=1) == 0
        visits = VisitRows.of(entry[:, None] + DAYS, seen, {"y": y[:, 1:].ravel()}, LABELS)
        return SimulatedTrial(entry, {"pre": y[:, 0]}, self.cutoffs, ARMS, arm, visits)

    def _scores(self, rng: np.random.Generator, arm: np.ndarray) -> np.ndarray:
        noise = rng.normal(size=(self.n, 5))
        scores = noise @ np.linalg.cholesky(0.8 ** np.sqrt(_LAG)).T
        if self.unequal:
            other = noise @ np.linalg.cholesky(0.6 ** np.sqrt(_LAG)).T * [1, 1.5, 1.5, 1.5, 1.5]
            scores[arm == 1] = other[arm == 1]
        return scores


@dataclass(frozen=True)
class Curved(Dropout):
    """Scores are high where a covariate is far from its middle, and active loses those people.

    `strength` is the curve's SD over that of the noise.
    """

    strength: float = 2.0

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        entry, order = np.sort(rng.uniform(0, ENROLMENT, self.n)), rng.permutation(self.n)
        arm = (order % 3 == 0).astype(np.intp) if self.unequal else order % 2
        pre = rng.uniform(-1, 1, self.n)
        extreme = (np.abs(pre) - 0.5) * 12**0.5
        y = 30 + 5 * (self.strength * extreme[:, None] + self._scores(rng, arm)[:, 1:])
        leaves = rng.random(self.n) < expit(-1 + np.take(self.slopes, arm) * extreme)
        seen = np.repeat(~leaves[:, None], 4, axis=1)
        visits = VisitRows.of(entry[:, None] + DAYS, seen, {"y": y.ravel()}, LABELS)
        return SimulatedTrial(entry, {"pre": pre}, self.cutoffs, ARMS, arm, visits)


@dataclass(frozen=True)
class Bent(Dropout):
    """Each score follows the square of the one before, by `bend`; those who score high leave."""

    bend: float = 0.25

    def _scores(self, rng: np.random.Generator, arm: np.ndarray) -> np.ndarray:
        scores = rng.normal(size=(self.n, 5))
        for visit in range(1, 5):
            last = scores[:, visit - 1].clip(-2.5, 2.5)
            scores[:, visit] = 0.6 * (last + scores[:, visit]) + self.bend * (last**2 - 1)
        return scores


@dataclass(frozen=True)
class Treated(Dropout):
    """The visits have a column `treated`, which is 1 on the active arm after the first visit."""

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        trial = super().__call__(rng)
        rows = trial.visits
        treated = trial.arm[rows.owner] * (rows.position > 0) * 1.0
        return replace(trial, visits=replace(rows, columns={**rows.columns, "treated": treated}))


def scenario(draw: Dropout, method: str, count: int, **model: object) -> Scenario:
    """The `model` is the formula and its test, by default of the arms' common difference."""
    analysis = {"method": "gee"} | (model or {"formula": "y ~ arm + pre + visit", "test": "arm"})
    tested = {"arm": "arm[T.active]", None: "active"}.get(test := analysis.get("test"), test)
    looks = np.linspace(0, 1, len(draw.cutoffs) + 1)[1:].tolist()
    plan = plan_of(
        "Dropout that differs between the arms",
        draw.n,
        subjects=TWO_ARMS,
        visits=VISITS
        | {"visit": "visit", "schedule": dict(zip(LABELS, DAYS.tolist(), strict=True))},
        analysis=analysis | {"family": OUTCOMES[draw.outcome][1]},
        imputation={"method": method, "count": count},
        monitoring={"alpha": 0.05, "looks": looks, "boundary": "spending-pocock"},
    )
    return Scenario(plan, draw, {tested: 0.0}, only=("gee",))
