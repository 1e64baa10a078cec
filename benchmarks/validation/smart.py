"""Manschot, Laber and Davidian (2023), Tables 1 to 3, 5 and 7, at the paper's sample sizes."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial

from benchmarks.validation.runs import accuracy, run_once, stopping
from benchmarks.validation.tables import Comparison, Ours, Row, published
from interlook.simulation.papers.interim_smart import eight_regimes, single_option
from interlook.simulation.replicates import Replicates
from interlook.simulation.scenario import Scenario

TITLE = "Manschot, Laber and Davidian (2023)"
THEIRS, OURS = 1000, 400
_ENROLMENT = "Completed, at stage 2, at stage 1 (%)"
_DESIGNS = {
    1: eight_regimes,
    3: eight_regimes,
    5: single_option,
    7: partial(single_option, homogeneity=True),
}


def comparisons(replicates: int = OURS) -> Iterator[Comparison]:
    stops, estimates = partial(_stopping, replicates), partial(_estimates, replicates)
    yield Comparison.of("smart-1", "superiority, eight regimes", THEIRS, partial(stops, 1))
    yield Comparison.of("smart-2", "the values' estimates", THEIRS, estimates)
    subjects = {3: "other enrolment", 5: "superiority, a single option", 7: "homogeneity"}
    for number, subject in subjects.items():
        yield Comparison.of(f"smart-{number}", subject, THEIRS, partial(stops, number))


def _setting(row: Row) -> tuple[str, ...]:
    return row["n"], row.get("Pattern", "2"), row.get("Boundary", "Pocock"), row.get(_ENROLMENT, "")


@cache
def _trials(table: int, setting: tuple[str, ...], replicates: int) -> tuple[Scenario, Replicates]:
    """Rows that differ only in their estimator share their trials."""
    design: Callable[..., Scenario] = _DESIGNS[table]
    n, pattern, boundary, shares = setting
    timing = {"interim": None} if boundary == "One look" else {}
    if shares:
        timing = {"interim": 700.0, "shares": (*(int(x) / 100 for x in shares.split(",")), 0.3)}
    scenario = design(null=False, n=int(n), pattern=int(pattern), **timing)
    only = tuple(
        row["Estimator"] for row in published(f"smart-{table}") if _setting(row) == setting
    )
    rule = {"boundary": "pocock" if boundary == "Pocock" else "obrien-fleming"}
    scenario = replace(scenario, only=tuple(dict.fromkeys(only))).with_rules(rule).plain()
    return scenario, run_once(scenario, replicates)


def _stopping(replicates: int, table: int, row: Row) -> Ours:
    scenario, trials = _trials(table, _setting(row), replicates)
    return stopping(trials, scenario.estimators.index(row["Estimator"])), replicates


def _estimates(replicates: int, row: Row) -> Ours:
    """Each estimator has the size that gives it 80% power in Table 1."""
    sizes, cell = (
        {"ipw": "1212", "aipw": "872", "iaipw": "869"},
        (int(row["Look"]) - 1, int(row["Regime"]) - 1),
    )
    (scenario, own), (_, ipw) = (
        _trials(1, (sizes[x], "2", "Pocock", ""), replicates) for x in (row["Estimator"], "ipw")
    )
    truth = scenario.truth[f"R{row['Regime']}"]
    return accuracy(
        own.estimate[:, 0, *cell], own.se[:, 0, *cell], ipw.estimate[:, 0, *cell], truth
    ), replicates
