"""The tests of superiority and of homogeneity."""

import numpy as np

from interlook.errors import DataError
from interlook.methods.arrays import Floats
from interlook.methods.contract import Estimate, Statistic
from interlook.methods.reference import chi2_from_wald
from interlook.methods.smart.design import Design
from interlook.methods.smart.settings import Settings


def superiority(values: Estimate, settings: Settings, alternative: str) -> Statistic:
    """Each regime against the control; the statistic is the Z that lies furthest out."""
    regimes = range(len(values.names))
    if settings.control_regime is None:
        level = (settings.control_value or 0.0) + settings.margin
        tested = _contrasts(values, list(regimes), None, level)
    else:
        control = values.names.index(settings.control_regime)
        tested = _contrasts(values, [r for r in regimes if r != control], control, settings.margin)
    z = tested.z
    furthest = {"greater": z, "less": -z, "two-sided": np.abs(z)}[alternative].argmax()
    return Statistic("z", float(z[furthest]), tested)


def homogeneity(values: Estimate, design: Design) -> Statistic:
    """Contrasts of the values, not of their Zs, among regimes that are linearly independent."""
    first, *others = design.independent_regimes()
    tested = _contrasts(values, others, first, 0.0)
    tested.require_full_rank()
    wald = float(tested.values @ np.linalg.solve(tested.covariance, tested.values))
    df = None if tested.df is None else float(tested.df.mean())
    return Statistic("chi2", chi2_from_wald(wald, len(others), df), tested, len(others))


def _contrasts(values: Estimate, regimes: list[int], control: int | None, level: float) -> Estimate:
    identity = np.eye(len(values.names))
    contrast: Floats = identity[regimes] - (0 if control is None else identity[control])
    covariance, df = contrast @ values.covariance @ contrast.T, None
    if (np.diag(covariance) <= 1e-20 * np.square(values.values).max()).any():
        raise DataError(
            "A tested value or difference has no variance yet: its outcomes are all alike, or two "
            "regimes have the same participants. Use a later cutoff."
        )
    if values.df is not None:  # Welch and Satterthwaite's.
        parts = np.abs(contrast) * np.diag(values.covariance)
        df = parts.sum(axis=1) ** 2 / (parts**2 / values.df).sum(axis=1)
    names = tuple(values.names[regime] for regime in regimes)
    influence = values.influence @ contrast.T
    return Estimate(
        names, contrast @ values.values - level, covariance, influence, values.effective_n, df
    )
