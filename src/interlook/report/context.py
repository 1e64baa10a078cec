"""What each report may draw on. The open report's context holds no arm and no outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd

from interlook.methods.cohort import Cohort
from interlook.methods.monitoring.rule import Boundary
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.report.wording import Wording
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.whole import Plan, Trial
from interlook.schemas.stored.manifest import Environment
from interlook.schemas.stored.results import Results
from interlook.schemas.stored.validation import Validation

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

    def audience(self, readers: str) -> str:
        """It stands on every page."""
        return f"{_PREVIEW} {readers}" if self.is_preview else readers

    def heading(self, kind: str) -> str:
        if self.is_preview:
            return f"Preview of the {kind.lower()} report, with dummy arms · {self.trial.id}"
        return f"{kind} report · {self.trial.id} · look {self.look}" + ", corrected" * (
            self.revision > 1
        )

    @property
    def title(self) -> str:
        return self.trial.title or self.trial.id

    @property
    def byline(self) -> str:
        cutoff = self.cutoff if self.cutoff.is_date else f"time {self.cutoff}"
        by = "Neither signed nor filed" if self.is_preview else f"Prepared by {self.signer}"
        return f"Data cutoff: {cutoff} · {by}, {self.time:%Y-%m-%d %H:%M} UTC"


@dataclass(frozen=True)
class OpenContext:
    """`progress` and `missing` count participants; `checks` counts checks by title."""

    cover: Cover
    entry: Floats
    progress: Mapping[str, int]
    missing: Sequence[tuple[str, int]]
    checks: Mapping[str, int]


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
        return [f"{name} (n = {size:,})" for name, size in zip(self.names, self.sizes, strict=True)]


@dataclass(frozen=True)
class ClosedContext:
    """`looks` ends with this look; `ahead` holds the boundaries planned after it."""

    cover: Cover
    plan: Plan
    looks: Sequence[Results]
    ahead: Sequence[Boundary]
    validation: Validation
    environment: Environment
    cohort: Cohort
    baseline: Sequence[str]
    events: pd.DataFrame | None

    @property
    def results(self) -> Results:
        return self.looks[-1]

    @property
    def words(self) -> Wording:
        return Wording(self.validation.labels)

    @cached_property
    def groups(self) -> Groups:
        cohort, column = self.cohort, self.plan.analysis.grouping(self.plan.subjects)
        if column == cohort.arm_column:
            return Groups(cohort.arms, cohort.arm)
        position, labels = pd.factorize(cohort.subjects.frame[column], sort=True)
        return Groups([f"{self.words.column(str(column))} = {label}" for label in labels], position)
