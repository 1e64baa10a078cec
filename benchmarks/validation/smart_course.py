"""SMARTs unlike the paper's: stages at any time, deaths, dropout and changing allocation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit

from benchmarks.validation.runs import judged, run_once, target_of
from benchmarks.validation.tables import markdown_table
from interlook.simulation.described import described
from interlook.simulation.papers.plans import SUBJECTS, plan_of
from interlook.simulation.scenario import Scenario
from interlook.simulation.trial import SimulatedTrial, labelled

ALPHA, REPLICATES = 0.025, 2000
REGIMES = {a + b: [a, {"yes": a, "no": b}] for a in "AB" for b in "CD"}
EARLY_SWITCH = {"stage_times": [{"yes": [161, 175], "no": [14, 42]}, [189, 203]]}
BY_RESPONSE = {"stage_dropout": [0.05, {"yes": 0.04, "no": 0.25}]}
BINARY = {"event": "yes", "control_value": 0.3}


def null_smart(
    n: int = 600,
    *,
    analysis: dict[str, Any] | None = None,
    second: dict[str, Any] | None = None,
    subjects: dict[str, Any] | None = None,
    **simulation: Any,
) -> Scenario:
    """Entry over 600 days, and looks at days 330, 560 and 810. No model knows the response."""
    first = {"treatment": "first", "model": "x + first"}
    stage = {"treatment": "second", "date": "day2", "response": "response", "model": "second"}
    keys = {"method": "smart", "outcome": "y", "outcome_date": "known", "control_value": 50}
    keys |= {"stages": [first, stage | (second or {})], "regimes": REGIMES} | (analysis or {})
    is_binary = "event" in keys
    variables = {"x": {"correlation": 0.4}, "response": {"shares": {"yes": 2, "no": 3}}}
    variables["response"]["correlation"] = 0.0 if is_binary else -0.6
    drawn = {"enrolment": [0, 600], "looks": [330, 560, 810], "stage_times": [84, 196]}
    drawn |= {"variables": variables} | ({} if is_binary else {"sd": 10, "effect": [50] * 4})
    monitoring = {"alpha": ALPHA, "alternative": "greater", "looks": [0.25, 0.6, 1.0]}
    plan = plan_of(
        "A null SMART",
        n,
        subjects=SUBJECTS | (subjects or {}),
        analysis=keys,
        monitoring=monitoring | {"boundary": "spending-obrien-fleming"},
        simulation=drawn | simulation,
    )
    return described(plan, null=True)


@dataclass(frozen=True)
class SickerLeave:
    """In the second stage, the odds of dropping out double with each SD of x below its mean."""

    draw: Any

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        trial = self.draw(rng)
        lost = rng.random(len(trial.entry)) < expit(-1.4 - np.log(2) * trial.columns["x"])
        known = np.where(lost, np.nan, trial.columns["known"])
        return replace(trial, columns={**trial.columns, "known": known})


@dataclass(frozen=True)
class RatioChanges:
    """The first treatments go from 1:3 to 3:1 on day 100, and the outcomes rise by half an SD."""

    draw: Any

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        trial = self.draw(rng)
        is_later, columns = trial.entry > 100, dict(trial.columns)
        first = labelled("AB", rng.random(len(is_later)) < np.where(is_later, 0.75, 0.25))
        columns["second"] = np.where(columns["response"] == "yes", first, columns["second"])
        columns |= {"first": first, "y": columns["y"] + 5 * is_later}
        return replace(trial, columns=columns | {"period": labelled("12", is_later)})


def scenarios() -> dict[str, Scenario]:
    dated, remission = {"last_contact": "last_seen"}, {"known_early": ["yes"]}
    against_a_regime = {"control_value": None, "control_regime": "AC"}
    modelled = null_smart(second={"dropout_model": "x"})
    by_period = null_smart(analysis=against_a_regime)
    strata = by_period.plan.subjects.model_copy(update={"strata": ("period",)})
    return {
        "Non-responders switch early": null_smart(**EARLY_SWITCH),
        "The same, with 300 participants": null_smart(300, **EARLY_SWITCH),
        "Events are known before their absence": null_smart(
            analysis=BINARY, stage_times=[28, 196], **remission
        ),
        "Deaths (30%) can come before stage 2": null_smart(
            analysis=BINARY | {"control_value": 0.7}, known_early=["no"]
        ),
        "25% of non-responders and 4% of responders drop out": null_smart(
            subjects=dated, **BY_RESPONSE
        ),
        "The same, with no dates of leaving": null_smart(**BY_RESPONSE),
        "Early switches and that dropout": null_smart(
            subjects=dated, **EARLY_SWITCH, **BY_RESPONSE
        ),
        "The same, against a regime": null_smart(
            analysis=against_a_regime, subjects=dated, **EARLY_SWITCH, **BY_RESPONSE
        ),
        "Early events, and 20% drop out": null_smart(
            analysis=BINARY, subjects=dated, dropout=0.2, **remission
        ),
        "Dropout by a covariate, with `dropout_model`": replace(
            modelled, draw=SickerLeave(modelled.draw)
        ),
        "Allocation changes by period, which is a stratum": replace(
            by_period,
            plan=by_period.plan.model_copy(update={"subjects": strata}),
            draw=RatioChanges(by_period.draw),
        ),
    }


def type_one_error(replicates: int = REPLICATES) -> str:
    """The bias is the largest over regimes and looks."""
    rows = []
    for name, scenario in scenarios().items():
        trials = run_once(replace(scenario, only=("iaipw",)), replicates)
        errors = trials.estimate[:, 0] - np.array(list(scenario.truth.values()))
        bias = np.abs(np.nanmean(errors, axis=0) / np.nanstd(errors, axis=0)).max()
        rate = judged(trials.ended("reject")[:, 0, 0].mean(), ALPHA, replicates)
        rows.append([name, rate, f"{bias:.2f}", str(np.isnan(trials.statistic).sum())])
        print(*rows[-1], sep="; ", flush=True)
    rows.append(["Target", target_of(ALPHA, replicates), "0.20", ""])
    return markdown_table(["Null SMART", "Rejects", "Bias, in SDs", "Refused looks"], rows)
