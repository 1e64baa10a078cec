"""What each report may draw on. The open report's context holds no arm and no outcome."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from interlook.findings import Finding
from interlook.methods.cohort import Cohort
from interlook.methods.monitoring.stopping_rule import Boundary, StatisticScale
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.methods.numerics.pivots import pivot_of
from interlook.methods.safety.imbalances import Imbalances, largest_imbalances
from interlook.methods.safety.records import Safety
from interlook.report.model import Table
from interlook.report.wording import Wording, in_a_sentence
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.monitoring import Monitoring
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.plan.trial import Trial
from interlook.schemas.stored.estimates import StatisticResult
from interlook.schemas.stored.manifest import Environment
from interlook.schemas.stored.meetings import Recommendation
from interlook.schemas.stored.record import (
    AnalysisRecord,
    HypothesisRecord,
    LookRecord,
    OutcomeRecord,
)
from interlook.schemas.stored.results import SizeReview
from interlook.schemas.stored.validation import Validation
from interlook.trial.events import HypothesisResult
from interlook.trial.exclusions import Exclusions
from interlook.trial.information import PlannedInformation
from interlook.trial.protocol import AnalysisSpec, Hypothesis, Protocol
from interlook.trial.state import TrialState
from interlook.trial.statistic import JOINTLY
from interlook.trial.target import Target

_PREVIEW = "PREVIEW WITH DUMMY ARMS."


@dataclass(frozen=True)
class Cover:
    trial: Trial
    look: int
    cutoff: Cutoff
    signer: str
    time: datetime
    revision: int = 1
    unit: str = "participant"
    is_preview: bool = False
    is_review: bool = False
    first_outcome_subjects: int | None = None

    @property
    def planned_subjects(self) -> int:
        """How many the first primary outcome is planned to have."""
        return self.first_outcome_subjects or self.trial.max_subjects

    def audience(self, readers: str) -> str:
        """The line on every page that says who may read the report."""
        return f"{_PREVIEW} {readers}" if self.is_preview else readers

    def heading(self, kind: str) -> str:
        if self.is_preview:
            return f"Preview of the {kind.lower()} report, with dummy arms · {self.trial.id}"
        marks = ", a review without a test" if self.is_review else ""
        if self.revision > 1:
            marks += ", corrected"
        return f"{kind} report · {self.trial.id} · look {self.look}{marks}"

    @property
    def title(self) -> str:
        return self.trial.title or self.trial.id

    @property
    def byline(self) -> str:
        cutoff = self.cutoff if self.cutoff.is_date else f"time {self.cutoff}"
        by = "Neither signed nor filed" if self.is_preview else f"Prepared by {self.signer}"
        return f"Data cutoff: {cutoff} · {by}, {self.time:%Y-%m-%d %H:%M} UTC"


@dataclass(frozen=True)
class Characteristic:
    """A variable of the baseline table. The numbers of a code are labels."""

    label: str
    values: "pd.Series[Any]"
    is_code: bool


@dataclass(frozen=True)
class Sites:
    """The trial's sites: `of` has each participant's, and `targets` their planned enrolment."""

    of: "pd.Series[str]"
    targets: Mapping[str, int]


@dataclass(frozen=True)
class OpenContext:
    """All that the open report may draw on.

    `progress` and `missing` count participants; `checks` counts checks by title. It has `safety`
    only if the plan asks for that, as finished tables of the pooled arms.
    """

    cover: Cover
    entry: Floats
    progress: Mapping[str, int]
    missing: Sequence[tuple[str, int]]
    checks: Mapping[str, int]
    baseline: Sequence[Characteristic]
    sites: Sites | None
    size: SizeReview | None
    screening: Sequence[Table] = ()
    safety: Sequence[Table] = ()


@dataclass(frozen=True)
class Groups:
    """The arms, or a SMART's first treatments; `of` (n,) is each participant's position in them."""

    names: Sequence[str]
    of: Integers

    @property
    def sizes(self) -> list[int]:
        return list(map(int, np.bincount(self.of, minlength=len(self.names))))

    @property
    def headers(self) -> list[str]:
        return self.headers_for(self.sizes)

    def headers_for(self, sizes: Sequence[int]) -> list[str]:
        return [f"{name} (n = {size:,})" for name, size in zip(self.names, sizes, strict=True)]


@dataclass(frozen=True)
class OutcomeAtLook:
    """The part of a look's `record` that is about the outcome with this `name`."""

    record: LookRecord
    name: str

    @classmethod
    def each_in(cls, record: LookRecord) -> list["OutcomeAtLook"]:
        """Each outcome's part of the record, the primary first."""
        return [cls(record, name) for name in record.outcomes]

    @property
    def number(self) -> int:
        return self.record.look

    @property
    def title(self) -> str:
        return self.outcome.title

    @property
    def mention(self) -> str:
        """Its title, as it stands within a sentence."""
        return in_a_sentence(self.title)

    @property
    def outcome(self) -> OutcomeRecord:
        return self.record.outcomes[self.name]

    @property
    def is_analysed(self) -> bool:
        return self.outcome.analysis is not None

    @property
    def analysis(self) -> AnalysisRecord:
        """Only an outcome that `is_analysed` has one."""
        assert self.outcome.analysis
        return self.outcome.analysis

    @property
    def hypothesis(self) -> HypothesisRecord:
        """Only an outcome that is tested has one."""
        assert self.outcome.hypothesis
        return self.outcome.hypothesis

    @property
    def test(self) -> StatisticResult:
        return self.analysis.test

    @property
    def statistic(self) -> float:
        """That which was tested, and so of no arm that had been dropped."""
        status = self.hypothesis.status if self.is_tested else None
        if status and status.tested_at == self.number and status.statistic is not None:
            return status.statistic
        return self.test.statistic

    def statistic_of(self, arm: str | None) -> float:
        """One arm's Z, combined over any stages; or, for None, the `statistic`."""
        if arm and (stage := self.outcome.hypothesis and self.hypothesis.stage):
            return stage.tested_z
        return pivot_of(self.test.quantities[arm]).z() if arm else self.statistic

    def p_value_of(self, arm: str | None) -> float:
        """The nominal p-value of one arm's Z; or, for None, of the `statistic`."""
        return StatisticScale(self.alternative, self.test.df).p_value(self.statistic_of(arm))

    @property
    def nominal_level(self) -> float | None:
        """The p-value at this look's boundary, if it has one."""
        scale, boundary = StatisticScale(self.alternative, self.test.df), self.hypothesis.boundary
        return None if boundary is None else scale.p_value(boundary)

    @property
    def adjusted_p_value(self) -> float | None:
        return self.hypothesis.status.adjusted_p_value if self.hypothesis.status else None

    def with_boundary(self, boundary: Boundary) -> "OutcomeAtLook":
        changes = {"boundary": boundary.value, "alpha_spent": boundary.alpha_spent}
        hypothesis = self.hypothesis.model_copy(update=changes)
        return replace(self, record=self.record.with_outcome(self.name, hypothesis=hypothesis))

    @property
    def alternative(self) -> str:
        return self.outcome.alternative

    @property
    def fraction_reached(self) -> float:
        assert self.hypothesis.fraction_reached is not None
        return self.hypothesis.fraction_reached

    @property
    def spending_time(self) -> float:
        return self.hypothesis.spending_time or 0.0

    @property
    def is_tested(self) -> bool:
        """Whether this look is one of its hypothesis's analyses."""
        return self.outcome.hypothesis is not None and self.hypothesis.is_tested

    @property
    def is_final(self) -> bool:
        """Whether this look is its hypothesis's last analysis."""
        return self.is_tested and self.hypothesis.is_last

    @property
    def crossed(self) -> list[str]:
        """The rejected comparisons that lie beyond this look's boundary."""
        return self.hypothesis.crossed if self.outcome.hypothesis else []

    @property
    def rejected(self) -> dict[str, int]:
        """The look at which each rejected comparison was; a chi-square's goes by no name."""
        result = self.hypothesis
        if not result.comparisons and result.decision == "reject":
            return {JOINTLY: result.decided_at or self.number}
        states = result.comparisons.items()
        return {arm: state.decided_at or self.number for arm, state in states if state.is_rejected}

    @property
    def harm_signals(self) -> list[str]:
        return [harm.arm for harm in self.analysis.harm]

    @property
    def most_extreme(self) -> str | None:
        """The arm or regime whose Z is the `statistic`; None for one quantity, or a chi-square."""
        quantities = self.test.quantities
        if self.test.scale != "z" or len(quantities) == 1:
            return None
        z = np.array([pivot_of(fit).z() for fit in quantities.values()])
        return list(quantities)[int(np.abs(z - self.statistic).argmin())]

    @property
    def for_most_extreme(self) -> str:
        """The words that follow the statistic, to say whose Z it is."""
        return f" for {name}" if (name := self.most_extreme) else ""


