"""What `gee` and `mmrm` both assume: of the mean over the visits, of time, and of dropout."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from interlook.errors import in_a_list
from interlook.findings import Verdict
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.common.checks import (
    ALARMING,
    DOUBTFUL,
    FEW_DEATHS,
    MATERIAL,
    SHAPE,
    CheckResult,
    OtherFit,
    checked,
    p_in_words,
    smallest,
    verdict_of,
    with_other_fit,
)
from interlook.methods.common.event_times import EventTimes
from interlook.methods.lagged.assumptions import loss_check
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.repeated.allocation import allocation_checks
from interlook.methods.repeated.data import RepeatedData
from interlook.methods.repeated.dropout_score import dropout_p_value
from interlook.methods.repeated.linearised import Departure, Linearised
from interlook.methods.repeated.unscheduled import UnscheduledVisits
from interlook.methods.repeated.visit_times import equal_times_check, visit_times_check

# A treatment whose variance grows so much once time is allowed for is confounded with time.
_CONFOUNDED = 1.15
# A trend in the effect is hard to find, so a slighter sign of one counts against a crossing.
_DOUBTFUL_AT_A_CROSSING = 0.05
_MOST_VISITS, _LEAST_MISSED = 8, 5


def is_material(departure: Departure) -> bool:
    return departure.least_p_value < DOUBTFUL and departure.shift > MATERIAL


def move_in_words(departure: Departure) -> str:
    return f"would move the estimate by {departure.shift:.1f} standard errors"


def indicators(groups: Integers) -> Floats:
    """(N, groups) from (N,)."""
    return (groups[:, None] == np.unique(groups)).astype(float)


def _shared_visits(cohort: Cohort, seen: Flags) -> Flags:
    """(T,) all but the visits that an arm does not have: nobody came, and many came after it."""
    counts = np.array([seen[cohort.arm == k].sum(axis=0) for k in range(len(cohort.arms))])
    later = np.maximum.accumulate(counts[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(~((counts == 0) & (later >= _LEAST_MISSED)).any(axis=0))


def _period(cohort: Cohort) -> Integers:
    """(n,) numbers the stretches of entry in which the same arms took participants."""
    entry = cohort.entry
    each = (entry[cohort.arm == k] for k in np.unique(cohort.arm))
    return np.sum([1 * (entry >= own.min()) + (entry > own.max()) for own in each], axis=0)


class Dropout(NamedTuple):
    """Of the visits that were `due` next after one with an outcome, how many were `missed`.

    `p_value` is of the hypothesis that this does not follow that outcome, in any arm. It is None
    if too few were missed to tell.
    """

    due: int
    missed: int
    p_value: float | None

    @property
    def follows_outcomes(self) -> bool:
        return self.p_value is not None and self.p_value < DOUBTFUL

    @property
    def verdict(self) -> Verdict:
        if self.p_value is None:
            return "unknown" if self.missed or not self.due else "consistent"
        return verdict_of(self.p_value)

    @property
    def found(self) -> str:
        counts = (
            f"Of {self.due:,} visits due next after an attended one, {self.missed:,} are missing."
        )
        if self.p_value is None:
            return counts
        relation = "follows" if self.follows_outcomes else "shows no clear link to"
        return (
            f"{counts} Missing one {relation} the outcome before it ({p_in_words(self.p_value)})."
        )


@dataclass(frozen=True)
class ModelChecks:
    """The checks of a `fit` to these `data`."""

    data: RepeatedData[Any]
    fit: Linearised

    def of_the_mean(self) -> Iterator[CheckResult]:
        yield from allocation_checks(self.data)
        yield from visit_times_check(self.data)
        yield from equal_times_check(self.data)
        if self.is_over_time or (
            self.data.visits.days is not None and np.ptp(self.fit.rows.position)
        ):
            yield from self._shape()
        yield from self._trend()
        yield from self._steady_effect()

    def of_the_lost(self) -> Iterator[CheckResult]:
        """Check for differential attrition, by the time to the first of the visits missed for good.

        The checks of the missing visits speak to dropout that the arms share.
        """
        cohort, calendar, days = self.data.cohort, self.data.calendar, self.data.visits.days
        if days is None or not self.has_arms:
            return
        timeline, shared = cohort.timeline, _shared_visits(cohort, calendar.is_accounted_for)
        # Deaths may be the treatment's effect, and have a check of their own.
        is_dead = timeline.is_dead
        end = timeline.death_or_leaving
        is_alive = ~is_dead[:, None] | (elapsed(end, cohort.entry)[:, None] >= days)
        due, seen = (calendar.due & is_alive)[:, shared], calendar.is_accounted_for[:, shared]
        following = (seen * np.arange(1, shared.sum() + 1)).max(axis=1)
        last_due = due.sum(axis=1) - 1
        losses = EventTimes(np.minimum(following, last_due) * 1.0, following <= last_due)
        among = (due & ~calendar.at_entry[shared]).sum(axis=1) > 0
        what = "Without an outcome at their latest visit that is due"
        what += ", apart from visits after a death" if (calendar.due & ~is_alive).any() else ""
        # Recent entrants have more visits pending, and an arm that opened late has more of those.
        alike = _period(cohort) * (len(days) + 1) + calendar.due.sum(axis=1)
        yield from loss_check(cohort, losses.among(among), among, what, many=1.0, alike=alike)

    def of_the_dead(self) -> list[CheckResult]:
        """No model of the visits can tell a death from any other reason for a missing one."""
        data = self.data
        if data.visits.days is not None:
            is_dead = data.calendar.died_before_a_visit
        elif self._is_repeated:
            is_dead = self._unscheduled.died_before_the_end(data.cohort)
        else:
            return []
        if not is_dead.any():
            return []
        each = [f"{count:,} on {arm}" for arm, count in data.count_by_arm(is_dead).items()]
        found = f"{is_dead.sum():,} died before their last visit"
        found += f": {in_a_list(each)}." if data.cohort.arm_column else "."
        warning = ""
        if is_dead.mean() > FEW_DEATHS:
            done = (
                "Their later visits are imputed as if they had lived"
                if data.options.imputation
                else "Survivors stand for them at the later visits"
            )
            warning = (
                f"{found} {done}, which can flatter the arm with more deaths. Compare the arms' "
                "deaths too, or derive an outcome that scores death."
            )
        assumption = "A visit without an outcome could have been held"
        verdict: Verdict = "doubtful" if warning else "consistent"
        return checked("visits-after-death", assumption, found, verdict, warning)

    @cached_property
    def is_over_time(self) -> bool:
        """Whether participants are measured again and again, without a schedule.

        Rows at random times may be a cluster's members, unless the test is of a slope or the like.
        """
        if not self._is_repeated:
            return False
        tested, arm = self.data.specification.tested_variables, self.data.cohort.arm_column
        return (arm in tested and len(tested) > 1) or self._unscheduled.are_planned

    @property
    def _is_repeated(self) -> bool:
        data = self.data
        is_unscheduled = data.visits.days is None and data.cohort.unit == "participant"
        return is_unscheduled and self._unscheduled.is_repeated

    @cached_property
    def _unscheduled(self) -> UnscheduledVisits:
        cohort, owner = self.data.cohort, self.fit.rows.owner
        return UnscheduledVisits.of(cohort, owner, self._row_times)

    @cached_property
    def _row_times(self) -> Floats:
        """(N,) without a schedule."""
        return self.data.calendar.times[self.data.observed.records.whole(self.data.settings.roles)]

    @cached_property
    def dropout(self) -> Dropout:
        """It takes residuals, so dropout that follows only the model's covariates does not show."""
        at_risk, missed, visit = (
            self._unscheduled.next_visits() if self.is_over_time else self._next_visits()
        )
        if missed.sum() < _LEAST_MISSED:
            return Dropout(len(missed), int(missed.sum()), None)
        arm = self.data.cohort.arm[self.fit.rows.owner[at_risk]]
        p_value = dropout_p_value(self.fit.residuals[at_risk, 0], missed, arm, visit)
        return Dropout(len(missed), int(missed.sum()), p_value)

    def _next_visits(self) -> tuple[Flags, Flags, Integers]:
        """The rows (N,) whose next visit is due; and for those, if it is missing, and which."""
        calendar, rows = self.data.calendar, self.fit.rows
        following = np.minimum(rows.position + 1, calendar.seen.shape[1] - 1)
        at_risk = (following > rows.position) & calendar.due[rows.owner, following]
        following = following[at_risk]
        return at_risk, ~calendar.is_accounted_for[rows.owner[at_risk], following], following

    def by_arm(self, terms: Floats) -> Floats:
        """(N, active arms × k) the `terms` (N, k) within each active arm, if the model has arms."""
        cohort = self.data.cohort
        actives = range(1, len(cohort.arms)) if self.has_arms else ()
        each = [terms * (cohort.arm[self.fit.rows.owner] == arm)[:, None] for arm in actives]
        return np.hstack([terms[:, :0], *each])

    @property
    def has_arms(self) -> bool:
        return self.data.cohort.arm_column in self.data.settings.roles

    def _shape(self) -> list[CheckResult]:
        """Against a mean for each arm at each visit."""
        visits, tested = self._visits()
        if self.data.settings.test_at:
            arms = len(self.fit.se)
            in_test = np.c_[np.zeros((arms, len(tested))), np.kron(np.eye(arms), tested)]
            level, effect = self.fit.with_terms(np.c_[visits, self.by_arm(visits)], in_test), None
        else:
            level = self.fit.with_terms(visits)
            effect = (level.extended if level else self.fit).with_terms(self.by_arm(visits))
        code, assumption = SHAPE, "The formula fits the means over the visits"
        if not (tests := [departure.p_value for departure in (level, effect) if departure]):
            return checked(code, assumption, "Each visit has means of its own.", "allowed-for")
        p_value = smallest(tests)
        warning, advice = "", "Read the result beside the observed means at each visit."
        if self.is_over_time:
            advice = "Give visits.schedule, so that the report can show the means at each visit."
        if level and is_material(level):
            p_value = level.least_p_value
            warning = (
                f"The means over the visits do not follow the formula ({p_in_words(p_value)}). "
                f"Giving each visit its own {move_in_words(level)}. {advice}"
            )
        elif effect and effect.p_value < ALARMING:
            warning = (
                "The arms' difference does not change over the visits as the formula says "
                f"({p_in_words(p_value)}). What is tested is then a blend of the visits that are "
                f"in, which may not hold at the later ones. {advice}"
            )
        each = "stretch of follow-up" if self.is_over_time else "visit"
        found = f"Test against a mean for each {each}: {p_in_words(p_value)}."
        return checked(code, assumption, found, _doubtful_if(warning, p_value), warning)

    def _visits(self) -> tuple[Floats, Floats]:
        """Indicators (N, k) of the visits, or runs of many; and their weights (k,) in test_at."""
        if self.is_over_time:
            return indicators(self._unscheduled.stretch), np.empty(0)
        position, tested = self.fit.rows.position, self.data.specification.tested_visits
        groups = position
        if (count := len(self.data.visits.labels)) > _MOST_VISITS:
            groups = np.where(np.isin(position, tested), -1, position * _MOST_VISITS // count)
            tested = [-1]
        return indicators(groups), np.isin(np.unique(groups), tested) / max(len(tested), 1)

    @cached_property
    def time(self) -> Floats:
        """(N, 1) the centred time of entry; or of the row, where treatment can change with that."""
        data, rows = self.data, self.fit.rows
        time = data.cohort.entry[rows.owner]
        if data.visits.days is None:
            time = self._row_times
        elif not self.has_arms:
            time = time + data.visits.days[rows.position]
        return (time - time.mean())[:, None] * bool(np.ptp(time))

    def _trend(self) -> list[CheckResult]:
        """A treatment that all clusters take up in turn is confounded with time by design."""
        if (trend := self.fit.with_terms(self.time)) is None:
            return []
        found = (
            f"Test for a trend in the outcome: {p_in_words(trend.p_value)}. Allowing for one "
            f"{move_in_words(trend)}."
        )
        warning = ""
        has_time = self.data.visits.column in self.data.settings.roles
        is_confounded = not (self.has_arms or has_time) and trend.inflation > _CONFOUNDED
        if is_confounded or is_material(trend):
            warning = (
                "What is tested is mixed up with calendar time, for which the formula does not "
                f"allow. A term for a trend {move_in_words(trend)} ({p_in_words(trend.p_value)}). "
                "A stepped wedge, or a trial whose allocation changes, needs the period in its "
                "model."
            )
            if self.data.cohort.unit == "cluster":
                warning += (
                    " Events that are known before their absence make such a trend too. Each row "
                    "should then be dated by the end of its member's follow-up."
                )
        verdict: Verdict = "doubtful" if warning else "consistent"
        assumption = "No trend over calendar time passes for an effect"
        return checked("trend-over-time", assumption, found, verdict, warning)

    def _steady_effect(self) -> list[CheckResult]:
        trend = self.fit.with_terms(self.time)
        if not (
            change := (trend.extended if trend else self.fit).with_terms(self.by_arm(self.time))
        ):
            return []
        p_value, warning = change.p_value, ""
        if p_value < DOUBTFUL:
            warning = (
                f"The arms' difference has changed as the trial went on ({p_in_words(p_value)}), "
                "so the data so far may be a poor guide to those still to come."
            )
        found = f"Test for a trend in the arms' difference: {p_in_words(p_value)}."
        assumption = "The effect is the same early and late in the trial"
        said = checked("effect-changes-over-time", assumption, found, verdict_of(p_value), warning)
        from_the_last = self.time - self.time.max()
        terms = np.c_[from_the_last, self.by_arm(from_the_last)]
        if p_value >= _DOUBTFUL_AT_A_CROSSING or not (latest := self.fit.with_terms(terms)):
            return said
        other = OtherFit(
            "crossing-rests-on-steady-effect",
            f"the effect has not changed as the trial went on, which is in doubt "
            f"({p_in_words(p_value)})",
            "For the most recent participants, in a model with that trend",
            latest.applied_to,
        )
        return with_other_fit(said, other)


def _doubtful_if(warning: str, p_value: float) -> Verdict:
    return "doubtful" if warning else verdict_of(p_value)
