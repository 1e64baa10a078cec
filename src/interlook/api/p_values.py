"""Nominal p-values. They come from the same pivots as the test statistic and the intervals."""

import numpy as np
from scipy import special

from interlook.methods.analysis import Analysis
from interlook.methods.estimates import Estimate, Statistic
from interlook.methods.numerics.pivots import Pivot, Wald
from interlook.schemas.plan.smart import SmartAnalysis
from interlook.trial.protocol import AnalysisSpec


def p_of_statistic(statistic: Statistic, alternative: str) -> float:
    if statistic.df is not None:
        return float(special.chdtrc(statistic.df, statistic.value))
    return _p_of_z(statistic.value, alternative)


def p_of_rows(spec: AnalysisSpec, analysis: Analysis) -> list[float]:
    """One for each row of the table of estimates.

    A tested quantity is held against the plan's null value, on the plan's side, by every
    estimator. Any other, such as a covariate's coefficient, has a two-sided test of 0.
    """
    tested, null_value = analysis.statistic.tested.names, analysis.statistic.null_value
    found = []
    for estimate in analysis.description.estimates.values():
        of_the_plan = p_of_each(estimate.relative_to(null_value), spec.alternative)
        of_zero = p_of_each(estimate, "two-sided")
        found += [
            of_the_plan[row] if name in tested else of_zero[row]
            for row, name in enumerate(estimate.names)
        ]
    return [np.nan] * len(found) if compares_regimes(spec) else found


def p_of_each(estimate: Estimate, alternative: str) -> list[float]:
    """Each quantity's test of 0; NaN for one that has no variance."""
    return [_p_of_z(_z(pivot), alternative) for pivot in estimate.pivots]


def compares_regimes(spec: AnalysisSpec) -> bool:
    """Whether differences between regimes are tested, so that a regime's own value has no null."""
    settings = spec.settings
    return isinstance(settings, SmartAnalysis) and (
        settings.hypothesis == "homogeneity" or settings.control_regime is not None
    )


def _z(pivot: Pivot) -> float:
    return np.nan if isinstance(pivot, Wald) and not pivot.se else pivot.z()


def _p_of_z(z: float, alternative: str) -> float:
    if alternative == "two-sided":
        return float(2 * special.ndtr(-abs(z)))
    return float(special.ndtr(z if alternative == "less" else -z))