@dataclass(frozen=True)
class OutcomeContext:
    """All that the closed report may say of one outcome, be it primary or secondary.

    A descriptive outcome has no `hypothesis`, and one whose data could not be read no `own_cohort`.
    `history` has its part of each look that recorded it, and ends with this look. `state` is the
    trial's after this look. `solve_ahead` is called only if those boundaries are to be shown.
    """

    spec: AnalysisSpec
    hypothesis: Hypothesis | None
    own_cohort: Cohort | None
    history: Sequence[OutcomeAtLook]
    solve_ahead: Callable[[], Sequence[Boundary]]
    state: TrialState
    cutoff: Cutoff
    words: Wording

    @property
    def latest(self) -> OutcomeAtLook:
        return self.history[-1]

    @property
    def looks(self) -> list[OutcomeAtLook]:
        """Its hypothesis's earlier analyses, and then this look."""
        return [*(look for look in self.history[:-1] if look.is_tested), self.latest]

    @cached_property
    def tests(self) -> list[OutcomeAtLook]:
        """Its hypothesis's analyses, of which this look need not be one.

        Their boundaries are for the alpha that it holds now; `history` has them as filed.
        """
        name, tests = self.spec.name, [look for look in self.history if look.is_tested]
        if not self.tests_at_another_alpha:
            return tests
        numbers = (analysis.look for analysis in self.state.analyses(name))
        solved = dict(zip(numbers, self.state.boundaries(name), strict=True))
        return [look.with_boundary(solved[look.number]) for look in tests]

    @property
    def tests_at_another_alpha(self) -> list[OutcomeAtLook]:
        """Its analyses, as filed, whose boundaries have since been solved again."""
        tests = (look for look in self.history if look.is_tested)
        return [look for look in tests if look.hypothesis.share != self.result.share]

    @property
    def result(self) -> HypothesisResult:
        """Where this look leaves its hypothesis."""
        return self.state.latest.hypotheses[self.spec.name]

    def captioned(self, caption: str) -> str:
        """A caption, after the outcome's title if there are several outcomes."""
        is_alone = len(self.latest.record.outcomes) == 1
        return caption if is_alone else f"{self.latest.title}. {caption}"

    def test_that_decided(self, number: int) -> OutcomeAtLook:
        """The analysis on which a decision at that look rests. It may be an earlier one."""
        return [look for look in self.tests if look.number <= number][-1]

    @property
    def ahead(self) -> Sequence[Boundary]:
        """The boundaries of the planned looks still to come."""
        return self.solve_ahead()

    @property
    def findings(self) -> list[Finding]:
        return self.latest.record.findings_on(self.spec.name)

    @property
    def cohort(self) -> Cohort:
        assert self.own_cohort is not None
        return self.own_cohort

    @property
    def monitoring(self) -> Monitoring:
        assert self.hypothesis
        return self.hypothesis.monitoring

    @property
    def planned_information(self) -> PlannedInformation | None:
        return self.hypothesis.information if self.hypothesis else None

    @property
    def unanswered_stops(self) -> list[OutcomeAtLook]:
        """The looks that advised to stop its test, if the committee's answer is not on record."""
        stops = {stop.look for stop in self.state.unanswered_stops_on(self.spec.name)}
        return [look for look in self.looks if look.number in stops]

    @cached_property
    def groups(self) -> Groups:
        column = self.spec.settings.grouping(self.spec.outcome.subjects)
        names, position = self.cohort.grouped_by(column)
        if column != self.cohort.arm_column:
            names = tuple(f"{self.words.column(str(column))} = {name}" for name in names)
        return Groups(names, position)

    def with_tested_arms(self) -> "OutcomeContext":
        """This context without any arm that has yet to join the test."""
        if not self.spec.has_concurrent_controls:
            return self
        arms = [self.cohort.arms[0], *self.latest.test.quantities]
        return replace(self, own_cohort=self.cohort.of_arms(arms))


