"""Run scenarios, keeping their replicates so that the pages can be written again at once."""

import os
import zlib
from dataclasses import replace
from pathlib import Path

from interlook.methods.numerics.arrays import Floats
from interlook.schemas.stored.characteristics import SimulatedFigure
from interlook.simulation.figures import deviation, mean, ratio_of_means
from interlook.simulation.replicates import Replicates
from interlook.simulation.scenario import Scenario
from interlook.tasks.replicate import Checkpoints, on_this_machine, run_replicates

ROOT = Path(__file__).parent.parent.parent
CACHE = Path(os.environ.get("VALIDATION_CACHE", ROOT / ".validation_cache"))


def run(scenario: Scenario, replicates: int, seed: int) -> Replicates:
    checkpoints = Checkpoints.of(CACHE, scenario, seed)
    workers = int(os.environ.get("INTERLOOK_WORKERS", 0)) or None
    return run_replicates(scenario, seed, replicates, checkpoints, on_this_machine(workers))


def changed(scenario: Scenario, table: str, **keys: object) -> Scenario:
    """With these keys of one table of its plan replaced."""
    new = getattr(scenario.plan, table).model_copy(update=keys)
    return replace(scenario, plan=scenario.plan.model_copy(update={table: new}))


def run_once(scenario: Scenario, replicates: int) -> Replicates:
    return run(scenario, replicates, seed_of(scenario))


def seed_of(scenario: Scenario) -> int:
    """It follows from the scenario, so that different rows are independent."""
    return zlib.crc32(scenario.identity.encode())


def judged(rate: float, alpha: float, replicates: int) -> str:
    """A type I error, in bold if it misses its target."""
    low, high = _limits(alpha, replicates)
    return f"{rate:.4f}" if low <= rate <= high else f"**{rate:.4f}**"


def target_of(alpha: float, replicates: int) -> str:
    return "{:.4f} to {:.4f}".format(*_limits(alpha, replicates))


def _limits(alpha: float, replicates: int) -> tuple[float, float]:
    return round(0.7 * alpha, 9), alpha + 2 * (alpha * (1 - alpha) / replicates) ** 0.5


def stopping(trials: Replicates, estimator: int, rule: int = 0) -> dict[str, SimulatedFigure]:
    rejects = trials.ended("reject")[:, estimator, rule]
    return {
        "Rejects early": mean(rejects & (trials.stop[:, estimator, rule] == 0)),
        "Rejects": mean(rejects),
        "Size": mean(trials.at_stop(trials.enrolled, estimator, rule)),
        "Duration": mean(trials.at_stop(trials.time, estimator, rule)),
    }


def accuracy(
    estimate: Floats, se: Floats, reference: Floats, truth: float
) -> dict[str, SimulatedFigure]:
    """Efficiency is the mean squared error of the `reference` estimates over that of these."""
    return {
        "Mean": mean(estimate),
        "SD": deviation(estimate),
        "Mean SE": mean(se),
        "Efficiency": ratio_of_means((reference - truth) ** 2, (estimate - truth) ** 2),
    }
