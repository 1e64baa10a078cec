"""Tsiatis, Davidian and Holloway (2021), Tables 2 and 3."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from benchmarks.validation.runs import accuracy, changed, run
from benchmarks.validation.tables import Comparison, Ours, Row
from interlook.methods.numerics.arrays import Floats
from interlook.schemas.stored.characteristics import SimulatedFigure
from interlook.simulation.figures import mean, ratio_of_means
from interlook.simulation.papers.time_lagged import Recovery, one_look
from interlook.simulation.trial import SimulatedTrial

TITLE = "Tsiatis, Davidian and Holloway (2021)"
THEIRS, OURS = 5000, 3000


@dataclass(frozen=True)
class AtTheEnd:
    """The same trial after all follow-up: everyone, or naively those known at the interim look."""

    draw: Recovery
    naive: bool

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        trial = self.draw(rng)
        kept = trial.columns["known"] <= (trial.cutoffs[0] if self.naive else np.inf)
        columns = {name: values[kept] for name, values in trial.columns.items()}
        return SimulatedTrial(trial.entry[kept], columns, [225.0], trial.arms, trial.arm[kept])


def comparisons(replicates: int = OURS) -> Iterator[Comparison]:
    ours = partial(_row, replicates)
    yield Comparison.of("one-look-2", "the odds ratio, under proportional odds", THEIRS, ours)
    yield Comparison.of("one-look-3", "the odds ratio, under proportional hazards", THEIRS, ours)


@cache
def _fits(number: int, replicates: int) -> tuple[dict[str, tuple[Floats, Floats]], float]:
    """Each estimator's log odds ratios and standard errors, on the same trials; and the truth."""
    interim = one_look(null=number in (2, 4), fine=number in (3, 4), hazards=number == 5).plain()
    ideal = replace(interim, draw=AtTheEnd(interim.draw, naive=False), only=("complete",))
    ideal = changed(ideal, "analysis", time_varying=None)
    runs = [
        (interim.estimators, interim),
        (["ideal"], ideal),
        (["ideal, adjusted"], changed(ideal, "analysis", conditional=True)),
        (["naive"], replace(ideal, draw=AtTheEnd(interim.draw, naive=True))),
    ]
    fits = {}
    for names, scenario in runs:
        trials = run(scenario, replicates, number)
        fits |= {
            x: (trials.estimate[:, e, 0, 0], trials.se[:, e, 0, 0]) for e, x in enumerate(names)
        }
    return fits, interim.truth["active"]


def _row(replicates: int, row: Row) -> Ours:
    fits, truth = _fits(int(row["Scenario"]), replicates)
    (estimate, se), best = fits[row["Estimator"]], np.exp(fits["aipw2"][0])
    ratio, true_ratio = np.exp(estimate), np.exp(truth)
    figures = accuracy(ratio, ratio * se, best, true_ratio)
    # A median's standard error is that of the mean times √(π/2), for a nearly normal variable.
    median = np.median(ratio)
    figures["Median"] = SimulatedFigure(
        value=median, error=median * mean(estimate).error * np.sqrt(np.pi / 2)
    )
    figures["Coverage"] = mean(np.abs(estimate - truth) <= 1.96 * se)
    figures["MSE ratio"] = ratio_of_means((ratio - true_ratio) ** 2, (best - true_ratio) ** 2)
    return figures | {"Rejects": mean(np.abs(estimate) > 1.96 * se)}, replicates
