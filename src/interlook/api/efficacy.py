"""`interlook.boundaries`: a group sequential design's efficacy boundaries, as a frame."""

from collections.abc import Sequence
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import PlanError
from interlook.methods.monitoring.group_sequential import GroupSequentialTest
from interlook.schemas.plan.loading import validated
from interlook.schemas.plan.monitoring import Monitoring

_BOUNDARY_COLUMNS = pd.Index(["fraction", "boundary", "alpha_spent"])


def boundaries(
    looks: Sequence[float],
    *,
    alpha: float,
    boundary: str,
    alternative: str = "two-sided",
    delta: float | None = None,
    gamma: float | None = None,
    rho: float | None = None,
    update: str = "dynamic",
    df: int | None = None,
    observed: Sequence[float] | None = None,
    final: bool = False,
    interim_z: float | None = None,
    spent: Sequence[float] | None = None,
    levels: Sequence[float] | None = None,
) -> pd.DataFrame:
    """The columns fraction, boundary and alpha_spent, for each look, counted from 1.

    The arguments are the keys of the plan's [monitoring]; `df` asks for chi-square boundaries.
    Given the fractions `observed` so far, the rows are those looks as `interlook look` would take
    them, the last one as the `final` look if so marked. A look without a boundary has NaN there.
    """
    keys: dict[str, Any] = {"alpha": alpha, "boundary": boundary, "alternative": alternative}
    keys |= {"looks": looks, "delta": delta, "gamma": gamma, "rho": rho, "update": update}
    keys |= {"interim_z": interim_z, "spent": spent, "levels": levels}
    settings = validated(Monitoring, keys, "boundaries()")
    if df is not None and (df < 1 or df != int(df) or alternative != "two-sided"):
        raise PlanError("boundaries(): df must be a whole number from 1, with no one-sided test.")
    if observed is not None and not all(isfinite(t) and t > 0 for t in observed):
        raise PlanError("boundaries(): each observed fraction must be a number above 0.")
    test = GroupSequentialTest(settings, df)
    rows = test.ahead() if observed is None else test.replay(list(observed), final=final)
    figures = np.array([(row.fraction, row.value, row.alpha_spent) for row in rows], dtype=float)
    index = pd.RangeIndex(1, len(rows) + 1, name="look")
    return pd.DataFrame(figures.reshape(-1, 3), index, _BOUNDARY_COLUMNS.copy())
