"""Manschot, Laber and Davidian (2023), section 6 and appendix G."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.special import expit

from interlook.methods.numerics.arrays import Floats
from interlook.schemas.plan.plan_file import Plan
from interlook.simulation.papers.plans import SUBJECTS, plan_of
from interlook.simulation.scenario import Scenario
from interlook.simulation.trial import SimulatedTrial, labelled

_CONTROL = 47.5
_CODES = ("0", "1")


@dataclass(frozen=True)
class _TwoStages:
    """`pattern` is the paper's value pattern; in the first, every regime is worth 47.5.

    `shares` enter by the days 500, 600, 700 and 1,000. Without an `interim` day there is one look.
    """

    n: int
    pattern: int
    interim: float | None = 500.0
    shares: tuple[float, ...] = (0.5, 0.1, 0.1, 0.3)

    def trial(self, rng: np.random.Generator, mean: Floats, **columns: Any) -> SimulatedTrial:
        entered = np.r_[0, np.cumsum(self.shares)]
        entry = np.interp(np.sort(rng.random(self.n)), entered, [0, 500, 600, 700, 1000])
        columns |= {name: labelled(_CODES, columns[name]) for name in ("a1", "r2", "a2")}
        columns |= {"y": rng.normal(mean, 10), "day2": entry + 100, "known": entry + 200}
        return SimulatedTrial(entry, columns, [*filter(None, [self.interim]), entry[-1] + 200])


class SingleOption(_TwoStages):
    """The paper's figure 3: responders are not randomised again."""

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        x11, x21 = rng.uniform(25, 75, self.n), rng.random(self.n)
        x12, a1, coin = rng.integers(2, size=(3, self.n))
        r2 = rng.random(self.n) < 0.4
        a2 = coin * ~r2
        effect = {1: 0, 2: 5 * a1 * a2, 3: 2.5 * (1 - a1)}[self.pattern]
        mean = 10 + 0.5 * x11 + 12.5 * (x12 + x21) + effect
        return self.trial(rng, mean, x11=x11, x12=x12 * 1.0, x21=x21, a1=a1, r2=r2, a2=a2)


class EightRegimes(_TwoStages):
    """The paper's figure 1. It omits the coefficients, which are from the authors' repository.

    That is github.com/cmansch/IAIPWE. It lacks the third pattern, for which ours are the simplest.
    """

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        x11, (x12, a1, a2) = rng.normal(47.5, 8, self.n), rng.integers(2, size=(3, self.n))
        x21 = rng.normal(1.25 * x11, 3)
        r2 = rng.random(self.n) < expit(0.01 * x11 + 0.02 * x12 - 0.008 * x21)
        effect = (1 - a1) * {1: 0, 2: 2, 3: 3 * (1 - a2)}[self.pattern]
        mean = 5 + 0.5 * x11 - 10 * x12 + 0.4 * x21 + effect
        return self.trial(rng, mean, x11=x11, x12=x12 * 1.0, x21=x21, a1=a1, r2=r2, a2=a2)


def single_option(
    *, null: bool, n: int = 517, pattern: int = 2, homogeneity: bool = False, **timing: Any
) -> Scenario:
    draw = SingleOption(n, 1 if null else pattern, **timing)
    rules = [[a, {"0": b, "1": "0"}] for a, b in product(_CODES, repeat=2)]
    model = "a1 * (x11 + x12) + x21 + r2:x21 + a2 + a2:(a1 + x11 + x12 + x21)"
    plan = _plan("Four regimes; responders have one option", draw, rules, model, homogeneity)
    gains = {1: [0.0] * 4, 2: [0, 0, 0, 3.0], 3: [2.5, 2.5, 0, 0]}[draw.pattern]
    if homogeneity:
        return Scenario(plan, draw, {f"R{k}": g - gains[0] for k, g in enumerate(gains[1:], 2)})
    return Scenario(plan, draw, {f"R{k}": _CONTROL + gain for k, gain in enumerate(gains, 1)})


def eight_regimes(*, null: bool, n: int = 869, pattern: int = 2, **timing: Any) -> Scenario:
    draw = EightRegimes(n, 1 if null else pattern, **timing)
    rules = [[a, {"0": b, "1": c}] for a, b, c in product(_CODES, repeat=3)]
    model = "a1 * (x11 + x12 + x21 + r2:x21 + (a2 + a2:r2) * (x11 + x12 + x21))"
    plan = _plan("Eight regimes; everyone is randomised twice", draw, rules, model, False)
    # The response rate is 0.5025, so the third pattern's middle values are right to 0.01.
    gains = {1: [0.0] * 4, 2: [2.0] * 4, 3: [3, 1.5, 1.5, 0]}[draw.pattern] + [0] * 4
    return Scenario(plan, draw, {f"R{k}": _CONTROL + gain for k, gain in enumerate(gains, 1)})


def _plan(title: str, draw: _TwoStages, rules: list[Any], model: str, homogeneity: bool) -> Plan:
    second = {
        "treatment": "a2",
        "date": "day2",
        "response": "r2",
        "measured": "x21",
        "model": model,
    }
    analysis: dict[str, Any] = {"method": "smart", "outcome": "y", "outcome_date": "known"}
    analysis["stages"] = [{"treatment": "a1", "model": "a1 * (x11 + x12)"}, second]
    analysis["regimes"] = {f"R{number}": rule for number, rule in enumerate(rules, start=1)}
    monitoring = {"alpha": 0.05, "looks": [0.3, 1.0], "boundary": "pocock"}
    if homogeneity:
        analysis["hypothesis"] = "homogeneity"
    else:
        analysis["control_value"], monitoring["alternative"] = _CONTROL, "greater"
    return plan_of(title, draw.n, subjects=SUBJECTS, analysis=analysis, monitoring=monitoring)
