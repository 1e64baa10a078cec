"""The power of the size that `design` gives for a binary or count `gee`."""

from dataclasses import replace
from typing import Any

from benchmarks.validation.runs import run_once
from benchmarks.validation.tables import markdown_table
from interlook.report.numbers import fixed
from interlook.schemas.plan.plan_file import Plan
from interlook.simulation.described import described
from interlook.simulation.papers.plans import TWO_ARMS, VISITS, plan_of
from interlook.trial.design import design

REPLICATES = 1000
_VISITS = VISITS | {"visit": "visit", "schedule": {"1": 30, "2": 60, "3": 90, "4": 120}}
_AT_THE_LAST = {"formula": "y ~ arm * C(visit)", "test_at": 4}
_THROUGHOUT = {"formula": "y ~ arm + C(visit)", "test": "arm"}
_RISK = {"control_risk": 0.4, "correlation": 0.4, "dropout": 0.25}
_RATE = {"control_rate": 1.5, "correlation": 0.4, "dropout": 0.25}
# Each with its keys of [analysis] and of [design].
CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "Odds ratio at the last visit": (
        _AT_THE_LAST | {"family": "binomial"},
        _RISK | {"effect": 0.5},
    ),
    "Risk ratio at the last visit, 2:1": (
        _AT_THE_LAST | {"family": "binomial", "link": "log"},
        _RISK | {"effect": 0.6, "allocation": 2},
    ),
    "Risk difference over all visits": (
        _THROUGHOUT | {"family": "binomial", "link": "identity"},
        _RISK | {"effect": -0.15},
    ),
    "Rate ratio at the last visit": (_AT_THE_LAST | {"family": "poisson"}, _RATE | {"effect": 0.7}),
    "Rate ratio over all visits, dispersion 3": (
        _THROUGHOUT | {"family": "poisson"},
        _RATE | {"effect": 0.65, "dispersion": 3},
    ),
    "Odds ratio, clusters of 12": (
        {"formula": "y ~ arm", "test": "arm", "family": "binomial", "cluster_size": 12},
        {"control_risk": 0.3, "correlation": 0.08, "effect": 0.55},
    ),
}


def planned(case: str, participants: int = 100) -> Plan:
    analysis, assumptions = CASES[case]
    members = analysis.get("cluster_size")
    return plan_of(
        case,
        participants,
        subjects=TWO_ARMS,
        visits=VISITS if members else _VISITS,
        analysis={"method": "gee", **analysis},
        imputation={"method": "none"},
        monitoring={"alpha": 0.025, "alternative": "less", "looks": [1], "boundary": "pocock"},
        design=assumptions,
        simulation={"enrolment": [0, 360], "looks": [500]}
        | ({"cluster_size": members} if members else {}),
    )


def power(replicates: int = REPLICATES) -> str:
    rows = []
    for case in CASES:
        size = design(planned(case), None, None).max_subjects
        assert size
        drawn = described(planned(case, size), null=False)
        trials = run_once(replace(drawn, only=(drawn.primary,)), replicates)
        rows.append([case, size, fixed(trials.ended("reject").mean(), 3)])
        print(*rows[-1], sep="; ", flush=True)
    return markdown_table(["Designed for a power of 0.8", "Size", "Rejects"], rows)
