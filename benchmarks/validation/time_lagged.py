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


def comparisons(replicates: int = OURS) -> Iterator[Comparison]:
    stops, estimates = partial(_stopping, replicates), partial(_estimates, replicates)
    yield Comparison.of("time-lagged-1", "the log odds ratio's estimates", THEIRS, estimates)
    for number, outcome in enumerate(
        (time_lagged.ordinal, time_lagged.binary, time_lagged.continuous), 2
    ):
        subject = f"monitoring, {outcome.__name__} outcome"
        yield Comparison.of(f"time-lagged-{number}", subject, THEIRS, partial(stops, outcome))


@cache
def _trials(
    outcome: Callable[..., Scenario], truth: str, replicates: int
) -> tuple[Scenario, Replicates]:
    scenario = outcome(null=truth == "null").with_rules({}, {"boundary": "spending-pocock"}).plain()
    return scenario, run_once(scenario, replicates)


def _estimates(replicates: int, row: Row) -> Ours:
    scenario, trials = _trials(time_lagged.ordinal, row["Truth"], replicates)
    own = scenario.estimators.index(row["Estimator"])
    estimate, se = (
        values[:, :, int(row["Look"]) - 1, 0] for values in (trials.estimate, trials.se)
    )
    return accuracy(
        estimate[:, own], se[:, own], estimate[:, 0], scenario.truth["active"]
    ), replicates


def _stopping(replicates: int, outcome: Callable[..., Scenario], row: Row) -> Ours:
    scenario, trials = _trials(outcome, row["Truth"], replicates)
    own = scenario.estimators.index(row["Estimator"])
    return stopping(trials, own, int(row["Boundary"] == "Pocock")), replicates
