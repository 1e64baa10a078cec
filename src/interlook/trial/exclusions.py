"""The check that who is analysed was not settled by the arm, after randomisation."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from interlook.errors import in_a_list
from interlook.methods.common.checks import CheckResult, checked, p_in_words, smallest
from interlook.methods.numerics.arrays import Integers

_CODE, _ASSUMPTION = "randomised-left-out", "Who is analysed does not depend on the arm"
_UNREAD = "The rows that the plan leaves out cannot be read, so any randomised are not counted."
_SUGGESTIVE = 0.05


@dataclass(frozen=True)
class Exclusions:
    """By arm, how many were randomised and are `left_out` by `subjects.keep`, and how many `kept`.

    A SMART's arms are its first treatments. Both are empty if those left out cannot be read.
    So many of them are `undated`, with an arm but no entry.
    """

    left_out: Mapping[str, int]
    kept: Mapping[str, int]
    undated: int = 0

    @property
    def count(self) -> int:
        return sum(self.left_out.values())

    @property
    def in_words(self) -> str:
        each = (f"{n:,} of {n + self.kept[arm]:,} on {arm}" for arm, n in self.left_out.items())
        return in_a_list(list(each))

    def check(self) -> list[CheckResult]:
        """An analysis set that needs a first dose, say, can lose the sickest of one arm."""
        if not self.count:
            return checked(_CODE, _ASSUMPTION, _UNREAD, "unknown")
        counts = np.array([(n, self.kept[arm]) for arm, n in self.left_out.items()])
        p_value = p_value_of_equal_shares(counts)
        found = f"The plan leaves out {self.in_words} ({p_in_words(p_value)} for equal shares)."
        if self.undated:
            found += (
                f" Of them, {self.undated:,} have an arm but no entry, and may not have entered."
            )
        if p_value >= _SUGGESTIVE:
            return checked(_CODE, _ASSUMPTION, found, "consistent")
        warning = (
            f"Some who were randomised are not analysed, and the arms differ in that. {found} If "
            "that was settled after randomisation, the arms are not comparable, which can pass for "
            "an effect. To analyse by intention to treat, let subjects.keep take them in."
        )
        return checked(_CODE, _ASSUMPTION, found, "doubtful", warning)


def p_value_of_equal_shares(counts: Integers) -> float:
    """Yates's chi-square test, of each arm's `counts` (arms, 2) outside and inside some set.

    Of more than two arms each is held against the rest, as Pearson's test fails with small counts.
    """
    from scipy.stats import chi2_contingency  # Slow to import.

    counts = counts[counts.any(axis=1)]
    if min(counts.shape) < 2 or not counts.any(axis=0).all():
        return 1.0
    arms, everyone = counts[:1] if len(counts) == 2 else counts, counts.sum(axis=0)
    return smallest(float(chi2_contingency([own, everyone - own]).pvalue) for own in arms)
