"""Which visits are in and which are due, with counts and means by arm and visit.

The visits that are due are the clock on which alpha is spent.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from interlook.methods.cohort import Cohort, CohortVisits, elapsed
from interlook.methods.follow_up_status import FollowUpStatus, MissingOutcomes, latest
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.repeated.accrual import Accrual
from interlook.methods.repeated.rows import LongTable

# So many visits in a row are not missed by chance: the file lags behind the cutoff.
_LEAST_NOT_ENTERED = 10


@dataclass(frozen=True)
class Calendar:
    """`observed` are the rows with an outcome, at `times`; `usable` those with every variable.

    Without a schedule, the plan may give the `cluster_size` that an id is to reach on average.
    """

    cohort: Cohort
    visits: CohortVisits
    observed: LongTable
    usable: LongTable
    times: Floats
    cluster_size: float | None = None

    @cached_property
    def accrual(self) -> Accrual:
        return Accrual.of(self.cohort.entry, self.observed.owner, self.times)

    @cached_property
    def seen(self) -> Flags:
        """(n, T) the scheduled visits that have an outcome."""
        seen = np.zeros((len(self.cohort), len(self.visits.labels)), dtype=bool)
        seen[self.observed.owner, self.observed.position] = True
        return seen

    @cached_property
    def at_entry(self) -> Flags:
        """(T,) a baseline, which is on day 0 or 1 and has visits after it."""
        if (days := self.visits.days) is None or len(days) == 1:
            return np.zeros(len(self.visits.labels), dtype=bool)
        return (days <= 0) | ((days == 1) & (days[1] > 2))

    @cached_property
    def is_accounted_for(self) -> Flags:
        """(n, T) those seen, and a baseline at which nobody has an outcome, as with a change."""
        return self.seen | (self.at_entry & ~self.seen.any(axis=0))

    @cached_property
    def due(self) -> Flags:
        """(n, T) those due by the cutoff."""
        assert self.visits.days is not None
        return self._due_by(self.cohort.cutoff, self.visits.days)

    @cached_property
    def missing_since(self) -> Integers:
        """(n,) the visit after the last one seen, if it is due; else the number of visits."""
        count = self.seen.shape[1]
        following = (self.is_accounted_for * np.arange(1, count + 1)).max(axis=1)
        return np.where(following < self.due.sum(axis=1), following, count)

    @cached_property
    def died_before_a_visit(self) -> Flags:
        """(n,) who died before the last visit, and has no outcome for it."""
        assert self.visits.days is not None
        timeline = self.cohort.timeline
        end = timeline.death_or_leaving
        lived_to_it = elapsed(end, self.cohort.entry) >= self.visits.days[-1]
        return timeline.is_dead & ~lived_to_it & ~self.is_accounted_for[:, -1]

    @cached_property
    def follow_up_status(self) -> FollowUpStatus:
        times, days = self.times, self.visits.days
        if days is not None:
            return FollowUpStatus.of(self.cohort, days, self.is_accounted_for, times)
        if not self.is_over:
            return FollowUpStatus(0 if self.cohort.is_closed.all() else None, latest(times))
        is_seen = np.bincount(self.observed.owner, minlength=len(self.cohort)) > 0
        return FollowUpStatus.unscheduled(self.cohort, is_seen, times)

    @cached_property
    def missing(self) -> MissingOutcomes:
        assert self.visits.days is not None
        return MissingOutcomes.of(
            self.cohort, self.visits.days, self.is_accounted_for, latest(self.times)
        )

    @cached_property
    def not_entered(self) -> int:
        """The visits that fell due after the last outcome on file, if that is no accident."""
        if (days := self.visits.days) is None:
            return 0
        after = (
            self.due
            & ~self._due_by(self.follow_up_status.last_outcome or 0.0, days)
            & ~self.is_accounted_for
            & ~(self.cohort.is_closed[:, None] & self.missing.cannot_come)
        )
        return count if (count := int(after.sum())) >= _LEAST_NOT_ENTERED else 0

    @property
    def is_unscheduled_over_time(self) -> bool:
        later = self.visits.time > self.cohort.entry[self.visits.owner]
        return self.visits.days is None and bool(later.any())

    @property
    def is_over(self) -> bool:
        """Whether the visits of all who are enrolled are behind them."""
        if self.visits.days is None:
            planned = (self.cluster_size or 0) * len(self.cohort)
            return not self.is_unscheduled_over_time and len(self.observed.owner) >= planned
        return bool(self.due.all()) and not self.not_entered

    def effective_size(self, days: Floats | None, covariance: str) -> float:
        """The information in participants, under this schedule and `monitoring.covariance`."""
        if self.cluster_size:
            return len(self.usable.owner) / self.cluster_size
        if covariance == "proportional":
            return float(len(self.cohort))
        if days is None:
            return float(len(np.unique(self.usable.owner)))
        until = self.follow_up_status.last_outcome if self.not_entered else None
        due = self._due_by(self.cohort.cutoff if until is None else until, days)
        return float(due.mean(axis=1).sum())

    def _due_by(self, time: float, days: Floats) -> Flags:
        return elapsed(time, self.cohort.entry)[:, None] >= days


def profiles(
    calendar: Calendar, outcome: str, imputed: Mapping[int, Floats] | None
) -> list[dict[str, Any]]:
    """One record an arm and visit. Without a schedule, all of an arm's rows count as one visit.

    `imputed` has each imputed visit's completed outcomes (L, n).
    """
    cohort, visits, observed = calendar.cohort, calendar.visits, calendar.observed
    position = observed.position if visits.days is not None else np.zeros_like(observed.position)
    values = pd.Series(observed.records.frame[outcome].to_numpy(dtype=float))
    groups = values.groupby([cohort.arm[observed.owner], position]).agg(["size", "mean", "std"])
    summary = dict(groups.iterrows())
    records = []
    for arm, name in enumerate(cohort.arms):
        for visit, label in enumerate(visits.labels if visits.days is not None else ["All"]):
            record: dict[str, Any] = {"arm": name, "visit": label, "observed": 0}
            if (row := summary.get((arm, visit))) is not None:
                record |= {"observed": int(row["size"]), "mean": float(row["mean"])}
                record |= {"sd": float(row["std"])} if row["size"] > 1 else {}
            records.append(record)
    if visits.days is not None:
        _add_gaps(records, calendar, imputed)
    return records


def _add_gaps(
    records: list[dict[str, Any]], calendar: Calendar, imputed: Mapping[int, Floats] | None
) -> None:
    cohort, seen, due = calendar.cohort, calendar.is_accounted_for, calendar.due
    for record, (arm, visit) in zip(
        records, np.ndindex(len(cohort.arms), seen.shape[1]), strict=True
    ):
        members = cohort.arm == arm
        absent = members & ~seen[:, visit]
        record["missed"] = int((absent & due[:, visit]).sum())
        record["not_yet_due"] = int((absent & ~due[:, visit]).sum())
        record["gaps"] = {
            why: int(flags[members, visit].sum()) for why, flags in vars(calendar.missing).items()
        }
        is_up_to_date = calendar.missing_since == seen.shape[1]
        record["exited_up_to_date"] = int((absent & cohort.is_closed & is_up_to_date).sum())
        record["missing_since"] = int((members & (calendar.missing_since == visit)).sum())
        if imputed and absent.any() and visit in imputed:
            values = imputed[visit]
            record["imputed_mean"] = float(values[:, absent].mean())
            record["imputed_sd"] = float(values[:, absent].std())
            record["completed_mean"] = float(values[:, members].mean())
