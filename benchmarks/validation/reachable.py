"""With dropout: the forecast of the final information, conditional power, and binding futility."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.validation.runs import judged, run_once, seed_of, target_of
from benchmarks.validation.tables import markdown_table
from interlook.errors import DataError
from interlook.methods.monitoring.conditional_power import ConditionalPower
from interlook.report.numbers import fixed
from interlook.simulation.described import described
from interlook.simulation.papers.plans import SUBJECTS, TWO_ARMS, VISITS, plan_of
from interlook.simulation.scenario import Scenario
from interlook.simulation.trial import Cutter
from interlook.trial.analysis import analyse, impute, prepare
from interlook.trial.protocol import compile_protocol
from interlook.trial.statistic import LookStatistic, statistic_of

REPLICATES, NULL_REPLICATES, ALPHA = 1000, 2000, 0.025
_RULES = {"alpha": ALPHA, "alternative": "greater", "boundary": "spending-obrien-fleming"}
_CALENDAR = {"enrolment": [0, 360], "looks": [270, 360, 500]}
_ARMS = {"arms": {"control": 1, "active": 2}}
_SCHEDULE = VISITS | {"visit": "visit", "schedule": {"1": 30, "2": 60, "3": 120}}
_CONTACT = TWO_ARMS | {"last_contact": "seen"}
_OUTCOME = {"outcome": "y", "outcome_date": "day"}
_LAGGED = {
    "subjects": _CONTACT,
    "analysis": {"method": "lagged", "follow_up": 120, "effect": "mean-difference"}
    | {"baseline": "pre", "estimator": "aipw1", **_OUTCOME},
    "simulation": {"effect": 0.3, "sd": 1, "dropout": 0.35, **_CALENDAR, **_ARMS}
    | {"variables": {"pre": {"correlation": 0.5}}},
}
_MMRM = {
    "subjects": TWO_ARMS,
    "visits": _SCHEDULE,
    "analysis": {"method": "mmrm", "formula": "y ~ arm * C(visit)", "test_at": 3},
    "simulation": {"effect": 0.3, "sd": 1, "within": 0.7, "dropout": 0.3, "missed": 0.15}
    | {"dropout_odds_ratio": 2, **_CALENDAR, **_ARMS},
}
_BINARY_GEE = _MMRM | {
    "analysis": _MMRM["analysis"] | {"method": "gee", "family": "binomial"},
    "imputation": {"method": "none"},
    "simulation": {"effect": 1.8, "within": 0.7, "dropout": 0.35, **_CALENDAR, **_ARMS},
}
_HAZARD_RATIO = {
    "subjects": _CONTACT,
    "analysis": {"method": "survival", "event_date": "died", "effect": "hazard-ratio"},
    "simulation": {"effect": 1.4, "control_median": 150, "dropout_rate": 0.004, **_ARMS}
    | {"enrolment": [0, 360], "looks": [330, 450, 5000]},
}
_RESTRICTED_MEAN = {
    "subjects": _CONTACT,
    "analysis": _HAZARD_RATIO["analysis"] | {"effect": "restricted-mean", "horizon": 120},
    "simulation": _HAZARD_RATIO["simulation"] | {"effect": 11, "dropout_rate": 0.007, **_CALENDAR},
}
_SMART = {
    "subjects": SUBJECTS,
    "analysis": {"method": "smart", "hypothesis": "superiority", "control_value": 0, **_OUTCOME}
    | {"regimes": {"First": ["A", "C"]}}
    | {
        "stages": [
            {"treatment": "first", "probabilities": {"A": 0.5, "B": 0.5}},
            {"treatment": "second", "probabilities": {"C": 0.5, "D": 0.5}, "date": "moved"},
        ]
    },
    "simulation": {"effect": 0.3, "sd": 2, "dropout": 0.35, "stage_times": [60, 120], **_CALENDAR},
}
# Each with its further keys of [trial].
CASES: dict[str, tuple[dict[str, Any], dict[str, float]]] = {
    "`lagged`, `aipw1`": (_LAGGED, {}),
    "… with `max_information`": (_LAGGED, {"max_information": 89.0}),
    "`mmrm`, dropout by the last score": (_MMRM, {}),
    "`gee`, binary": (_BINARY_GEE, {}),
    "`survival`, 240 events planned": (_HAZARD_RATIO, {"max_events": 240}),
    "`survival`, restricted mean": (_RESTRICTED_MEAN, {}),
    "`smart`": (_SMART, {}),
}
_BINDING = (
    "`lagged`, `aipw1`",
    "`mmrm`, dropout by the last score",
    "`survival`, 240 events planned",
)


def scenario(case: str, *, null: bool, **rules: object) -> Scenario:
    tables, information = CASES[case]
    trial = {"id": "scenario", "max_subjects": 300, **information}
    monitoring = _RULES | {"looks": [0.35, 0.5, 1]} | rules
    plan = plan_of("Dropout", 300, trial=trial, monitoring=monitoring, **tables)
    drawn = described(plan, null=null)
    return replace(drawn, only=(drawn.primary,))


def first_and_last(drawn: Scenario, replicates: int) -> Iterator[list[LookStatistic]]:
    """The statistics of the first look and of the final one, in each trial that has both."""
    hypothesis, cut, seed = compile_protocol(drawn.plan).primary, Cutter(drawn.plan), seed_of(drawn)
    for number in range(replicates):
        trial, _ = drawn.trial(seed, number)
        try:
            cohorts = (cut(trial, trial.cutoffs[look]) for look in (0, -1))
            looks = [impute(prepare(hypothesis.spec, cohort)) for cohort in cohorts]
            yield [statistic_of(hypothesis, data, analyse(data, drawn.primary)) for data in looks]
        except DataError:
            continue


def calibration_of(drawn: Scenario, replicates: int) -> dict[str, float]:
    """Means over trials. Conditional power is under the true effect, for one look to come."""
    protocol, (truth,) = compile_protocol(drawn.plan), drawn.truth.values()
    test, rows = protocol.primary.exact_test(None, 1), []
    for first, last in first_and_last(drawn, replicates):
        now, end = (
            protocol.information.fraction(look.effective_size, look.variance)
            for look in (first, last)
        )
        used, powers = [test.next([], now, final=False)], []
        for expected in (first.final_fraction, 1.0):
            ahead = test.stages([*used, test.next(used, expected, final=True)])[1:]
            power = ConditionalPower(first.value, now, ahead, sides=1)
            powers.append(power.under((truth or 0.0) / first.variance**0.5))
        crosses = test.crossed(last.value, test.next(used, end, final=True))
        rows.append([now, first.final_fraction, end, *powers, crosses])
    now, forecast, end, power, as_planned, crosses = np.array(rows).T
    return {
        "In hand": now.mean(),
        "Forecast": forecast.mean(),
        "Reached": end.mean(),
        "SD of the error": (forecast - end).std(),
        "Conditional power": power.mean(),
        "Crosses": crosses.mean(),
        "Power if all came": as_planned.mean(),
    }


def calibration(replicates: int = REPLICATES) -> str:
    rows = []
    for case in CASES:
        with threadpool_limits(1):
            found = calibration_of(scenario(case, null=False), replicates)
        rows.append([case, *(fixed(value, 3) for value in found.values())])
        print(*rows[-1], sep="; ", flush=True)
    return markdown_table(["Scenario", *found], rows)


def binding_futility(replicates: int = NULL_REPLICATES) -> str:
    rows = []
    for case in _BINDING:
        trials = run_once(scenario(case, null=True, futility=0.25, binding=True), replicates)
        rejects, futile = (trials.ended(ending).mean() for ending in ("reject", "futility"))
        rows.append([case, judged(rejects, ALPHA, replicates), fixed(futile, 3)])
        print(*rows[-1], sep="; ", flush=True)
    target = f"The target is {target_of(ALPHA, replicates)}.\n\n"
    return target + markdown_table(["Null scenario", "Rejects", "Stops for futility"], rows)
