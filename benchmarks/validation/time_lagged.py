"""Tsiatis and Davidian (2022), Tables 1 to 4."""

from collections.abc import Callable, Iterator
from functools import cache, partial

from benchmarks.validation.runs import accuracy, run_once, stopping
from benchmarks.validation.tables import Comparison, Ours, Row
from interlook.simulation.papers import time_lagged
from interlook.simulation.replicates import Replicates
from interlook.simulation.scenario import Scenario

TITLE = "Tsiatis and Davidian (2022)"
THEIRS, OURS = 10_000, 3000


def comparisons() -> Iterator[Comparison]:
    yield Comparison.of("time-lagged-1", "the log odds ratio's estimates", THEIRS, _estimates)
    for number, outcome in enumerate(
        (time_lagged.ordinal, time_lagged.binary, time_lagged.continuous), 2
    ):
        subject = f"monitoring, {outcome.__name__} outcome"
        yield Comparison.of(f"time-lagged-{number}", subject, THEIRS, partial(_stopping, outcome))


@cache
def _trials(outcome: Callable[..., Scenario], truth: str) -> tuple[Scenario, Replicates]:
    scenario = outcome(null=truth == "null").with_rules({}, {"boundary": "spending-pocock"}).plain()
    return scenario, run_once(scenario, OURS)


def _estimates(row: Row) -> Ours:
    scenario, trials = _trials(time_lagged.ordinal, row["Truth"])
    own = scenario.estimators.index(row["Estimator"])
    estimate, se = (
        values[:, :, int(row["Look"]) - 1, 0] for values in (trials.estimate, trials.se)
    )
    return accuracy(estimate[:, own], se[:, own], estimate[:, 0], scenario.truth["active"]), OURS


def _stopping(outcome: Callable[..., Scenario], row: Row) -> Ours:
    scenario, trials = _trials(outcome, row["Truth"])
    own = scenario.estimators.index(row["Estimator"])
    return stopping(trials, own, int(row["Boundary"] == "Pocock")), OURS
