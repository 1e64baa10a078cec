"""Checks that outcomes were measured near the time of their visit, and alike in the arms."""

from typing import Any

import numpy as np

from interlook.errors import in_a_list
from interlook.methods.cohort import elapsed
from interlook.methods.common.assessment_times import Assessments, assessment_times_check
from interlook.methods.common.checks import OFF_SCHEDULE, CheckResult, checked
from interlook.methods.common.off_schedule import (
    ALARMING_SHARE,
    AS_ON_SCHEDULE,
    DOUBTFUL_SHARE,
    FAR,
    worst_share,
)
from interlook.methods.repeated.data import RepeatedData


def equal_times_check(data: RepeatedData[Any]) -> list[CheckResult]:
    """At the visits of `test_at`, or else at each."""
    cohort, rows = data.cohort, data.calendar.observed
    if data.visits.days is None:
        return []
    time, arm = elapsed(data.calendar.times, cohort.entry[rows.owner]), cohort.arm[rows.owner]
    places = data.specification.tested_visits if data.settings.test_at else np.unique(rows.position)
    visits = {
        f" at visit {data.visits.labels[k]}": Assessments(rows.owner[at], time[at], arm[at])
        for k in places
        if not data.calendar.at_entry[k] and (at := rows.position == k).any()
    }
    return assessment_times_check(cohort, cohort.arms, visits)


def visit_times_check(data: RepeatedData[Any]) -> list[CheckResult]:
    """An exit assessment may be filed under the last visit, and a failure under later ones."""
    cohort, days, rows = data.cohort, data.visits.days, data.calendar.observed
    if days is None or days[-1] <= 0:
        return []
    lateness = elapsed(data.calendar.times, cohort.entry[rows.owner] + days[rows.position])
    if not lateness.any():  # The dates are the schedule's own, as in a wide table without any.
        return []
    gaps = np.diff(days) if len(days) > 1 else days
    before, after = np.r_[gaps[0], gaps][rows.position], np.r_[gaps, gaps[-1]][rows.position]
    is_off = np.abs(lateness) > np.maximum(
        np.where(lateness < 0, before, after) / 2, FAR * np.ptp(np.r_[0, days])
    )
    is_off &= ~(data.calendar.at_entry[rows.position] & (lateness < 0))  # Taken at screening.
    off, counts = np.zeros((2, len(days), len(cohort.arms)))
    for total, weight in ((off, is_off), (counts, 1)):
        np.add.at(total, (rows.position, cohort.arm[rows.owner]), weight)
    shares = worst_share(off, counts)
    assumption = "Outcomes were measured near the time of their visit"
    if shares.max() < DOUBTFUL_SHARE:
        found = f"{is_off.sum():,} of {len(is_off):,} are dated far from it."
        return checked(OFF_SCHEDULE, assumption, found, "consistent")
    worst = int(shares.argmax())
    by_arm = [
        f"{some:,.0f} of {every:,.0f}" + (f" on {arm}" if cohort.arm_column else "")
        for some, every, arm in zip(off[worst], counts[worst], cohort.arms, strict=True)
    ]
    is_early = lateness[is_off & (rows.position == worst)] < 0
    when = "before" if is_early.all() else "before or after" if is_early.any() else "after"
    found = (
        f"At visit {data.visits.labels[worst]}, {in_a_list(by_arm)} are dated long {when} it "
        "was due."
    )
    cause = (
        "They may be assessments on leaving the study, or failures that were entered for visits "
        "still to come. "
    )
    warning = (
        f"Some outcomes were not measured near the time of their visit. {found} "
        f"{cause if is_early.any() else ''}{AS_ON_SCHEDULE} Give each visit a narrow range in "
        "visits.windows to leave out what was measured outside it, but date a value that the "
        "protocol assigns to a visit by the time at which that is due."
    )
    return checked(
        OFF_SCHEDULE,
        assumption,
        found,
        "doubtful",
        warning if shares[worst] >= ALARMING_SHARE else "",
    )
