"""Null trials of `gee` and `mmrm` that are unlike the papers', over three looks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.validation.runs import judged, run_once, target_of
from benchmarks.validation.tables import markdown_table
from interlook.report.numbers import fixed
from interlook.simulation.papers.plans import ARMS, SUBJECTS, TWO_ARMS, VISITS, plan_of
from interlook.simulation.scenario import Scenario
from interlook.simulation.trial import SimulatedTrial, VisitRows, labelled

REPLICATES, ALPHA = 2000, 0.05
_MONITORING = {"alpha": ALPHA, "looks": [0.33, 0.67, 1], "boundary": "spending-pocock"}
_RULES = [{"boundary": f"spending-{name}"} for name in ("obrien-fleming", "pocock")]
_YEARS, _PERIODS = 730.0, 6
_LABELS, _DAYS = ("1", "2", "3"), np.array([30.0, 60, 90])


def _rows_of(owner: np.ndarray, time: np.ndarray, **columns: np.ndarray) -> VisitRows:
    return VisitRows(owner, time, np.zeros_like(owner), columns)


@dataclass(frozen=True)
class Recruiting:
    """Clusters that open in so many `waves`, and recruit 10 to 70 members until the trial ends.

    A third are on active, where clusters differ 1.5 times as much. In a closed `cohort`, the same
    members are instead seen at each of four surveys.
    """

    clusters: int = 36
    waves: int = 1
    cohort: bool = False

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        number = np.arange(self.clusters)
        entry, arm = number * self.waves // self.clusters * 120.0, (number % 3 == 0) * 1
        sizes = rng.integers(10, 71, self.clusters)
        owner = np.repeat(number, sizes // 4 if self.cohort else sizes)
        y = (rng.normal(size=self.clusters) * np.where(arm, 0.3, 0.2))[owner]
        if self.cohort:
            y = np.repeat(y + rng.normal(size=len(y)), 4) + rng.normal(size=4 * len(y))
            owner, time = np.repeat(owner, 4), np.tile([90.0, 200, 450, _YEARS], len(owner))
        else:
            y, time = y + rng.normal(size=len(y)), rng.uniform(entry[owner], _YEARS)
        cutoffs = (240.0, 480.0, _YEARS)
        return SimulatedTrial(entry, {}, cutoffs, ARMS, arm, _rows_of(owner, time, y=y))


@dataclass(frozen=True)
class SteppedWedge:
    """Five sequences over six periods, under a trend; each cluster's own level wanders too.

    A row is one of 3 to 12 members a period, or `by_period` the mean of them.
    """

    clusters: int = 20
    by_period: bool = False

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        periods, shape = np.arange(_PERIODS), (self.clusters, _PERIODS)
        treated = (periods > np.arange(self.clusters)[:, None] % (_PERIODS - 1)) * 1.0
        level = 0.3 * rng.normal(size=(self.clusters, 1)) + 0.2 * periods
        level = level + 0.1 * rng.normal(size=shape).cumsum(axis=1)
        sizes = np.repeat(rng.integers(3, 13, self.clusters), _PERIODS)
        if self.by_period:
            y = level.ravel() + rng.normal(size=len(sizes)) / np.sqrt(sizes)
            time, columns = np.broadcast_to(100.0 * (periods + 1), shape), {"y": y}
            columns["treated"] = treated.ravel()
            rows = VisitRows.of(time, np.ones(shape, bool), columns, tuple(map(str, periods)))
        else:
            cell = np.repeat(np.arange(len(sizes)), sizes)
            owner, period = np.divmod(cell, _PERIODS)
            y, time = level.ravel()[cell] + rng.normal(size=len(cell)), 100.0 * (period + 1)
            time -= rng.uniform(0, 100, len(cell))
            rows = _rows_of(owner, time, y=y, period=period * 1.0, treated=treated.ravel()[cell])
        return SimulatedTrial(np.zeros(self.clusters), {}, (300.0, 400.0, 600.0), visits=rows)


@dataclass(frozen=True)
class ChangingRatio:
    """The active arm's `shares` of two periods, in blocks within each of so many `sites`.

    Those of the second period gain an SD more by the last of three visits. A tenth leave before
    each visit on active, and a twentieth on control. A `binary` outcome is the score above 0.5.
    """

    shares: tuple[float, float] = (0.25, 0.75)
    sites: int = 1
    binary: bool = False
    n: int = 240

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        entry, site = np.sort(rng.uniform(0, 360, self.n)), rng.integers(self.sites, size=self.n)
        period, arm = (entry > 150) * 1, np.zeros(self.n, np.intp)
        for stratum in range(2 * self.sites):
            members = np.flatnonzero(2 * site + period == stratum)
            owed = self.shares[stratum % 2] * np.arange(len(members) + 1) + rng.random()
            arm[members] = np.diff(np.floor(owed))
        y = 0.7 * (rng.normal(size=(self.n, 1)) + rng.normal(size=(self.n, 3)))
        y += np.outer(period, [0.2, 0.6, 1.0])
        seen = (rng.random(y.shape) < np.where(arm, 0.1, 0.05)[:, None]).cumsum(axis=1) == 0
        outcome = {"y": (y > 0.5).ravel() * 1.0 if self.binary else y.ravel()}
        visits = VisitRows.of(entry[:, None] + _DAYS, seen, outcome, _LABELS)
        columns = {
            "period": labelled(["early", "late"], period),
            "site": labelled([f"S{k}" for k in range(self.sites)], site),
        }
        return SimulatedTrial(entry, columns, (260.0, 350.0, 450.0), ARMS, arm, visits)


def _scenario(draw: Any, size: int, tested: str, **tables: Any) -> Scenario:
    plan = plan_of("Unlike the papers", size, monitoring=_MONITORING, **tables)
    return Scenario(plan, draw, {tested: 0.0}, only=(plan.analysis.method,)).with_rules(*_RULES)


def recruiting(draw: Recruiting, **keys: Any) -> Scenario:
    analysis = {"method": "gee", "formula": "y ~ arm", "test": "arm"} | keys
    tables = {"subjects": TWO_ARMS, "visits": VISITS, "analysis": analysis}
    return _scenario(draw, draw.clusters, "arm[T.active]", **tables)


def stepped_wedge(draw: SteppedWedge, **keys: Any) -> Scenario:
    analysis = {"method": "gee", "formula": "y ~ treated + C(period)", "test": "treated"} | keys
    tables: dict[str, Any] = {"subjects": SUBJECTS, "visits": VISITS, "analysis": analysis}
    if draw.by_period:
        schedule = {str(period): 100 * (period + 1) for period in range(_PERIODS)}
        tables["visits"] = VISITS | {"visit": "period", "schedule": schedule}
        tables["imputation"] = {"method": "none"}
    return _scenario(draw, draw.clusters, "treated", **tables)


def changing_ratio(draw: ChangingRatio, method: str, imputations: int = 0, **keys: Any) -> Scenario:
    test = {} if "test" in keys else {"test_at": 3}
    analysis = {"method": method, "formula": "y ~ arm * C(visit)"} | test | keys
    schedule = dict(zip(_LABELS, _DAYS.tolist(), strict=True))
    tables = {
        "subjects": TWO_ARMS | {"strata": ["period", "site"] if draw.sites > 1 else ["period"]},
        "visits": VISITS | {"visit": "visit", "schedule": schedule},
        "analysis": analysis | ({"family": "binomial"} if draw.binary else {}),
    }
    if method == "gee":
        tables["imputation"] = {"count": imputations} if imputations else {"method": "none"}
    return _scenario(draw, draw.n, "active" if test else "arm[T.active]:visit", **tables)


def scenarios() -> Iterator[tuple[str, Scenario]]:
    yield "36 clusters recruit from the start", recruiting(Recruiting(), cluster_size=40)
    yield "… counted by `max_information`", recruiting(Recruiting(), max_information=78.0)
    yield "… opening in three waves", recruiting(Recruiting(waves=3), cluster_size=40)
    yield "… as closed cohorts", recruiting(Recruiting(cohort=True), cluster_size=40)
    yield "Stepped wedge of 20, one row a member", stepped_wedge(SteppedWedge(), cluster_size=45)
    yield "… one row a period, with a schedule", stepped_wedge(SteppedWedge(by_period=True))
    slope = {"formula": "y ~ arm * visit", "test": "arm:visit"}
    main_effect = {"formula": "y ~ arm * C(visit) + period"}
    yield "From 1:3 to 3:1, `mmrm`", changing_ratio(ChangingRatio(), "mmrm")
    yield "… the period as a main effect", changing_ratio(ChangingRatio(), "mmrm", **main_effect)
    yield "… `gee`, testing a slope", changing_ratio(ChangingRatio(), "gee", **slope)
    yield "… `gee`, 10 imputations", changing_ratio(ChangingRatio(), "gee", 10)
    yield "… binary `gee`, 12 sites", changing_ratio(ChangingRatio(sites=12, binary=True), "gee")
    yield "From 1:1 to 3:2, `gee`", changing_ratio(ChangingRatio((0.5, 0.6)), "gee")


def row_of(name: str, scenario: Scenario, replicates: int) -> list[object]:
    trials = run_once(scenario, replicates)
    rates = [judged(x, ALPHA, replicates) for x in trials.ended("reject")[:, 0].mean(axis=0)]
    last, first = trials.estimate[:, 0, -1, 0], np.nanmean(trials.fraction[:, 0, 0])
    bias = fixed(np.nanmean(last) / np.nanstd(last))
    return [name, f"{first:.0%}", *rates, bias, trials.refusals.total()]


def type_one_error(replicates: int = REPLICATES) -> str:
    rows = [row_of(name, scenario, replicates) for name, scenario in scenarios()]
    header = ["Null scenario", "Information at look 1", "O'Brien–Fleming", "Pocock", "Bias, in SDs"]
    target = f"The target is {target_of(ALPHA, replicates)}.\n\n"
    return target + markdown_table([*header, "Refused looks"], rows)
