"""The type I error under re-estimation of the size, and under nominal levels."""

from collections.abc import Mapping
from dataclasses import replace
from math import ceil, inf, sqrt
from typing import Any

from scipy.stats import multivariate_normal, norm

from benchmarks.validation.runs import judged, run_once
from benchmarks.validation.tables import markdown_table
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.stored.record import StageRecord
from interlook.schemas.stored.results import ReestimatedSize
from interlook.simulation.described import described
from interlook.simulation.resizing import Resizing
from interlook.simulation.scenario import Scenario

REPLICATES, ALPHA = 10_000, 0.025
# Times to an event are quick to simulate, so their rows have so many times the trials.
_MORE = 10
_ARMS = {"arms": {"control": 1, "active": 2}}
_SUBJECTS = {"file": "subjects.csv", "id": "id", "entry": "entry", "last_contact": "contact"}


def plan_of(size: Mapping[str, int], analysis: dict, simulation: dict, **tables: Any) -> dict:
    """At 2:1, with one interim look at half of the planned size, which may be tripled."""
    rules = {"alpha": ALPHA, "alternative": "less", "boundary": "spending-obrien-fleming"}
    most = 3 * size.get("max_events", size["max_subjects"])
    return {
        "format": 1,
        "trial": {"id": "RESIZED", **size},
        "subjects": _SUBJECTS | {"arm": "arm", "control": "control"},
        "analysis": analysis | {"better": "lower"},
        "monitoring": rules | {"looks": [0.5, 1], "combination": "inverse-normal"},
        "reestimation": {"look": 1, "power": 0.9, "promising": [0.1, 0.9], "max_size": most},
        "simulation": _ARMS | simulation,
    } | tables


def survival() -> dict:
    analysis = {"method": "survival", "event_date": "death", "effect": "hazard-ratio"}
    keys = {"enrolment": [0, 24], "effect": 0.7, "control_median": 12, "dropout_rate": 0.005}
    return plan_of({"max_subjects": 500, "max_events": 120}, analysis, keys)


def lagged() -> dict:
    """The estimator takes what a visit half-way through follow-up tells of the outcome."""
    analysis = {"method": "lagged", "effect": "mean-difference", "follow_up": 6}
    analysis |= {"outcome": "score", "outcome_date": "day", "time_varying": "early"}
    keys = {"enrolment": [0, 20], "looks": [15, 26], "effect": -0.4, "sd": 1, "visit_times": [3]}
    keys["variables"] = {"early": {"each_visit": True, "correlation": 0.9}}
    visits = {"file": "visits.csv", "id": "id", "date": "seen"}
    return plan_of({"max_subjects": 150}, analysis, keys, visits=visits)


def mmrm() -> dict:
    analysis = {"method": "mmrm", "formula": "score ~ arm * visit", "test_at": "late"}
    keys = {"enrolment": [0, 20], "looks": [15, 26], "effect": -0.4, "sd": 1, "within": 0.7}
    visits = {"file": "visits.csv", "id": "id", "date": "seen", "visit": "visit"}
    visits["schedule"] = {"early": 3, "late": 6}
    return plan_of({"max_subjects": 150}, analysis, keys | {"dropout": 0.1}, visits=visits)


class Inflating(Resizing):
    """The size at which an ordinary final test is likeliest to err, given the tested Z.

    That is Proschan and Hunsberger's worst case (Biometrics 1995), within the plan's sizes.
    """

    def chosen(self, asked: ReestimatedSize, stage: StageRecord) -> int:
        benefit, had = -stage.tested_z, stage.fraction * asked.planned
        worst = had * (norm.isf(ALPHA) / benefit) ** 2 if benefit > 0 else inf
        return ceil(min(max(worst, asked.planned), self.most))


def under_the_null(plan: Mapping, *, inflating: bool = False) -> Scenario:
    scenario = described(Plan.model_validate(plan), null=True)
    if not (inflating and (own := scenario.resizing)):
        return scenario
    course = own.periods, own.entered, own.cutoffs, own.has_dates
    return replace(scenario, resizing=Inflating(own.planned, own.most, *course))


def reestimation(replicates: int = 0) -> str:
    rows = []
    for plan, times in ((survival(), _MORE), (lagged(), 1), (mmrm(), 1)):
        count = replicates or times * REPLICATES
        for chooser, inflating in (("The plan's rule", False), ("To inflate", True)):
            scenario = under_the_null(plan, inflating=inflating)
            trials, primary = run_once(scenario, count), scenario.protocols[0].primary
            rejects, went_on = trials.ended("reject")[:, 0, 0], trials.zone >= 0
            crosses = -trials.statistic[:, 0, -1] >= primary.planned_final_boundary
            rows.append(
                [
                    f"`{plan['analysis']['method']}`",
                    chooser,
                    f"{count:,}",
                    f"{(trials.size > scenario.protocols[0].information.size).mean():.2f}",
                    judged(rejects.mean(), ALPHA, count),
                    f"{(crosses & went_on | rejects & ~went_on).mean():.4f}",
                ]
            )
            print(*rows[-1], sep="; ", flush=True)
    header = ["Method", "Size chosen by", "Trials", "Raised", "Type I error", "With the ordinary Z"]
    return markdown_table(header, rows)


def true_total(levels: list[float], looks: list[float], sides: int) -> float:
    """The chance of crossing any of them, by scipy's multivariate normal law."""
    correlation = [[sqrt(min(s, t) / max(s, t)) for t in looks] for s in looks]
    upper = norm.isf([level / sides for level in levels])
    lower = -upper if sides == 2 else [-inf] * len(looks)
    law = multivariate_normal(cov=correlation, seed=0, abseps=1e-7, releps=1e-7)
    return 1 - float(law.cdf(upper, lower_limit=lower))


def nominal_levels(replicates: int = 0) -> str:
    cases = [
        ([0.001, 0.015, 0.047], [0.25, 0.5, 1], "two-sided"),
        ([0.001, 0.001, 0.001, 0.025], [0.25, 0.5, 0.75, 1], "less"),
    ]
    rows = []
    count = replicates or _MORE * REPLICATES
    for levels, looks, alternative in cases:
        sides, plan = 1 + (alternative == "two-sided"), survival()
        del plan["reestimation"]
        plan["trial"]["max_events"] = 240
        plan["monitoring"] = {"alpha": sides * ALPHA, "alternative": alternative, "looks": looks}
        plan["monitoring"] |= {"boundary": "nominal", "levels": levels}
        rate = run_once(under_the_null(plan), count).ended("reject")[:, 0, 0].mean()
        total, written = true_total(levels, looks, sides), ", ".join(map(str, levels))
        fractions = ", ".join(f"{look:.0%}" for look in looks)
        rows.append(
            [written, sides, fractions, f"{count:,}", f"{total:.4f}", judged(rate, total, count)]
        )
        print(*rows[-1], sep="; ", flush=True)
    return markdown_table(
        ["Levels", "Sides", "Looks", "Trials", "True total", "Type I error"], rows
    )
