"""Estimates, tests and decisions, as results.json has them for any outcome."""

from typing import Any, Literal

from pydantic import Field

from interlook.schemas.stored.base import Stored

Decision = Literal["continue", "reject", "futility", "not-rejected", "harm"]
ComparisonDecision = Decision | Literal["dropped"]


class EstimateResult(Stored):
    """With a `score`, that gives the test and the 95% `interval`, and `se` does not."""

    estimate: float
    se: float
    effective_n: float
    df: float | None
    interval: tuple[float, float] | None = None
    score: dict[str, Any] | None = None


class StatisticResult(Stored):
    scale: Literal["z", "chi2"]
    statistic: float
    df: int | None
    quantities: dict[str, EstimateResult]
    covariance: list[list[float]]
    imputed: bool

    @property
    def effective_n(self) -> float:
        return next(iter(self.quantities.values())).effective_n


class Comparison(Stored):
    """One arm's or regime's own state. It is `decided_at` a look if no later one can change it.

    Beside the decision `harm`, `efficacy` is that of the efficacy test if that is decided too.
    """

    decision: ComparisonDecision
    decided_at: int | None = None
    efficacy: Decision | None = Field(None, exclude_if=lambda decision: decision is None)

    @property
    def is_rejected(self) -> bool:
        return "reject" in (self.decision, self.efficacy)


def effects_of(
    estimates: dict[str, EstimateResult], test: StatisticResult
) -> dict[str, EstimateResult]:
    """The tested quantities without any margin taken off, from their estimator's `estimates`."""
    tested = test.quantities
    # A SMART's estimates are the regimes' values, and what it tests are their differences.
    if all(name in estimates and estimates[name].se == fit.se for name, fit in tested.items()):
        return {name: estimates[name] for name in tested}
    return tested
