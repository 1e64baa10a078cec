"""The level and the bias of `lagged` and `survival`, in trials that are unlike the papers'."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from benchmarks.validation.runs import judged, run_once, target_of
from benchmarks.validation.tables import markdown_table
from interlook.report.numbers import fixed
from interlook.simulation.papers.plans import ARMS, TWO_ARMS, plan_of
from interlook.simulation.scenario import Scenario
from interlook.simulation.trial import SimulatedTrial, labelled

REPLICATES, N, ENROLMENT, LAG = 2000, 300, 300.0, 60.0
LEVELS = tuple("123456")
_CUMULATIVE_SHARES = (0.65, 0.77, 0.88, 0.94, 0.98)


@dataclass(frozen=True)
class NullTrial:
    """No effect. Each participant is randomised alone, with their stratum's `chances` of active.

    The strata are two periods, or that many `sites`. The second period, or every other site, has
    the second chance and outcomes that are `shift` SDs worse. So does the covariate x, by half.
    """

    outcome: str
    chances: tuple[float, float]
    shift: float = 1.0
    sites: int = 0

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        entry = np.sort(rng.uniform(0, ENROLMENT, N))
        stratum = rng.integers(self.sites, size=N) if self.sites else (entry > ENROLMENT / 3) * 1
        is_second, x = stratum % 2, rng.normal(size=N)
        arm = (rng.random(N) < np.take(self.chances, is_second)) * 1
        spread = np.where(arm, 1.2, 0.8) if self.outcome in ("mean", "same day") else 0.8
        severity = 0.6 * x + spread * rng.normal(size=N) + self.shift * (is_second - 0.5)
        columns = {"x": x + self.shift / 2 * is_second, "stratum": stratum * 1.0}
        cutoffs = [0.4 * ENROLMENT + LAG, 0.7 * ENROLMENT + LAG, ENROLMENT + LAG]
        columns |= self._outcomes(rng, severity, entry, arm)
        return SimulatedTrial(entry, columns, cutoffs, ARMS, arm)

    def _outcomes(
        self, rng: np.random.Generator, severity: Any, entry: Any, arm: Any
    ) -> dict[str, Any]:
        if self.outcome in ("event", "time"):
            mean_time = LAG * (6 if self.outcome == "event" else 1.5)
            return {"day": entry - mean_time * np.log(ndtr(severity))}
        if self.outcome == "levels":  # The worst two are deaths, which are known at once.
            level = np.searchsorted(_CUMULATIVE_SHARES, ndtr(severity))
            lag = LAG * np.where(level > 3, rng.random(N), 1)
            return {"y": labelled(LEVELS, level), "day": entry + lag}
        lag = (rng.random(N) < 0.02) * 1.0 if self.outcome == "same day" else LAG
        is_missed = rng.random(N) < np.where(arm, 0.15, 0.05)
        return {"y": severity, "day": np.where(is_missed, np.nan, entry + lag)}


_LAGGED = {"method": "lagged", "follow_up": LAG, "baseline": "x", "estimator": "aipw1"}
_DATED = _LAGGED | {"outcome": "y", "outcome_date": "day"}
_MEAN = _DATED | {"effect": "mean-difference"}
_RISK = _LAGGED | {"event_date": "day", "effect": "risk-ratio"}
_ODDS = _DATED | {"effect": "proportional-odds", "levels": LEVELS}
_LIKELIHOOD = _ODDS | {"ordinal_fit": "likelihood"}
_HAZARD = {"method": "survival", "event_date": "day", "effect": "hazard-ratio", "baseline": "x"}
_RMST = _HAZARD | {"effect": "restricted-mean", "horizon": LAG, "estimator": "unadjusted"}
_PERIODS, _SITES = "Two periods, 1:3 and 3:1", "60 sites, 1:2 or 2:1"
_DRIFT = "2:1; outcomes and case mix drift, with no strata"
# Each row's words, its trials and its [analysis]. The plan has strata if the chances differ.
ROWS: list[tuple[str, NullTrial, dict[str, Any]]] = [
    (_PERIODS, NullTrial("mean", (0.25, 0.75)), _MEAN),
    (_PERIODS, NullTrial("mean", (0.25, 0.75)), _MEAN | {"estimator": "complete"}),
    (_PERIODS, NullTrial("event", (0.25, 0.75)), _RISK),
    (_PERIODS, NullTrial("levels", (0.25, 0.75)), _LIKELIHOOD),
    (_PERIODS, NullTrial("time", (0.25, 0.75)), _HAZARD),
    (_PERIODS, NullTrial("time", (0.25, 0.75)), _RMST),
    ("Two periods, 1:1 and 3:2", NullTrial("mean", (0.5, 0.6)), _MEAN | {"estimator": "ipw"}),
    ("Two periods, 1:1 and 2:1", NullTrial("mean", (0.5, 2 / 3)), _MEAN),
    (_SITES, NullTrial("mean", (1 / 3, 2 / 3), sites=60), _MEAN),
    ("2:1; outcomes on the day of entry", NullTrial("same day", (2 / 3,) * 2, 0.0), _MEAN),
    (_DRIFT, NullTrial("event", (2 / 3,) * 2), _RISK),
    (_DRIFT, NullTrial("levels", (2 / 3,) * 2), _ODDS),
    (_DRIFT, NullTrial("levels", (2 / 3,) * 2), _LIKELIHOOD),
]


def scenario(draw: NullTrial, analysis: dict[str, Any]) -> Scenario:
    subjects = TWO_ARMS | ({"strata": "stratum"} if len(set(draw.chances)) > 1 else {})
    monitoring = {"alpha": 0.025, "alternative": "greater", "looks": [0.4, 0.7, 1.0]}
    monitoring |= {"boundary": "spending-obrien-fleming"}
    events = {"max_events": 230} if analysis["effect"] == "hazard-ratio" else {}
    plan = plan_of(
        "No effect", N, subjects=subjects, analysis=analysis | events, monitoring=monitoring
    )
    tested = plan.analysis.estimators(imputing=False)[1]
    sides = ({"alternative": side} for side in ("greater", "less"))
    return Scenario(plan, draw, {"active": 0.0}, only=(tested,)).with_rules(*sides)


def type_one_error(replicates: int = REPLICATES) -> str:
    rows = []
    for words, draw, analysis in ROWS:
        trials = run_once(planned := scenario(draw, analysis), replicates)
        estimates = trials.estimate[:, 0, :, 0]
        bias = np.nanmean(estimates, axis=0) / np.nanstd(estimates, axis=0)
        rates = (judged(x, 0.025, replicates) for x in trials.ended("reject")[:, 0].mean(axis=0))
        effect = f"`{analysis['effect']}`" + (
            ", by likelihood" if "ordinal_fit" in analysis else ""
        )
        figures = *rates, fixed(bias[np.abs(bias).argmax()]), np.isnan(trials.statistic).sum()
        rows.append([words, effect, f"`{planned.primary}`", *figures])
        print(*rows[-1], sep="; ", flush=True)
    header = [
        "Trial",
        "Effect",
        "Estimator",
        "`greater`",
        "`less`",
        "Bias, in SDs",
        "Refused looks",
    ]
    target = ["Target", "", "", *[target_of(0.025, replicates)] * 2, "Under 0.2", ""]
    return markdown_table(header, [*rows, target])
