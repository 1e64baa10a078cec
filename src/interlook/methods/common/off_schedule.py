"""The check that outcomes were measured when they were due, and not on leaving the study."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from interlook.errors import in_a_list
from interlook.methods.cohort import Cohort
from interlook.methods.common.checks import OFF_SCHEDULE, CheckResult, checked
from interlook.methods.numerics.arrays import Flags, Floats, Integers

# An outcome is off schedule by over this share of the whole schedule.
FAR = 0.2
# So many such outcomes at one visit of one arm, and this share of them, are a doubt; and a warning.
_FEWEST, DOUBTFUL_SHARE, ALARMING_SHARE = 5, 0.05, 0.1
AS_ON_SCHEDULE = "The analysis takes them as measured on schedule, which can pass for an effect."
# Outcomes that come early by nature, as deaths do, have fewer values than these: on the shortest
# scale, and on a long one.
_VALUES_OF_A_MEASUREMENT = 3, 6
# A visit's window is taken to end at this quantile of the times.
_END_OF_THE_WINDOW = 0.975
# The usual outcomes lie between these quantiles.
_USUAL_OUTCOMES = 0.05, 0.95


def worst_share(off: Floats, counts: Floats) -> Floats:
    """The largest arm's share that is `off` schedule, from counts (…, arms)."""
    return np.asarray(np.where(off >= _FEWEST, off / counts.clip(1), 0).max(axis=-1))


class Timing(NamedTuple):
    """Whose outcome (n,) `is_timely`, near the usual visit, and whose `is_early`, long before it.

    Nobody's is either, unless most come at one visit.
    """

    is_timely: Flags
    is_early: Flags

    @classmethod
    def of(cls, time: Floats, among: Flags) -> "Timing":
        """A visit's window opens as long before its usual time as it closes after it."""
        nobody = np.zeros_like(among)
        if not among.any():
            return cls(nobody, nobody)
        usual, latest = np.quantile(time[among], [0.5, _END_OF_THE_WINDOW])
        is_timely = among & (abs(time - usual) <= FAR * usual)
        if 2 * is_timely.sum() <= among.sum():
            return cls(nobody, nobody)
        window = min(max(latest - usual, FAR * usual), usual / 2)
        return cls(is_timely, among & (time < usual - window))


def exit_outcomes_check(
    cohort: Cohort,
    names: Sequence[str],
    group: Integers,
    time: Floats,
    outcome: Floats,
    due: Flags,
    *,
    as_planned: Flags | None = None,
) -> list[CheckResult]:
    """For one outcome a participant, at a `time` from entry that is NaN if there is none.

    A group is an arm, or a SMART's first treatment. Some may be known to have come `as_planned`.
    """
    is_timely, is_early = Timing.of(time, counted := due & ~np.isnan(time))
    if not is_early.any():
        return []
    if as_planned is not None:
        is_early &= ~as_planned
    is_exit = _assessed_on_leaving(cohort, is_early, outcome, outcome[is_timely])
    is_alive = is_early & ~cohort.timeline.is_dead
    off, early, counts = (
        np.bincount(group[x], minlength=len(names)) * 1.0 for x in (is_exit, is_alive, counted)
    )

    def among_the_due(some: Floats) -> str:
        each = zip(some, counts, names, strict=True)
        by_group = in_a_list([f"{a:,.0f} of {b:,.0f} on {name}" for a, b, name in each])
        return f"Of the outcomes that are due, {by_group}"

    if (share := worst_share(off, counts)) < DOUBTFUL_SHARE:
        if worst_share(early, counts) < DOUBTFUL_SHARE:
            return []
        found = (
            f"{among_the_due(early)} came long before the others, apart from any deaths on file. "
            "That is sound for a death, but not for a score that is carried forward."
        )
        return checked("early-outcomes-final", "An early outcome is final", found, "unknown")
    found = f"{among_the_due(off)} were measured long before the others."
    warning = (
        f"Some outcomes seem to be assessments on leaving the study. {found} {AS_ON_SCHEDULE} "
        "Unless the protocol counts the last value, leave those outcomes and their dates blank."
    )
    assumption = "Outcomes were measured at the planned time"
    return checked(
        OFF_SCHEDULE, assumption, found, "doubtful", warning if share >= ALARMING_SHARE else ""
    )


def _assessed_on_leaving(cohort: Cohort, is_early: Flags, outcome: Floats, timely: Floats) -> Flags:
    """Whose early outcome is like the `timely` ones, and no value that a death or a failure has."""
    timeline = cohort.timeline
    is_alike = is_early & ~timeline.is_dead
    is_alike &= (timely.min() <= outcome) & (outcome <= timely.max())
    values, counts = np.unique(outcome[is_alike], return_counts=True)
    # On a short scale, carried scores take nearly every level.
    if len(values) >= np.clip(len(np.unique(timely)) - 1, *_VALUES_OF_A_MEASUREMENT):
        is_assigned = (counts >= _FEWEST) & (counts > counts.sum() / 2)
        is_alike &= ~np.isin(outcome, values[is_assigned])
        # Days alive are few for the dead, and weights low for the preterm, but the ranges overlap.
        low, high = np.quantile(timely, _USUAL_OUTCOMES)
        if low <= np.median(outcome[is_alike]) <= high:
            return is_alike
    # Then only the date of leaving tells an assessment from an early result.
    has_left = is_alike & timeline.dropped_out
    counts = np.unique(outcome[has_left], return_counts=True)[1]
    return has_left & (counts.sum() - counts.max(initial=0) >= _FEWEST)
