"""What each report may draw on. The open report's context holds no arm and no outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from interlook.findings import Finding
from interlook.methods.cohort import Cohort
from interlook.methods.monitoring.stopping_rule import Boundary
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.methods.safety.records import Safety
from interlook.report.wording import Wording
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.plan.trial import Trial
from interlook.schemas.stored.manifest import Environment
from interlook.schemas.stored.record import LookRecord
from interlook.schemas.stored.results import Filed, Results, SizeReview, tests_among
from interlook.schemas.stored.validation import Validation
from interlook.trial.protocol import Protocol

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

    def audience(self, readers: str) -> str:
        """It stands on every page."""
        return f"{_PREVIEW} {readers}" if self.is_preview else readers

    def heading(self, kind: str) -> str:
        if self.is_preview:
            return f"Preview of the {kind.lower()} report, with dummy arms · {self.trial.id}"
        marks = ", a review without a test" * self.is_review + ", corrected" * (self.revision > 1)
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
    """One for the baseline table. The numbers of a code are labels."""

    label: str
    values: "pd.Series[Any]"
    is_code: bool


@dataclass(frozen=True)
class Sites:
    """`of` has each participant's site."""

    of: "pd.Series[str]"
    targets: Mapping[str, int]


@dataclass(frozen=True)
class OpenContext:
    """`progress` and `missing` count participants; `checks` counts checks by title."""

    cover: Cover
    entry: Floats
    progress: Mapping[str, int]
    missing: Sequence[tuple[str, int]]
    checks: Mapping[str, int]
    baseline: Sequence[Characteristic]
    sites: Sites | None
    size: SizeReview | None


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
class ClosedContext:
    """`filed` ends with this look; `ahead` holds the boundaries planned after it."""

    cover: Cover
    protocol: Protocol
    filed: Sequence[Filed]
    ahead: Sequence[Boundary]
    validation: Validation
    environment: Environment
    cohort: Cohort
    baseline: Sequence[str]
    safety: Safety | None
    commentary: Mapping[str, bytes]
    record: LookRecord
    data_findings: Sequence[Finding]

    @property
    def plan(self) -> Plan:
        return self.protocol.plan

    @property
    def this(self) -> Filed:
        return self.filed[-1]

    @property
    def results(self) -> Results:
        """For the parts that need an estimate."""
        assert isinstance(self.this, Results)
        return self.this

    @property
    def looks(self) -> list[Results]:
        """The earlier tests, and then this look."""
        return [*tests_among(self.filed[:-1]), self.results]

    @property
    def words(self) -> Wording:
        return Wording(self.validation.labels)

    @property
    def of_the_test(self) -> "ClosedContext":
        """Without any arm that has yet to join it."""
        if self.plan.subjects.controls != "concurrent":
            return self
        return replace(
            self, cohort=self.cohort.of_arms([self.cohort.arms[0], *self.results.test.quantities])
        )

    @cached_property
    def groups(self) -> Groups:
        column = self.plan.analysis.grouping(self.plan.subjects)
        names, position = self.cohort.grouped_by(column)
        if column != self.cohort.arm_column:
            names = tuple(f"{self.words.column(str(column))} = {name}" for name in names)
        return Groups(names, position)
