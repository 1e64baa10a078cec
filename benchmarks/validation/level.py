"""The type I error with the default settings, and the power that they cost."""

from dataclasses import dataclass, replace

import numpy as np

from benchmarks.validation.runs import changed, judged, run, target_of
from benchmarks.validation.tables import markdown_table
from interlook.examples import SLOPE
from interlook.simulation.figures import mean
from interlook.simulation.papers import NAMED
from interlook.simulation.papers.time_lagged import Recovery
from interlook.simulation.replicates import Replicates
from interlook.simulation.scenario import Scenario
from interlook.simulation.trial import SimulatedTrial
from interlook.tasks.scenario import load_scenario

# The lagged and GEE rules were revised on the seeds 1 and 7, so they are confirmed on another.
SEEDS = {"lagged": 2, "gee": 2, "smart": 1}


@dataclass(frozen=True)
class HomeEarly:
    """A binary outcome that the discharge all but settles: one of the two best levels."""

    n: int

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        trial = Recovery(self.n, 1.0)(rng)
        home = np.isin(trial.columns["y"], ["1", "2"]).astype(float)
        return replace(trial, columns={**trial.columns, "y": home})


def _named(name: str, replicates: int = 10_000, **size: int) -> tuple[str, Scenario, int]:
    return f"`{name}`", NAMED[name](null=True, **size), replicates


def _nulls() -> list[tuple[str, Scenario, int]]:
    early = replace(NAMED["lagged-binary"](null=True, n=200), draw=HomeEarly(200))
    scores = load_scenario(str(SLOPE.plan), null=True, plain=False)
    imputed = [
        ("`gee-missing-high`", NAMED["gee-missing-high"](null=True)),
        ("`gee-dropout`", NAMED["gee-dropout"](null=True)),
        ("`examples/gee/slope.toml`: scores, with dropout", scores),
    ]
    return [
        _named("lagged-ordinal"),
        _named("lagged-binary"),
        _named("lagged-continuous"),
        _named("lagged-ordinal", n=150),
        _named("lagged-binary", n=200),
        ("A binary outcome that discharge all but settles", early, 10_000),
        _named("lagged-continuous", n=100),
        _named("gee-staggered"),
        _named("gee-staggered", n=100),
        _named("gee-discrete-time", n=150),
        *((name, changed(each, "imputation", count=10), 1000) for name, each in imputed),
        _named("smart-single-option"),
        _named("smart-homogeneity"),
        _named("smart-eight-regimes"),
        _named("smart-single-option", n=200),
        _named("smart-homogeneity", n=200),
    ]


def _run(scenario: Scenario, replicates: int) -> Replicates:
    seed = SEEDS[scenario.plan.analysis.method]
    return run(replace(scenario, only=(scenario.primary,)), replicates, seed)


def _with_both_rules(scenario: Scenario, replicates: int) -> Replicates:
    """Spending functions if the scenario has one, and otherwise shapes."""
    kind = "spending-" * scenario.plan.monitoring.boundary.startswith("spending")
    rules = ({"boundary": f"{kind}{name}"} for name in ("obrien-fleming", "pocock"))
    return _run(scenario.with_rules(*rules), replicates)


def type_one_error(replicates: int | None = None) -> str:
    rows = []
    for name, scenario, usual in _nulls():
        count = replicates or usual
        trials, alpha = _with_both_rules(scenario, count), scenario.plan.monitoring.alpha
        rates = [judged(x, alpha, count) for x in trials.ended("reject")[:, 0].mean(axis=0)]
        sizes = f"{scenario.plan.trial.max_subjects} ({trials.enrolled[:, 0].mean():.0f})"
        lost = f"{np.isnan(trials.statistic).sum()}, {trials.ended('failed')[:, 0, 0].sum()}"
        rows.append([name, sizes, f"{count:,}", alpha, *rates, target_of(alpha, count), lost])
        print(*rows[-1], sep="; ", flush=True)
    header = ["Null scenario", "Participants (at look 1)", "Replicates", "Alpha", "O'Brien–Fleming"]
    return markdown_table([*header, "Pocock", "Target", "Refused looks, failed trials"], rows)


def power(replicates: int = 1000) -> str:
    """Both on the same trials, so that their difference is precise."""
    rows = []
    for name, size in (
        ("lagged-ordinal", {}),
        ("lagged-ordinal", {"n": 150}),
        ("lagged-continuous", {}),
        ("gee-staggered", {}),
        ("gee-discrete-time", {"n": 150}),
        ("smart-single-option", {}),
        ("smart-homogeneity", {}),
    ):
        scenario = NAMED[name](null=False, **size)
        ours, plain = (
            _run(each, replicates).ended("reject")[:, 0, 0] * 1.0
            for each in (scenario, scenario.plain())
        )
        cost = mean(plain - ours)
        shares = f"{plain.mean():.3f}", f"{ours.mean():.3f}", f"{cost.value:.3f} ({cost.error:.3f})"
        rows.append([f"`{name}`", scenario.plan.trial.max_subjects, *shares])
        print(*rows[-1], sep="; ", flush=True)
    return markdown_table(["Scenario", "Participants", "Plain", "Default", "Cost"], rows)
