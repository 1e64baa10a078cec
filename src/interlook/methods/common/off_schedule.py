"""The check that outcomes were measured when they were due, and not on leaving the study."""

from collections.abc import Sequence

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
# Outcomes that come early by nature, as deaths do, have fewer values than this.
_VALUES_OF_A_MEASUREMENT = 6


def worst_share(off: Floats, counts: Floats) -> Floats:
    """The largest arm's share that is `off` schedule, from counts (…, arms)."""
    return np.asarray(np.where(off >= _FEWEST, off / counts.clip(1), 0).max(axis=-1))


def exit_outcomes_check(
    cohort: Cohort, names: Sequence[str], group: Integers, time: Floats, outcome: Floats, due: Flags
) -> list[CheckResult]:
    """For one outcome a participant, at a `time` from entry that is NaN if there is none.

    A group is an arm, or a SMART's first treatment. The check needs most outcomes at one visit.
    """
    if not (counted := due & ~np.isnan(time)).any():
        return []
    usual = np.median(time[counted])
    is_early, is_timely = time < (1 - FAR) * usual, counted & (abs(time - usual) <= FAR * usual)
    if 2 * is_timely.sum() <= counted.sum():
        return []
    is_exit = _assessed_on_leaving(cohort, counted & is_early, outcome, outcome[is_timely])
    off, counts = (np.bincount(group[x], minlength=len(names)) * 1.0 for x in (is_exit, counted))
    if (share := worst_share(off, counts)) < DOUBTFUL_SHARE:
        return []
    each = [
        f"{a:,.0f} of {b:,.0f} on {name}" for a, b, name in zip(off, counts, names, strict=True)
    ]
    found = f"Of the outcomes that are due, {in_a_list(each)} were measured long before the others."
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
    is_alike = is_early & ~(timeline.died | timeline.left_by_death)
    is_alike &= (timely.min() <= outcome) & (outcome <= timely.max())
    values, counts = np.unique(outcome[is_alike], return_counts=True)
    if len(values) >= _VALUES_OF_A_MEASUREMENT:
        is_assigned = (counts >= _FEWEST) & (counts > counts.sum() / 2)
        return is_alike & ~np.isin(outcome, values[is_assigned])
    # With few values, only the date of leaving tells an assessment from an early result.
    has_left = is_alike & timeline.dropped_out
    counts = np.unique(outcome[has_left], return_counts=True)[1]
    return has_left & (counts.sum() - counts.max(initial=0) >= _FEWEST)
