"""results.json: what a look found. Confidential."""

import json
from typing import Any, Literal, get_args

from interlook.schemas.cutoff import Cutoff
from interlook.schemas.stored.base import Stored
from interlook.schemas.stored.estimates import Comparison, Decision, EstimateResult, StatisticResult
from interlook.schemas.stored.inference import AdjustedInference
from interlook.schemas.stored.manifest import Amendment

ByArm = dict[str, int]


class MeasurementCounts(Stored):
    """One test's figures by arm. A count is null if the test lacks the limit that it needs."""

    below: ByArm | None = None
    above: ByArm | None = None
    above_3x: ByArm | None = None
    baseline_median: dict[str, float | None]


class SafetyCounts(Stored):
    """Each is by arm, and null unless the plan names its columns. All but `left` are as treated."""

    treated: ByArm
    exposure_days: dict[str, int | float] | None = None
    on_treatment: ByArm | None = None
    deaths: ByArm | None = None
    left: dict[str, ByArm] | None = None
    adverse_events: dict[str, ByArm] | None = None
    worst_severity: dict[str, ByArm] | None = None
    transaminase_3x: ByArm | None = None
    liver_screen: ByArm | None = None
    rates: dict[str, dict[str, float | None]] | None = None
    measurements: dict[str, MeasurementCounts] | None = None


Time = str | int | float


class Harm(Stored):
    """The 95% `interval` of `arm` against another, or against the plan's value; 0 is no effect.

    `what` is empty for a tested quantity, and otherwise says what else is compared.
    """

    arm: str
    against: str | None
    what: str
    interval: tuple[float, float]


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
    comparisons: dict[str, Comparison] = {}
    futility_boundary: float | None = None
    harm_boundary: float | None = None
    harm: list[Harm] = []
    guidance: AdjustedInference | None = None
    warnings: list[str] = []
    memory: dict[str, Any] = {}


class HypothesisStatus(Stored):
    """Where a hypothesis stands, with the figures of its latest test: that of the look `tested_at`.

    `alpha` is what it holds, or held when it was rejected. A `final` test was its last. The
    `adjusted_p_value` is the smallest total alpha at which it would have been rejected by now.
    """

    decision: Decision
    decided_at: int | None
    alpha: float
    tested_at: int | None = None
    statistic: float | None = None
    boundary: float | None = None
    information_fraction: float | None = None
    final: bool = False
    adjusted_p_value: float | None = None


class SubgroupCounts(Stored):
    """`events` are of all arms. If the level has no estimate, `omitted` says why."""

    enrolled: dict[str, int]
    events: int | None = None
    omitted: str | None = None
    warnings: list[str] = []


class SizeReview(Stored):
    """From pooled data: the `subjects` that the `power` needs, or the `events` and their `time`.

    For a risk or a rate, `subjects` keeps the design's effect as the plan has it, which is the
    `measure`. `subjects_keeping` has that size, and those that keep its difference and its ratio,
    by name; one is None if it is impossible with what was seen. A count has a `dispersion`.
    """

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
    measure: str | None = None
    subjects_keeping: dict[str, int | None] = {}
    dispersion: float | None = None


class Correction(Stored):
    """With what the replaced version said. `decisions_was` has each hypothesis's decision."""

    look: int
    revision: int
    reason: str
    cutoff_was: str | int | float | None = None
    final_was: bool | None = None
    review_was: bool = False
    decision_was: Decision | None = None
    dropped_was: list[str] | None = None
    decisions_was: dict[str, Decision] = {}
    ended_was: bool | None = None
    overrun_was: bool = False


class FollowUpResult(Stored):
    """How current the data are. The counts are of participants; see `methods.follow_up_status`."""

    last_entry: str | int | float
    last_outcome: str | int | float | None
    awaited: int | None
    overdue: int
    lost: int
    skipped: int = 0
    missed: int = 0
    exited: int = 0

    @property
    def newest(self) -> Cutoff:
        times = (Cutoff.parse(x) for x in (self.last_entry, self.last_outcome) if x is not None)
        return max(times, key=lambda each: each.time)


class TippingResult(Stored):
    """`below` and `above` are the shifts nearest to 0 at which the decision changes."""

    arm: str
    shifts: list[float]
    statistics: list[float]
    below: float | None
    above: float | None


Zone = Literal["unfavourable", "promising", "favourable"]
ZONES: tuple[Zone, ...] = get_args(Zone)


class ReestimatedSize(Stored):
    """The events, or participants, that the plan's rule asks for in place of those `planned`.

    The `zone` goes by the conditional power as planned. The `power` is that at the new `size`.
    """

    size: int
    planned: int
    zone: Zone
    power_as_planned: float
    power: float


class LookFacts(Stored):
    """What a look records of itself and of the trial. A `review` makes no test."""

    format: Literal[1] = 1
    trial: str
    look: int
    revision: int
    cutoff: str | int | float
    review: bool = False
    final: bool
    final_requested: bool
    kept_interim: bool = False
    overrun: bool
    enrolled: int
    currency: FollowUpResult | None = None
    edition: int = 1
    methods_version: int = 1
    errata: list[str] = []
    continued_because: str | None
    acknowledged: str | None = None
    amendments: list[Amendment]
    corrections: list[Correction]
    masking: Literal["full", "names"] | None
    safety: SafetyCounts | None = None
    size_review: SizeReview | None = None
    reestimation: ReestimatedSize | None = None


class Filed(LookFacts):
    """The keys that every results.json has. Those of an outcome are the primary one's."""

    method: str
    alternative: str
    events: int | None = None
    boundary: float | None
    alpha_spent: float
    decision: Decision
    decided_at: int | None
    ended: bool = False
    hypotheses: dict[str, HypothesisStatus] = {}
    harm_signals: list[str] = []
    harm_by_outcome: dict[str, list[str]] = {}
    dropped: list[str] = []
    restored: list[str] = []
    secondary: dict[str, SecondaryResult] = {}
    warnings: list[str]
    details: dict[str, Any]


class Unestimated(Filed):
    """A review of data that allow no estimate yet. Its first warning says why."""

    primary_estimator: None = None
    estimates: dict[str, Any] = {}
    test: None = None
    information_fraction: None = None
    fraction_reached: None = None


class Results(Filed):
    primary_estimator: str
    estimates: dict[str, dict[str, EstimateResult]]
    test: StatisticResult
    information_fraction: float
    fraction_reached: float
    boundary_error: float | None
    boundary_note: str | None
    futility_boundary: float | None
    guidance: AdjustedInference | None = None
    harm_boundary: float | None = None
    harm_spent: float = 0.0
    harm_crossed: list[str] = []
    crossed: list[str]
    comparisons: dict[str, Comparison] = {}
    subgroups: dict[str, dict[str, dict[str, EstimateResult]]] = {}
    subgroup_counts: dict[str, dict[str, SubgroupCounts]] = {}
    interactions: dict[str, float | None] = {}
    good_side: int = 0
    benefit_side: int = 0
    harm: list[Harm] = []
    tipping_point: TippingResult | None
    memory: dict[str, Any]


def filed_from(content: bytes) -> Filed:
    return (Results if json.loads(content).get("test") else Unestimated).model_validate_json(
        content
    )
