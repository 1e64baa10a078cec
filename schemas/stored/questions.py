"""What results.json says beyond the primary outcome."""

from typing import Any

from interlook.schemas.stored.base import Stored
from interlook.schemas.stored.estimates import Decision, EstimateResult, StatisticResult

Time = str | int | float


class SecondaryResult(Stored):
    """If it could not be computed, `omitted` says why. Only one that is `tested` has a decision.

    It is `reached` once all before it are rejected. `rejected` has the look for each quantity.
    `good_side` is 1 if a higher estimate favours the arm, −1 if a lower one does, or else 0.
    """

    tested: bool
    omitted: str | None = None
    primary_estimator: str | None = None
    estimates: dict[str, dict[str, EstimateResult]] = {}
    test: StatisticResult | None = None
    good_side: int = 0
    effective_size: float | None = None
    information_fraction: float | None = None
    boundary: float | None = None
    alpha_spent: float = 0.0
    reached: bool = False
    decision: Decision | None = None
    decided_at: int | None = None
    rejected: dict[str, int] = {}
    warnings: list[str] = []
    memory: dict[str, Any] = {}


class SubgroupCounts(Stored):
    """`events` are of all arms. If the level has no estimate, `omitted` says why."""

    enrolled: dict[str, int]
    events: int | None = None
    omitted: str | None = None
    warnings: list[str] = []


class SizeReview(Stored):
    """From pooled data: the `subjects` that the `power` needs, or the `events` and their `time`."""

    power: float
    omitted: str | None = None
    quantity: str | None = None
    planned: float | None = None
    seen: float | None = None
    count: int | None = None
    subjects: int | None = None
    events: int | None = None
    time: Time | None = None
    interval: tuple[Time | None, Time | None] | None = None
