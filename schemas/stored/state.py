"""state.json: what has happened to the trial and where it stands, for its auditor. Confidential."""

from typing import Literal

from interlook.schemas.stored.base import Stored
from interlook.schemas.stored.estimates import Comparison, Decision
from interlook.schemas.stored.meetings import Verdict

EventName = Literal[
    "corrected",
    "amended",
    "went-on",
    "arm-dropped",
    "arm-restored",
    "reviewed",
    "looked",
    "overrun",
    "registered",
    "recommended",
]


class EventSummary(Stored):
    """One thing that happened at, or just before, a `revision` of a `look`."""

    look: int
    revision: int
    event: EventName
    cutoff: str | int | float | None = None
    final: bool | None = None
    decision: Decision | None = None
    reason: str | None = None
    arm: str | None = None
    keys: list[str] | None = None
    recommendation: Verdict | None = None


class AnalysisSummary(Stored):
    """One test of a hypothesis. Its `fraction` is measured against today's plan."""

    look: int
    final: bool
    fraction: float
    fraction_as_filed: float
    statistic: float
    boundary: float | None
    futility_boundary: float | None
    harm_boundary: float | None
    alpha_spent: float
    decision: Decision


class HypothesisSummary(Stored):
    """A hypothesis's alpha, decisions and tests, and since which look it has been as it now is."""

    alpha: float
    alpha_held: float
    decision: Decision
    comparisons: dict[str, Comparison]
    estimator_since: int
    rule_since: int
    analyses: list[AnalysisSummary]


class StateSummary(Stored):
    """Every event in order, replaced looks included, and what they leave of each hypothesis."""

    format: Literal[1] = 1
    events: list[EventSummary]
    ended: bool
    dropped: list[str]
    hypotheses: dict[str, HypothesisSummary]
