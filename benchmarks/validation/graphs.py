"""The family-wise error of graphs of alpha in whole simulated trials, and one power."""

from collections.abc import Collection, Iterator, Mapping
from itertools import combinations
from math import log, sqrt
from typing import Any

from scipy.stats import multivariate_normal, norm

from benchmarks.validation.runs import run_once
from benchmarks.validation.tables import markdown_table
from interlook.schemas.plan.plan_file import Plan
from interlook.simulation.described import described
from interlook.simulation.figures import mean
from interlook.simulation.scenario import Scenario

REPLICATES, ALPHA = 10_000, 0.025


def time_to(name: str, event: str, events: int, effect: float, median: float, **keys: Any) -> dict:
    outcome = {"name": name, "method": "survival", "event_date": event, "effect": "hazard-ratio"}
    design = {"effect": effect, "control_median": median, "dropout_rate": 0.005}
    return outcome | {"better": "lower", "max_events": events, "design": design} | keys


def plan_of(outcomes: list[dict], graph: Mapping, size: int, **simulation: Any) -> dict:
    subjects = {"file": "subjects.csv", "id": "id", "entry": "entry", "last_contact": "contact"}
    rules = {"alpha": ALPHA, "alternative": "less", "boundary": "spending-obrien-fleming"}
    return {
        "format": 1,
        "trial": {"id": "GRAPH", "max_subjects": size},
        "subjects": subjects | {"arm": "arm", "control": "control"},
        "analysis": outcomes,
        "monitoring": rules | {"looks": [0.5, 0.75, 1]},
        "graph": graph,
        "simulation": {"enrolment": [0, 14]} | simulation,
    }


def three_nodes(**simulation: Any) -> dict:
    """At 2:1. The looks come by the calendar, and each final analysis by its number."""
    positive = {"population": "marker == 'positive'", "final_look": 3}
    outcomes = [
        time_to("PFS", "pfs", 330, 0.6, 5, monitoring={"looks": [0.75, 1]}, final_look=2),
        time_to("OS", "death", 300, 0.65, 13, final_look=3),
        time_to("OS+", "death", 100, 0.55, 13, **positive),
    ]
    names = [outcome["name"] for outcome in outcomes]
    graph = {
        "alpha": dict(zip(names, (0.005, 0.012, 0.008), strict=True)),
        "transitions": {j: {k: 0.5 for k in names if k != j} for j in names},
    }
    keys = {
        "arms": {"control": 1, "active": 2},
        "looks": [15, 23, 32],
        "no_later_than": {"PFS": "OS"},
        "variables": {"marker": {"shares": {"positive": 0.35, "negative": 0.65}}},
    }
    return plan_of(outcomes, graph, 450, **keys | simulation)


def scenario_of(plan: Mapping, nulls: Collection[str] = ()) -> Scenario:
    return described(Plan.model_validate(plan), null=False, nulls=nulls)


def family_wise_error(replicates: int = REPLICATES) -> str:
    plan, limit = three_nodes(), ALPHA + 2 * sqrt(ALPHA * (1 - ALPHA) / replicates)
    names, rows = [outcome["name"] for outcome in plan["analysis"]], []
    for nulls in _subsets(names):
        trials = run_once(scenario_of(plan, nulls), replicates)
        error, rejected = trials.errs.mean(), (trials.rejected_at >= 0).mean(axis=0)
        judged = f"**{error:.4f}**" if error > limit else f"{error:.4f}"
        rows.append([", ".join(nulls), *(f"{share:.4f}" for share in rejected), judged])
        print(*rows[-1], sep="; ", flush=True)
    header = ["True nulls", *(f"{name} rejected" for name in names), "Family-wise error"]
    return markdown_table(header, rows)


def _subsets(names: list[str]) -> Iterator[tuple[str, ...]]:
    for size in range(len(names), 0, -1):
        yield from combinations(names, size)


def two_means(correlation: float, size: int = 300) -> dict:
    """Holm's procedure at one look, for differences of 0.3 and 0.25 SDs."""
    keys = {"method": "lagged", "effect": "mean-difference", "follow_up": 1, "estimator": "ipw"}
    outcomes = [
        keys
        | {"name": name, "outcome": name, "outcome_date": f"{name}_day", "better": "lower"}
        | {"design": {"effect": effect, "sd": 1}}
        for name, effect in (("first", -0.3), ("second", -0.25))
    ]
    plan = plan_of(
        outcomes, {"procedure": "holm"}, size, looks=[20], outcome_correlation=correlation
    )
    return plan | {"monitoring": plan["monitoring"] | {"looks": [1]}}


def holms_power(own: float, other: float, correlation: float) -> float:
    """The chance that its Z passes half of alpha; or all of it, while the other's passes half."""
    half, whole = norm.isf(ALPHA / 2), norm.isf(ALPHA)
    law = multivariate_normal(cov=[[1, correlation], [correlation, 1]])
    between = law.cdf([own - whole, other - half]) - law.cdf([own - half, other - half])
    return float(norm.cdf(own - half) + between)


def power(replicates: int = REPLICATES) -> str:
    """Two independent times to an event have Schoenfeld's drift, and two means that of a Z test."""
    once = {"monitoring": {"looks": [1]}, "final_look": 1}
    events = [time_to(name, name, 400, 0.75, 10, **once) for name in ("first", "second")]
    survival = plan_of(events, {"procedure": "holm"}, 2000, outcome_correlation=0)
    by_events, by_means = -log(0.75) * sqrt(400) / 2, sqrt(300) / 2
    cases = {
        "Two means, correlated 0.6": (two_means(0.6), 0.3 * by_means, 0.25 * by_means, 0.6),
        "Two independent hazard ratios": (survival, by_events, by_events, 0.0),
    }
    rows = []
    for case, (plan, first, second, correlation) in cases.items():
        found = mean(run_once(scenario_of(plan), replicates).rejected_at[:, 0] >= 0)
        exact = holms_power(first, second, correlation)
        rows.append([case, f"{exact:.4f}", f"{found.value:.4f} ({found.error:.4f})"])
        print(*rows[-1], sep="; ", flush=True)
    return markdown_table(["Holm's procedure for", "Closed form", "Simulated (SE)"], rows)
