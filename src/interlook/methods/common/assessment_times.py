"""The check that the arms are assessed at the same time from entry."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from interlook.errors import in_a_list
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.common.checks import (
    ASSESSED_APART,
    DOUBTFUL,
    CheckResult,
    checked,
    p_in_words,
    smallest,
    verdict_of,
)
from interlook.methods.common.off_schedule import FAR
from interlook.methods.numerics.arrays import Floats, Integers

# Times are those of a visit if this share of some arm's lie near their median.
_AT_ONE_VISIT, _FEWEST = 0.8, 10
# Medians that differ by less than this share of the time from entry can hardly bias the estimate.
_SLIGHT = 0.02
# All but a few stragglers have come by this quantile of the times.
_LATEST = 0.975


class Assessments(NamedTuple):
    """The outcomes of one visit. Each has its `owner` in the cohort, a `time` and a `group`."""

    owner: Integers
    time: Floats
    group: Integers


class TimesCompared(NamedTuple):
    """Of the groups' times at one visit."""

    p_value: float
    medians: dict[int, float]

    @property
    def is_material(self) -> bool:
        medians = [*self.medians.values()]
        return bool(np.ptp(medians) > _SLIGHT * np.mean(medians))


def assessment_times_check(
    cohort: Cohort, names: Sequence[str], visits: Mapping[str, Assessments], since: str = "entry"
) -> list[CheckResult]:
    """`visits` are by words that name them, and their times run from what `since` names.

    An outcome that is still changing favours one arm if that is seen later, even within a window.
    """
    tests = {where: test for where, visit in visits.items() if (test := compared(cohort, visit))}
    if not tests:
        return []
    where = min(tests, key=lambda where: (not tests[where].is_material, tests[where].p_value))
    test = tests[where]
    p_value = smallest([test.p_value] * len(tests))
    each = in_a_list([f"{float(f'{x:.4g}'):g} on {names[k]}" for k, x in test.medians.items()])
    found = f"Median time from {since} to the assessment{where}: {each} ({p_in_words(p_value)})."
    if p_value < DOUBTFUL and not test.is_material:
        found += " The difference is too slight to matter."
    verdict = verdict_of(p_value) if test.is_material else "consistent"
    assumption = f"The arms are assessed at the same time from {since}"
    return checked(ASSESSED_APART, assumption, found, verdict)


def compared(cohort: Cohort, visit: Assessments) -> TimesCompared | None:
    """Within the visit's window. None unless the times are those of a visit, and vary."""
    if not (each := _by_group(cohort, visit)) or (window := _window(each.values())) is None:
        return None
    opens, closes = window
    within = {k: own[own >= opens] for k, own in each.items() if (own >= opens).sum() >= _FEWEST}
    if len(within) < 2 or not np.ptp(np.concatenate([*within.values()])):
        return None
    p_value = _rank_test([*within.values()])
    # Events that come just before the window go on into it, so its first outcomes may be such too.
    hidden = {k: ((each[k] < opens) & (each[k] >= 2 * opens - closes)).sum() for k in within}
    rest = [own[min(hidden[k], len(own) // 2) :] for k, own in within.items()]
    means = [[own.mean() for own in groups] for groups in (within.values(), rest)]
    is_reversed = np.argmin(means[0]) == np.argmax(means[1])
    p_value = 1.0 if is_reversed else max(p_value, _rank_test(rest))
    return TimesCompared(p_value, {k: float(np.median(own)) for k, own in within.items()})


def _by_group(cohort: Cohort, visit: Assessments) -> dict[int, Floats]:
    """The times in order, without the dead, whose outcomes may be dated by their death."""
    timeline, (owner, time, group) = cohort.timeline, visit
    counted = ~timeline.is_dead[owner] & ~np.isnan(time)
    if not counted.any() or (usual := np.median(time[counted])) <= 0:
        return {}
    # While a window is open only its first outcomes are on file, as are all of a new arm's.
    entry = cohort.entry[owner]
    on_file_for = elapsed((entry + time)[counted].max(), entry)
    counted &= (on_file_for >= np.quantile(time[counted], _LATEST)) & (time >= usual / 2)
    each = {int(k): np.sort(time[counted & (group == k)]) for k in np.unique(group)}
    return {k: own for k, own in each.items() if len(own) >= _FEWEST}


def _window(groups: Iterable[Floats]) -> tuple[float, float] | None:
    """The earliest of any group's visit. It opens as long before its median as it closes after."""
    windows = []
    for own in groups:
        usual, closes = np.quantile(own, [0.5, _LATEST])
        if np.mean(abs(own / usual - 1) <= FAR) >= _AT_ONE_VISIT:
            windows.append((float(np.round(2 * usual - closes, 9)), float(closes)))
    return min(windows, default=None)


def _rank_test(groups: Sequence[Floats]) -> float:
    """Kruskal and Wallis's p-value."""
    from scipy.stats import kruskal  # Slow to import.

    return float(kruskal(*groups).pvalue) if np.ptp(np.concatenate(groups)) else 1.0
