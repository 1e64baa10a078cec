"""The check that long-tailed counts or amounts leave Wald's test of a ratio of means sound."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from interlook.methods.common.checks import CheckResult, OtherFit, checked, with_other_fit
from interlook.methods.common.skewness import ON_SYMMETRY, SHORT_TAILS, skewness_of
from interlook.methods.estimates import Estimate
from interlook.methods.numerics.arrays import Flags, Floats, Integers

_CODE, _ASSUMPTION = "long-tailed-outcome", "The test of a ratio of means is near normal"
# That of an exponential variable, and a difference in Z that could change the advice.
_LONG_TAIL, _APART = 2.0, 0.2
# The two statistics part with any strong effect, which is no doubt if both are beyond this.
_CLEAR = 3.0


def long_tail_check(
    tested: Estimate, owners: Sequence[tuple[int, int]], arm: Integers
) -> list[CheckResult]:
    """For log ratios, each of one of the `owners`' arms over control, or with −1 the inverse.

    An arm whose long tail has not shown has a low mean and seems precise, so Wald's test rejects
    too often on both sides. A score test, whose variance is pooled over the arms, does not.
    """
    if tested.influence is None or any(tested.scores):
        return []
    pairs = [
        _outcomes(sign * value, sign * rows, arm == 0, arm == own)
        for value, rows, (own, sign) in zip(tested.values, tested.influence.T, owners, strict=True)
    ]
    if min(len(outcomes) for pair in pairs for outcomes in pair) < 2:
        return []
    skewness = max(skewness_of(np.concatenate(pair)) for pair in pairs)
    found = f"The skewness of the participants' outcomes is {skewness:.1f}."
    if skewness <= _LONG_TAIL:
        return checked(_CODE, _ASSUMPTION, found, "consistent")
    # The standard error also has what imputation and the correction for small samples add.
    pooled = np.sign(tested.values) * [_pooled_z(*pair) for pair in pairs]
    other = replace(tested, values=pooled * np.linalg.norm(tested.influence, axis=0))
    gaps = np.abs(tested.z - other.z)
    is_doubtful = (gaps > _APART) & (np.minimum(abs(tested.z), abs(other.z)) < _CLEAR)
    worst = np.lexsort((gaps, is_doubtful))[-1]
    found += f" With a pooled variance, Z goes from {tested.z[worst]:.2f} to {other.z[worst]:.2f}."
    row = checked(_CODE, _ASSUMPTION, found, "doubtful" if is_doubtful.any() else "consistent")
    words = "With the variance pooled over the arms"
    return with_other_fit(row, OtherFit(ON_SYMMETRY, SHORT_TAILS, words, lambda _: other))


def _outcomes(
    log_ratio: float, rows: Floats, control: Flags, active: Flags
) -> tuple[Floats, Floats]:
    """Each arm's outcomes over the control's mean, as the influence `rows` (n,) imply them.

    Without covariates they are the participants' own means.
    """
    of_control, of_active = (rows[members & (rows != 0)] for members in (control, active))
    return 1 - len(of_control) * of_control, np.exp(log_ratio) * (1 + len(of_active) * of_active)


def _pooled_z(control: Floats, active: Floats) -> float:
    variance = np.r_[control, active].var() * (1 / len(control) + 1 / len(active))
    return float(abs(active.mean() - control.mean()) / np.sqrt(variance))
