"""The check that the arms are assessed at the same time from entry."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from interlook.errors import in_a_list
from interlook.methods.common.checks import (
    ASSESSED_APART,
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


def assessment_times_check(
    names: Sequence[str], visits: Mapping[str, tuple[Floats, Integers]]
) -> list[CheckResult]:
    """`visits` has the outcomes' times from entry and their groups, by words that name the visit.

    An outcome that is still changing favours one arm if that is seen later, even within a window.
    """
    if not (tests := [*_tests(names, visits)]):
        return []
    code, assumption = ASSESSED_APART, "The arms are assessed at the same time from entry"
    apart = [test for test in tests if np.ptp(x := [*test[2].values()]) > _SLIGHT * np.mean(x)]
    p_value, where, medians = min(apart or tests, key=lambda test: test[0])
    p_value = smallest([p_value] * len(tests))
    each = in_a_list([f"{median:g} on {name}" for name, median in medians.items()])
    found = f"Median time of the assessment{where}: {each} ({p_in_words(p_value)})."
    return checked(code, assumption, found, verdict_of(p_value) if apart else "consistent")


def _tests(
    names: Sequence[str], visits: Mapping[str, tuple[Floats, Integers]]
) -> Iterator[tuple[float, str, dict[str, float]]]:
    """Kruskal and Wallis's p-value for each visit whose times vary, with the groups' medians."""
    for where, (time, group) in visits.items():
        if len(time) < _FEWEST or (usual := np.median(time)) <= 0:
            continue
        is_late = time >= usual / 2  # Sooner ones, such as deaths, come when they do.
        each = {name: time[is_late & (group == k)] for k, name in enumerate(names)}
        each = {name: own for name, own in each.items() if len(own) >= _FEWEST}
        if len(each) < 2 or not np.ptp(np.concatenate([*each.values()])):
            continue
        medians = {name: float(np.median(own)) for name, own in each.items()}
        near = (np.mean(abs(own / medians[name] - 1) <= FAR) for name, own in each.items())
        if max(near) >= _AT_ONE_VISIT:
            from scipy.stats import kruskal  # Slow to import.

            yield float(kruskal(*each.values()).pvalue), where, medians
