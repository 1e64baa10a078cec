"""How often the checks warn of data that are less up to date on one treatment, and in vain."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from benchmarks.validation.tables import markdown_table
from interlook.methods.analysis import Analysis, Options, run_estimators
from interlook.methods.common.timeliness import CODES
from interlook.methods.registry import prepare
from interlook.simulation.papers.plans import ARMS, SUBJECTS, TWO_ARMS, plan_of
from interlook.simulation.trial import Cutter, SimulatedTrial, labelled

REPLICATES, N, ENROLMENT, LAG, CUTOFF = 500, 800, 360.0, 180.0, 330.0
# About O'Brien and Fleming's boundary at this look's information.
CROSSING = 2.5
_MONITORING = {"alpha": 0.05, "looks": [0.6, 1.0], "boundary": "spending-obrien-fleming"}
_LAGGED = {"method": "lagged", "follow_up": LAG, "baseline": "x"}
_SCORED = {"outcome": "y", "outcome_date": "day"}
ANALYSES: dict[str, dict[str, Any]] = {
    "Risk ratio": _LAGGED | {"event_date": "died", "effect": "risk-ratio"},
    "Ordinal": _LAGGED | _SCORED | {"effect": "proportional-odds", "levels": tuple("1234")},
    "SMART": _SCORED
    | {
        "method": "smart",
        "event": "4",
        "control_regime": "AC",
        "stages": [
            {"treatment": "first", "model": "x + first"},
            {"treatment": "second", "date": "day2"},
        ],
        "regimes": {first + second: [first, second] for first in "AB" for second in "CD"},
    },
}


@dataclass(frozen=True)
class NullTrial:
    """No effect. A `risk` of death, at an even pace; the others are scored 1 to 3 at the end.

    In each arm, or on each first treatment, deaths reach the file after the `delays`, give or
    take a half. Contacts come at the `intervals`, and between them only deaths are reported.
    """

    risk: float = 0.3
    delays: tuple[float, float] = (0, 0)
    intervals: tuple[float, float] = (0, 0)

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        entry, x = np.sort(rng.uniform(0, ENROLMENT, N)), rng.normal(size=N)
        arm, severity = rng.integers(2, size=N), 0.5 * x + rng.normal(size=N)
        dies = ndtr(severity / 1.25**0.5) > 1 - self.risk
        day = entry + LAG * np.where(dies, rng.random(N), 1)
        contact = np.maximum(CUTOFF - rng.random(N) * np.take(self.intervals, arm), entry)
        is_filed = day + rng.uniform(0.5, 1.5, N) * np.take(self.delays, arm) <= CUTOFF
        on_file = np.where(np.where(dies, is_filed, day <= contact), day, np.nan)
        day2 = np.where(day > entry + LAG / 3, entry + LAG / 3, np.nan)
        columns = {
            "x": x,
            "day": on_file,
            "died": np.where(dies, on_file, np.nan),
            "y": labelled("1234", np.where(dies, 3, np.searchsorted([-1, -0.3], severity))),
            "first": labelled("AB", arm),
            "day2": np.where(day2 <= np.fmax(contact, on_file), day2, np.nan),
            "second": labelled("CD", rng.integers(2, size=N)),
        }
        return SimulatedTrial(entry, columns, [CUTOFF], ARMS, arm, last_contact=contact)


TRIALS = {
    "Sound": NullTrial(),
    "Sound, with a risk of 5%": NullTrial(0.05),
    "Deaths are 60 days late in one arm": NullTrial(delays=(0, 60)),
    "Deaths are 120 days late in one arm": NullTrial(delays=(0, 120)),
    "Contacts every 90 days in both": NullTrial(intervals=(90, 90)),
    "Contacts every 14 or 90 days": NullTrial(intervals=(14, 90)),
}


def looked_at(draw: NullTrial, analysis: dict[str, Any], rng: np.random.Generator) -> Analysis:
    subjects = SUBJECTS if analysis["method"] == "smart" else TWO_ARMS
    plan = plan_of("No effect", N, subjects=subjects, analysis=analysis, monitoring=_MONITORING)
    data = prepare(Cutter(plan)(draw(rng), CUTOFF), plan.analysis, Options())
    return run_estimators(data, None, data.estimators[:1])


def doubts_of(result: Analysis) -> set[str]:
    checks = result.description.assumptions
    return {check.code for check in checks if check.verdict == "doubtful"} & {*CODES}


def warning_rates(replicates: int = REPLICATES) -> str:
    rows = []
    for number, (words, draw) in enumerate(TRIALS.items()):
        for position, (name, analysis) in enumerate(ANALYSES.items()):
            rng, counts = np.random.default_rng([number, position]), Counter[str]()
            for _ in range(replicates):
                result = looked_at(draw, analysis, rng)
                doubts, crosses = doubts_of(result), abs(result.statistic.value) > CROSSING
                counts.update(doubts)
                counts["warns"] += any(x.code in CODES for x in result.description.findings)
                counts["crosses"] += crosses
                counts["unwarned"] += crosses and not doubts
            keys = (*CODES, "warns", "crosses", "unwarned")
            rows.append([words, name, *(f"{counts[key] / replicates:.3f}" for key in keys)])
            print(*rows[-1], sep="; ", flush=True)
    doubts = ["In doubt: completers", "late events", "contacts"]
    ends = ["Warns in any case", "Crosses", "Crosses without a warning"]
    return markdown_table(["Null trial", "Analysis", *doubts, *ends], rows)
