"""The survival method's type I error and power, and the level under stratified blocks."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.validation.runs import judged, run_once, target_of
from benchmarks.validation.tables import markdown_table
from interlook.schemas.plan.plan_file import Plan
from interlook.simulation.described import described
from interlook.simulation.figures import mean
from interlook.simulation.scenario import Scenario

REPLICATES, ALPHA = 10_000, 0.025
_RULES = [
    {"boundary": f"spending-{name}", "alternative": side}
    for name in ("obrien-fleming", "pocock")
    for side in ("less", "greater")
]
_HEADER = ["O'Brien–Fleming: lower", "higher", "Pocock: lower", "higher"]
_TWO_TO_ONE = {"control": 1, "active": 2}


def trial(n, analysis, *, events=None, looks=None, terms=2, r2=0.4, strata=0, null=True, **keys):
    """Entry over 24 months. Up to three of the `terms` together explain `r2` of the outcome."""
    strong = min(terms, 3)
    variables = {f"x{k}": {"correlation": _each(r2, strong) * (k < strong)} for k in range(terms)}
    if keys.pop("skewed", False):
        variables["x0"] |= {"distribution": "lognormal", "mean": 1, "sd": 22.7}
    subjects = {"file": "s.csv", "id": "id", "entry": "entry", "last_contact": "seen", "arm": "arm"}
    if terms:
        analysis = analysis | {"baseline": " + ".join(variables)}
    if strata:
        shares = dict.fromkeys((f"s{k}" for k in range(strata)), 1)
        variables["site"], subjects["strata"] = {"shares": shares, "correlation": 0.6}, ["site"]
    fractions = [20 / events, (20 + events) / 2 / events, 1] if events else [0.4, 0.7, 1]
    plan = {
        "format": 1,
        "trial": {"id": "T", "max_subjects": n, "max_events": events, "enrolment": [0, 24]},
        "subjects": subjects | {"control": "control"},
        "analysis": analysis,
        "monitoring": {"alpha": ALPHA, "looks": fractions, **_RULES[0]},
        "simulation": {"variables": variables, **({"looks": looks} if looks else {}), **keys},
    }
    return described(Plan.model_validate(plan), null=null)


def _each(r2: float, count: int) -> float:
    """The correlation of each of so many terms, independent given the outcome, that gives r2."""
    odds = r2 / (1 - r2) / max(count, 1)
    return (odds / (1 + odds)) ** 0.5


def hazard_ratio(n, events, analysis=None, **keys) -> Scenario:
    own = {"method": "survival", "event_date": "event", "effect": "hazard-ratio"} | (analysis or {})
    keys = keys if "control_hazards" in keys else {"control_median": 12} | keys
    return trial(n, own, events=events, **keys)


def restricted_mean(n, median, **keys) -> Scenario:
    own = {"method": "survival", "event_date": "event", "effect": "restricted-mean", "horizon": 12}
    return trial(n, own, looks=[16, 24, 36], control_median=median, **keys)


def _nulls() -> Iterator[tuple[str, Scenario]]:
    uneven = {"arms": _TWO_TO_ONE}
    yield "60 events of 100", hazard_ratio(100, 60)
    yield "60 of 100, 2:1", hazard_ratio(100, 60, **uneven)
    yield "60 of 600, 2:1", hazard_ratio(600, 60, control_median=120, **uneven)
    yield "400 of 520", hazard_ratio(520, 400)
    yield "400 of 520, 2:1, terms that explain 80%", hazard_ratio(520, 400, r2=0.8, **uneven)
    for lost, rates in (("active", [0.002, 0.04]), ("control", [0.04, 0.002])):
        name = f"100 of 240, 2:1, 40% lost on {lost}"
        yield name, hazard_ratio(240, 100, dropout_rate=rates, **uneven)
    yield "120 of 200 in 40 strata, 2:1", hazard_ratio(200, 120, strata=40, **uneven)
    yield "60 of 120, 2:1, ten terms", hazard_ratio(120, 60, terms=10, **uneven)
    everything = {"terms": 10, "strata": 20, "dropout_rate": [0.03, 0.002]} | uneven
    yield "200 of 400, 2:1, all of those", hazard_ratio(400, 200, **everything)
    yield (
        "100 of 140, with a log-normal term whose log has an SD of 2.5",
        hazard_ratio(140, 100, skewed=True),
    )
    yield "200 of 400 at a margin of 1.4", hazard_ratio(400, 200, {"margin": 1.4})
    three = {"arms": {"control": 1, "low": 1, "high": 1}}
    yield "150 of 300 in three arms", hazard_ratio(300, 150, **three)
    yield "Restricted mean, 400", restricted_mean(400, 12)
    yield "Restricted mean, 120, 2:1", restricted_mean(120, 12, **uneven)
    yield "Restricted mean, 400, 2:1, 60 events", restricted_mean(400, 50, **uneven)
    yield "Restricted mean, 300, 2:1, all of those", restricted_mean(300, 12, **everything)


def _blocked() -> Iterator[tuple[str, Scenario]]:
    lagged = {"method": "lagged", "follow_up": 6, "outcome": "y", "outcome_date": "day"}
    effects = ("mean-difference", {"sd": 1}), ("risk-difference", {"control_risk": 0.3})
    for effect, keys in effects:
        for strata in (4, 20):
            analysis, more = lagged | {"effect": effect}, {"terms": 0, "strata": strata, **keys}
            scenario = trial(300, analysis, looks=[14, 22, 30], arms=_TWO_TO_ONE, **more)
            yield f"`{effect}`, {strata} strata", replace(scenario, only=("ipw", "aipw1"))


def _levels(cells: Iterator[tuple[str, Scenario]], replicates: int) -> str:
    rows = []
    for name, scenario in cells:
        # With several arms the statistic is the largest on the plan's own side.
        rules = _RULES[:: 2 if len(scenario.truth) > 1 else 1]
        trials = run_once(scenario.with_rules(*rules), replicates)
        for e, estimator in enumerate(scenario.estimators):
            rates = iter(trials.ended("reject")[:, e].mean(axis=0))
            shown = [judged(next(rates), ALPHA, replicates) if x in rules else "" for x in _RULES]
            rows.append([name * (not e), f"`{estimator}`", *shown])
            print(name, *rows[-1][1:], trials.refusals.total(), sep="; ", flush=True)
    target = f"The target is {target_of(ALPHA, replicates)}.\n\n"
    return target + markdown_table(["Null scenario", "Estimator", *_HEADER], rows)


def type_one_error(replicates: int = REPLICATES) -> str:
    return _levels(_nulls(), replicates)


def stratified_blocks(replicates: int = REPLICATES) -> str:
    return _levels(_blocked(), replicates)


def power(replicates: int = REPLICATES) -> str:
    rows = []
    for terms, r2 in ((2, 0.0), (10, 0.0), (2, 0.2), (2, 0.4), (10, 0.4), (2, 0.6)):
        scenario = hazard_ratio(400, 200, terms=terms, r2=r2, null=False, effect=0.7)
        plain, adjusted = run_once(scenario, replicates).ended("reject")[..., 0].T * 1.0
        gain = mean(adjusted - plain)
        shares = f"{plain.mean():.3f}", f"{adjusted.mean():.3f}"
        rows.append([terms, f"{r2:.0%}", *shares, f"{gain.value:.3f} ({gain.error:.3f})"])
        print(*rows[-1], sep="; ", flush=True)
    return markdown_table(["Terms", "They explain", "`unadjusted`", "`adjusted`", "Gain"], rows)
