"""The tests of superiority and of homogeneity."""

import numpy as np

from interlook.errors import TooFewData
from interlook.methods.estimates import Estimate, Statistic
from interlook.methods.numerics.arrays import Floats
from interlook.methods.numerics.reference import chi2_from_wald
from interlook.methods.settings import SmartSettings
from interlook.methods.smart.design import SmartDesign


def contrasts_of(design: SmartDesign, settings: SmartSettings) -> tuple[list[int], Floats, float]:
    """The tested regimes, their contrasts (q, R), and the contrasts' value under the null.

    Homogeneity contrasts the values, not their Zs, among regimes that are linearly independent.
    """
    identity, regimes = np.eye(len(design.names)), list(range(len(design.names)))
    if settings.hypothesis == "homogeneity":
        control, *regimes = design.independent_regimes()
    elif settings.control_regime is None:
        return regimes, identity, settings.null_value
    else:
        regimes.remove(control := design.names.index(settings.control_regime))
    return regimes, identity[regimes] - identity[control], settings.null_value


def statistic_of(
    values: Estimate, design: SmartDesign, settings: SmartSettings, alternative: str
) -> Statistic:
    """For superiority, the Z that lies furthest out; for homogeneity, Wald's chi-square."""
    tested = _tested(values, *contrasts_of(design, settings))
    if settings.hypothesis == "superiority":
        return Statistic("z", tested.furthest_z(alternative), tested, None, settings.null_value)
    tested.require_full_rank()
    wald, size = (
        float(tested.values @ np.linalg.solve(tested.covariance, tested.values)),
        len(tested.names),
    )
    df = None if tested.df is None else float(tested.df.mean())
    return Statistic("chi2", chi2_from_wald(wald, size, df), tested, size)


def _tested(values: Estimate, regimes: list[int], contrast: Floats, level: float) -> Estimate:
    covariance, df = contrast @ values.covariance @ contrast.T, None
    if (np.diag(covariance) <= 1e-20 * np.square(values.values).max()).any():
        raise TooFewData(
            "A tested value or difference has no variance yet: its outcomes are all alike, or two "
            "regimes have the same participants."
        )
    if values.df is not None:  # Welch and Satterthwaite's.
        parts = np.abs(contrast) * np.diag(values.covariance)
        df = parts.sum(axis=1) ** 2 / (parts**2 / values.df).sum(axis=1)
    names = tuple(values.names[regime] for regime in regimes)
    influence = None if values.influence is None else values.influence @ contrast.T
    return Estimate(
        names, contrast @ values.values - level, covariance, influence, values.effective_n, df
    )
