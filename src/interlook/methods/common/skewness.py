"""The check that a skewed outcome leaves the test of a mean near normal."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from interlook.methods.common.checks import (
    DOUBTFUL,
    CheckResult,
    OtherFit,
    checked,
    with_other_fit,
)
from interlook.methods.estimates import Estimate
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.methods.numerics.pivots import hall_cubic, is_too_skewed

# The code of a crossing that a long tail could have made, and what the plan's test assumes.
ON_SYMMETRY, SHORT_TAILS = (
    "crossing-rests-on-symmetry",
    "the outcome's long tail does not distort the test",
)
_CODE, _ASSUMPTION = "skewed-outcome", "The test of a mean is near normal"
# Outcomes are taken as symmetric up to this skewness.
_SLIGHT = 0.5
# A sample that crosses by chance lacks the long tail, and so understates the skewness by about this
# factor. It was chosen by simulation, with gamma and log-normal outcomes.
_UNDERSTATED = 1.5
# Arms are of about one size if the smallest is this share of the largest.
_EVEN = 0.8


def skewness_check(
    tested: Estimate, outcomes: Floats, arms: Integers | None = None
) -> list[CheckResult]:
    """For `tested` means or their differences, from the known `outcomes` of all arms.

    A mean's standard error is small just where its long tail has not shown, so Wald's test rejects
    too often on the other side. That cancels only between groups of one size and shape.
    `arms` are those of the participants with an outcome, if the null hypothesis makes them alike.
    """
    if tested.influence is None or any(tested.scores) or len(np.unique(outcomes)) < 3:
        return []
    skewness = skewness_of(outcomes)
    found = f"The outcomes' skewness is {skewness:.1f}."
    p_value = 2 * ndtr(-abs(skewness) / (6 / len(outcomes)) ** 0.5)
    if abs(skewness) <= _SLIGHT or p_value >= DOUBTFUL:
        return checked(_CODE, _ASSUMPTION, found, "consistent")
    sizes = np.unique(arms, return_counts=True)[1] if arms is not None else np.empty(0)
    if len(sizes) > 1 and sizes.min() >= _EVEN * sizes.max():
        # The rows' own skewness is then chance, which one long tail often makes large.
        found += " That cancels between arms of about one size."
        return checked(_CODE, _ASSUMPTION, found, "consistent")
    remains = is_too_skewed(largest := float(np.abs(_of_estimates(tested)).max()), side=0)
    found += f" That of the estimate is {'' if remains else 'only '}{largest:.2f} in size"
    found += ", so the test may reject too often on one side." if remains else "."
    other = OtherFit(
        ON_SYMMETRY,
        SHORT_TAILS,
        "With a cautious correction for skewness",
        _corrected,
    )
    row = checked(_CODE, _ASSUMPTION, found, "doubtful" if remains else "consistent")
    return with_other_fit(row, other)


def skewness_of(values: Floats) -> float:
    return float(np.mean((values - values.mean()) ** 3) / (values.std() or 1.0) ** 3)


def _of_estimates(tested: Estimate) -> Floats:
    """(p,) each value's skewness, from its influence rows."""
    assert tested.influence is not None
    rows = tested.influence - tested.influence.mean(axis=0)
    return np.asarray((rows**3).sum(axis=0) / (rows**2).sum(axis=0).clip(1e-150) ** 1.5)


def _corrected(tested: Estimate) -> Estimate:
    """With values whose Wald statistics are Hall's."""
    skewness = _UNDERSTATED * _of_estimates(tested)
    t = hall_cubic(tested.values / tested.se, skewness / 3, skewness / 6)
    return replace(tested, values=t * tested.se)
