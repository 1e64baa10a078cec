"""state.json: where the trial stands after a look, for whoever audits it. Confidential."""

from typing import Literal

from interlook.schemas.stored.base import Stored
from interlook.schemas.stored.estimates import Comparison, Decision


class EventSummary(Stored):
    """One thing that happened at, or just before, a `look`."""

    look: int
    event: Literal["corrected", "amended", "answered", "arm-dropped", "reviewed", "looked"]
    reason: str | None = None
    arm: str | None = None


class AnalysisSummary(Stored):
    """One test of a hypothesis. Its fraction is measured against today's plan."""

    look: int
    fraction: float
    statistic: float
    boundary: float | None
    futility_boundary: float | None
    harm_boundary: float | None
    alpha_spent: float
    decision: Decision


class HypothesisSummary(Stored):
    """A hypothesis's alpha, decisions and tests, and since which look it has been as it now is."""

    alpha: float
    decision: Decision
    comparisons: dict[str, Comparison]
    estimator_since: int
    rule_since: int
    analyses: list[AnalysisSummary]


class StateSummary(Stored):
    """The events that are in force, and what they leave of each hypothesis."""

    format: Literal[1] = 1
    events: list[EventSummary]
    ended: bool
    dropped: list[str]
    hypotheses: dict[str, HypothesisSummary]