@dataclass(frozen=True)
class ClosedContext:
    """The facts of the trial as a whole, and the context of each outcome, the primary first.

    `records` end with this look's. `data_findings` are those on the trial's own tables.
    """

    cover: Cover
    protocol: Protocol
    records: Sequence[LookRecord]
    outcomes: Sequence[OutcomeContext]
    validation: Validation
    data_findings: Sequence[Finding]
    environment: Environment
    cohort: Cohort
    baseline: Sequence[str]
    safety: Safety | None
    commentary: Mapping[str, bytes]
    recommendations: Sequence[Recommendation] = ()
    target: Target = field(default_factory=Target)
    exclusions: Exclusions | None = None

    @property
    def plan(self) -> Plan:
        """The plan, for what belongs to no outcome: participants, conduct, safety and layout."""
        return self.protocol.plan

    @property
    def record(self) -> LookRecord:
        return self.records[-1]

    @property
    def last_test(self) -> LookRecord | None:
        """The latest look before this one that was no review."""
        return next((record for record in reversed(self.records[:-1]) if not record.review), None)

    @property
    def primary(self) -> OutcomeContext:
        return self.outcomes[0]

    @property
    def withholds_efficacy(self) -> bool:
        return self.record.review and not self.plan.report.efficacy_in_reviews

    @property
    def tested(self) -> list[OutcomeContext]:
        """The outcomes that are hypotheses, in the order of testing."""
        return [outcome for outcome in self.outcomes if outcome.hypothesis]

    @property
    def primaries(self) -> Sequence[OutcomeContext]:
        return self.outcomes[: len(self.protocol.primaries)]

    @property
    def further(self) -> Sequence[OutcomeContext]:
        """All outcomes but the first: any other primary ones, and then the secondary ones."""
        return self.outcomes[1:]

    @property
    def groups(self) -> Groups:
        return replace(self.primary, own_cohort=self.cohort).groups

    @property
    def words(self) -> Wording:
        return self.primary.words

    @cached_property
    def imbalances(self) -> Imbalances:
        """The largest between the arms. Under a mask the first arm need not be the control."""
        assert self.safety
        return largest_imbalances(self.safety, any_pair=self.plan.report.mask_arms)
