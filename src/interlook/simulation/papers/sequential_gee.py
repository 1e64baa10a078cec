"""Provost and Wahed (arXiv:2603.11829), section 4; and their model under staggered entry."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy.special import expit

from interlook.methods.analysis import Analysis
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.simulation.papers.plans import ARMS, TWO_ARMS, VISITS, plan_of
from interlook.simulation.scenario import Scenario
from interlook.simulation.trial import SimulatedTrial, VisitRows
from interlook.trial.analysis import OutcomeData, analyse

Entry = Literal["at-once", "with-pauses", "staggered"]
Missing = Literal["none", "low", "high", "dropout"]

_YEARS = np.array([1, 3, 6, 12, 24]) / 12
_LABELS = ("1", "2", "3", "4", "5")
_ROOT = np.linalg.cholesky(np.exp(-np.abs(np.subtract.outer(_YEARS, _YEARS))))


@dataclass(frozen=True)
class Repeated:
    """Five binary outcomes in two years; `slope` is that of treatment by time, in log odds."""

    n: int
    slope: float
    entry: Entry
    missing: Missing = "none"
    discrete: bool = False

    @property
    def delays(self) -> Floats:
        """From entry to each visit. Without missing data, the paper has everyone's at once."""
        return {"at-once": 0 * _YEARS, "with-pauses": _YEARS - _YEARS[0]}.get(self.entry, _YEARS)

    @property
    def interim_sizes(self) -> list[int]:
        """The paper does not say; its boundaries and its case study have thirds."""
        return [round(self.n / 3), round(2 * self.n / 3)]

    def __call__(self, rng: np.random.Generator) -> SimulatedTrial:
        (entry, cutoffs), arm = self._entries(rng), rng.integers(2, size=self.n)
        z, later = rng.normal(1, 0.25, (self.n, 5)), np.arange(5) > 0
        trend, clock = (later, later * _YEARS) if self.discrete else (_YEARS, _YEARS)
        log_odds = 0.1 * (1 + arm[:, None] + z - trend) + self.slope * np.outer(arm, clock)
        y = rng.random(z.shape) < expit(log_odds + rng.normal(size=z.shape) @ _ROOT.T)
        columns = {"y": y.ravel() * 1.0, "z": z.ravel(), "time": np.tile(_YEARS, self.n)}
        seen = self._attended(rng, y, z, arm)
        visits = VisitRows.of(entry[:, None] + self.delays, seen, columns, _LABELS)
        return SimulatedTrial(entry, {}, cutoffs, ARMS, arm, visits)

    def _entries(self, rng: np.random.Generator) -> tuple[Floats, list[float]]:
        if self.entry == "staggered":
            return np.sort(rng.uniform(0, 3, self.n)), [1.5, 2.8, 5.0]
        gaps = np.r_[0, rng.exponential(1 / 96, self.n - 1)]
        if self.entry == "with-pauses":
            gaps[[85, 185]] += 1.25
        entry = np.cumsum(gaps)
        return entry, [
            *(entry[size - 1] for size in self.interim_sizes),
            entry[-1] + self.delays[-1],
        ]

    def _attended(self, rng: np.random.Generator, y: Flags, z: Floats, arm: Integers) -> Flags:
        luck = rng.random(z.shape)
        if self.missing == "dropout":  # Missing at random, and 30% of all visits.
            leaves = luck[:, :-1] < expit(-2.4 + 1.2 * y[:, :-1] + 0.4 * arm[:, None])
            return np.c_[np.ones(self.n, dtype=bool), np.cumsum(leaves, axis=1) == 0]
        return luck < expit({"none": np.inf, "low": 3.1, "high": 2.1}[self.missing] - z)


def complete(
    *, null: bool, n: int = 400, slope: float = -0.45, discrete: bool = False, **analysis: Any
) -> Scenario:
    draw = Repeated(n, 0.0 if null else slope, "at-once", discrete=discrete)
    return _scenario("Five binary outcomes, all known at entry", draw, {"method": "none"}, analysis)


def incomplete(
    *, null: bool, missing: Missing, n: int = 500, slope: float = -0.45, **analysis: Any
) -> Scenario:
    draw = Repeated(n, 0.0 if null else slope, "with-pauses", missing)
    title = "Five binary outcomes, with visits missed or not yet due"
    return _scenario(title, draw, {"method": "regression"}, analysis)


def under_each(scenario: Scenario, correlations: tuple[str, ...]) -> Scenario:
    """The same trials and imputations, fitted under each of these working correlations."""
    return replace(scenario, only=correlations, analyse=_analysed_under)


def _analysed_under(data: OutcomeData, correlation: str) -> Analysis:
    prepared: Any = data.prepared
    if correlation != prepared.settings.correlation:
        settings = prepared.settings.model_copy(update={"correlation": correlation})
        specification = replace(prepared.specification, settings=settings)
        prepared = replace(prepared, settings=settings, specification=specification)
    return analyse(replace(data, prepared=prepared), "gee")


def staggered(*, null: bool, n: int = 400) -> Scenario:
    draw = Repeated(n, 0.0 if null else -0.45, "staggered")
    return _scenario(
        "Five binary outcomes, with entry over three years", draw, {"method": "none"}, {}
    )


def dropout(*, null: bool, n: int = 400) -> Scenario:
    draw = Repeated(n, 0.0 if null else -0.45, "staggered", "dropout")
    title = "Five binary outcomes, with dropout that depends on the last and on the arm"
    return _scenario(title, draw, {"method": "regression"}, {})


def _scenario(title: str, draw: Repeated, imputation: Any, keys: dict[str, Any]) -> Scenario:
    time = "C(visit)" if draw.discrete else "time"
    analysis = {"method": "gee", "family": "binomial", "formula": f"y ~ arm * {time} + z"}
    schedule = dict(zip(_LABELS, draw.delays.tolist(), strict=True))
    looks = [0.28, 0.68] if draw.entry == "staggered" else [m / draw.n for m in draw.interim_sizes]
    plan = plan_of(
        title,
        draw.n,
        subjects=TWO_ARMS,
        visits=VISITS | {"visit": "visit", "schedule": schedule},
        analysis=analysis | {"test": f"arm:{time}", **keys},
        imputation=imputation,
        monitoring={"alpha": 0.05, "looks": [*looks, 1.0], "boundary": "pocock"},
    )
    terms = [f"C(visit)[T.{label}]" for label in _LABELS[1:]] if draw.discrete else ["time"]
    # The slope holds given each participant's noise; the marginal one is smaller, and not linear.
    return Scenario(plan, draw, {f"arm[T.active]:{x}": None if draw.slope else 0.0 for x in terms})
