"""The regimes' values and their influence rows, with every derivative in closed form."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from interlook.errors import TooFewData
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.numerics.least_squares import independent_columns
from interlook.methods.smart.stages import StageData


@dataclass(frozen=True)
class SmartSample:
    """The data from which the regimes' values are estimated.

    `outcome` (n,) is 0 until it is `known`; `designs` has (treatments, n, p) for each stage.
    """

    stages: Sequence[StageData]
    designs: Sequence[Floats]
    outcome: Floats
    known: Flags

    def completers(self) -> "SmartSample":
        stages = [stage.among(self.known) for stage in self.stages]
        designs = [design[:, self.known] for design in self.designs]
        return SmartSample(stages, designs, self.outcome[self.known], self.known[self.known])

    def moved_on(self, k: int) -> Flags:
        """Who has gone from stage k to the next or, where their path ends, to an outcome."""
        later = self.stages[k + 1].reached if k + 1 < len(self.stages) else self.known
        return self.stages[k].reached & np.where(self.stages[k].ends, self.known, later)

    @cached_property
    def weights(self) -> list[Floats]:
        """W_1 … W_{K+1}, each (n, R). Someone whose path has ended has weight 0 afterwards."""
        weights: list[Floats] = [np.ones(self.stages[0].follows.shape)]
        for k, stage in enumerate(self.stages):
            moved_on = self.moved_on(k)
            estimated = _share(stage.reached, stage.cell, stage.given)
            treated = np.where(np.isnan(stage.probability), estimated, stage.probability)
            chance = treated * _share(stage.reached, stage.ends, moved_on)
            weights.append(weights[-1] * stage.follows * (moved_on / chance)[:, None])
        return weights


@dataclass(frozen=True)
class ValueFit:
    """One estimator's fit of the values of R regimes.

    `values` (R,), `influence` (n, R), and each completer's `leverage` (n,) in the last model.
    """

    values: Floats
    influence: Floats
    leverage: Floats
    dropped_terms: list[int]


@dataclass(frozen=True)
class _StageModel:
    """A least-squares fit for each regime on `rows`, whose response is L of the stage `source`.

    `basis` (n, r) is orthonormal on those rows and 0 elsewhere; `under` (treatments, n, r) is the
    same basis under each treatment. `predicted` and `residual` are (n, R).
    """

    basis: Floats
    under: Floats
    source: Integers
    predicted: Floats
    residual: Floats


def estimate_values(sample: SmartSample, *, augmented: bool) -> ValueFit:
    """V = mean of L_1 + Σ_k W_{k+1}(L_{k+1} − L_k), with the outcome as the last L."""
    n, weights = len(sample.outcome), sample.weights
    models = _fit_backwards(sample) if augmented else []
    nothing = np.zeros_like(weights[0])
    predicted = [model.predicted for model in models] or [nothing] * len(sample.stages)
    correction, ahead = nothing.copy(), nothing.copy()
    for k, stage in reversed(list(enumerate(sample.stages))):
        later = predicted[k + 1] if k + 1 < len(predicted) else nothing
        ahead += weights[k + 1] * (
            np.where(stage.ends[:, None], sample.outcome[:, None], later) - predicted[k]
        )
        # All that lies ahead is divided by this stage's two estimated shares.
        correction -= _share_influence(ahead, stage.reached, stage.ends, sample.moved_on(k))
        estimated = stage.reached & np.isnan(stage.probability)
        correction -= _share_influence(ahead, estimated, stage.cell, stage.given)
    terms = predicted[0] + ahead
    values = terms.mean(axis=0)
    influence = terms - values + correction + _model_influence(sample, models, weights)
    leverage = np.zeros(n)
    for stage, model in zip(sample.stages, models, strict=False):
        leverage += stage.ends * np.square(model.basis).sum(axis=1)
    dropped = [d.shape[2] - m.basis.shape[1] for d, m in zip(sample.designs, models, strict=False)]
    return ValueFit(values, influence / n, leverage, dropped)


def _fit_backwards(sample: SmartSample) -> list[_StageModel]:
    n, count = len(sample.outcome), len(sample.stages)
    everyone = np.arange(n)
    models: list[_StageModel] = []
    latest = np.sum([stage.reached for stage in sample.stages], axis=0) - 1
    # L_1 … L_K, and the outcome last.
    responses = np.zeros((count + 1, *sample.stages[0].follows.shape))
    responses[count] = sample.outcome[:, None]
    for k in reversed(range(count)):
        stage, rows = sample.stages[k], sample.moved_on(k)
        source = np.where(stage.ends, count, k + 1)
        if k + 1 < count:
            source = np.where(
                sample.stages[k + 1].single, np.where(sample.known, count, latest), source
            )
        under = _orthonormal(sample.designs[k], stage.given, rows, k)
        basis, response = under[stage.given, everyone] * rows[:, None], responses[source, everyone]
        coefficients = basis.T @ response
        responses[k] = np.take_along_axis(under @ coefficients, stage.advised[None], axis=0)[0]
        residual = (response - basis @ coefficients) * rows[:, None]
        models.insert(0, _StageModel(basis, under, source, responses[k], residual))
    return models


def _orthonormal(designs: Floats, given: Integers, rows: Flags, k: int) -> Floats:
    fitted_on = designs[given[rows], np.flatnonzero(rows)]
    kept = independent_columns(fitted_on)
    if len(fitted_on) < len(kept) + 2:
        raise TooFewData(
            f"Only {len(fitted_on)} participants have passed stage {k + 1}, too few for its model."
        )
    return designs[:, :, kept] @ np.linalg.inv(np.linalg.qr(fitted_on[:, kept], mode="r"))


def _model_influence(
    sample: SmartSample, models: list[_StageModel], weights: list[Floats]
) -> Floats:
    """What each participant adds through the fitted models, by the chain rule from stage 1 on."""
    n = len(sample.outcome)
    total = np.zeros_like(weights[0])
    # d(nV)/dL_k for each participant, through the earlier models that have L_k as their response.
    through_models = np.zeros((len(models) + 1, *total.shape))
    for k, (stage, model) in enumerate(zip(sample.stages, models, strict=False)):
        slope = weights[k] * stage.reached[:, None] - weights[k + 1] + through_models[k]
        gradient = sum(
            basis.T @ (slope * (stage.advised == treatment))
            for treatment, basis in enumerate(model.under)
        )
        pull = model.basis @ gradient
        total += pull * model.residual
        through_models[model.source, np.arange(n)] += pull
    return total


def _share(members: Flags, cell: Integers | Flags, category: Integers | Flags) -> Floats:
    """(n,) the share of a member's cell that is in the member's category; 1 for the others."""
    cells, pairs = _groups(members, cell, category)
    share = np.ones(len(members))
    share[members] = np.bincount(pairs)[pairs] / np.bincount(cells)[cells]
    return share


def _share_influence(
    terms: Floats, members: Flags, cell: Integers | Flags, category: Integers | Flags
) -> Floats:
    """(n, R) for `terms` divided by `_share`: their mean in the category less that in the cell."""
    influence = np.zeros_like(terms)
    for sign, group in zip((-1, 1), _groups(members, cell, category), strict=True):
        totals = np.array([np.bincount(group, column) for column in terms[members].T]).T
        influence[members] += sign * totals[group] / np.bincount(group)[group, None]
    return influence


def _groups(
    members: Flags, cell: Integers | Flags, category: Integers | Flags
) -> tuple[Integers, Integers]:
    cells, categories = cell[members].astype(np.intp), category[members].astype(np.intp)
    return cells, cells * (categories.max(initial=0) + 1) + categories
