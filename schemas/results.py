"""results.json: what a look found. Confidential."""

from typing import Any, Literal

from interlook.schemas.stored import Stored

Decision = Literal["continue", "reject", "futility", "not-rejected"]


class EstimateResult(Stored):
    estimate: float
    se: float
    effective_n: float
    df: float | None


class StatisticResult(Stored):
    scale: Literal["z", "chi2"]
    statistic: float
    df: int | None


class Results(Stored):
    format: Literal[1] = 1
    trial: str
    look: int
    cutoff: str | int | float
    final: bool
    final_requested: bool
    enrolled: int
    method: str
    primary_estimator: str
    estimates: dict[str, dict[str, EstimateResult]]
    test: StatisticResult
    alternative: str
    information_fraction: float
    fraction_reached: float
    boundary: float | None
    boundary_note: str | None
    alpha_spent: float
    decision: Decision
    warnings: list[str]
    details: dict[str, Any]
