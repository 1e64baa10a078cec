"""Draw a column's missing values with miceforest, from a fresh bootstrap of the observed rows.

Without the bootstrap every imputation would share one fitted model, and intervals would be too
narrow.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import PlanError
from interlook.methods.arrays import Floats
from interlook.methods.imputation.regression import Generators
from interlook.methods.imputation.table import Kind

try:
    from miceforest import ImputationKernel
except OSError as error:
    raise PlanError(
        f"Forest imputation cannot load LightGBM ({error}). Install OpenMP: libgomp1 on Debian, "
        "libomp on macOS."
    ) from None

# A bootstrap repeats rows, so these are about six different participants.
_DONORS = 10
_FOREST = {"num_iterations": 10, "min_data_in_leaf": 10, "num_threads": 1, "force_col_wise": True}


class _OnePass(ImputationKernel):  # type: ignore[misc]
    """A kernel for one pass on one data set, without the bookkeeping that outweighs the forest."""

    def iteration_count(self, *_: Any, **__: Any) -> int:
        return 0

    def complete_data(self, *_: Any, **__: Any) -> None:
        """The predictors have no gaps, so there is nothing to fill in before the pass."""

    def __setitem__(self, _: Any, values: "pd.Series[Any]") -> None:
        self.drawn = np.asarray(values, dtype=float)

    def __delitem__(self, _: Any) -> None:
        """Nothing of the pass before was stored."""

    def _ampute_original_data(self) -> None:
        """The kernel is thrown away after its pass."""

    @staticmethod
    def _uncover_aliases(params: dict[str, Any]) -> None:
        """Our parameters have their main names."""

    def _prepare_prediction_multiindex(self, preds: Floats, **_: Any) -> pd.DataFrame:
        return pd.DataFrame(preds)


def draw(kind: Kind, known: Floats, predictors: Floats, wanted: Floats, rngs: Generators) -> Floats:
    """As `regression.draw`."""
    each = zip(predictors.mT, wanted.mT, rngs, strict=True)
    return np.array([_draw_one(kind, known, *one) for one in each])


def _draw_one(
    kind: Kind, known: Floats, predictors: Floats, wanted: Floats, rng: np.random.Generator
) -> Floats:
    """Values (m,) for the rows `wanted` (m, p), given `known` (k,) at `predictors` (k, p)."""
    sample = rng.integers(len(known), size=len(known))
    target, features = known[sample], np.vstack([predictors[sample], wanted])
    if np.ptp(target) == 0:
        return np.full(len(wanted), target[0])
    if kind != "nominal":
        features = np.c_[features, _linear_score(features, target)]
    # Noise lets the trees part rows that are alike, whose donors would else be the same five.
    features = np.c_[features, rng.random(len(features))]
    names = [f"x{i}" for i in range(features.shape[1])]
    table = pd.DataFrame(
        np.c_[np.r_[target, np.full(len(wanted), np.nan)], features], columns=["y", *names]
    )
    if kind == "nominal":
        table["y"] = table["y"].astype("category")
    with warnings.catch_warnings(action="ignore"):
        kernel = _OnePass(
            table,
            variable_schema={"y": names},
            mean_match_strategy="fast" if kind == "nominal" else "normal",
            mean_match_candidates=min(_DONORS, len(target)),
            imputation_order="roman",
            initialize_empty=True,
            save_all_iterations_data=False,
            copy_data=False,
            random_state=int(rng.integers(2**31)),
        )
        kernel.mice(1, **_FOREST)
    return kernel.drawn


def _linear_score(features: Floats, target: Floats) -> Floats:
    """A predictor that spares small trees from having to approximate a straight line."""
    design = np.c_[np.ones(len(features)), features - features.mean(axis=0)]
    return design @ np.linalg.lstsq(design[: len(target)], target)[0]
