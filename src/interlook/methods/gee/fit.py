"""Fit a model, mending what keeps it from converging, and give its sandwich covariance."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from interlook.errors import TooFewData
from interlook.methods.gee.correlation import WORKING_CORRELATIONS, Working, correlated
from interlook.methods.gee.equations import Equations, GeeModel, NoSolutionError
from interlook.methods.gee.leverage import Leverage
from interlook.methods.numerics.arrays import Flags, Floats
from interlook.methods.numerics.least_squares import ColumnSpace, is_constant
from interlook.methods.numerics.proportions import FEW_EVENTS
from interlook.methods.numerics.separation import separated_rows

# A fitted variance this small may be on its way to 0.
_AT_THE_EDGE = 1e-7
# The variance function under which a link can take any value.
_UNBOUNDED = {"log": "poisson", "identity": "gaussian"}


@dataclass(frozen=True)
class GeeFit:
    """A solved GEE, with its sandwich covariance.

    `model` is the one that was solved, after any fallback, and `scale` its dispersion.

    `influence` (clusters, p) is plain; `corrected` is the same unless CR2 was asked for. The
    `unvarying` rows (N,) have no residuals to speak of, so `covariance` adds the model's variance
    for them. Those `separated` are among them, and were given half an event.
    """

    model: GeeModel
    coefficients: Floats
    influence: Floats
    corrected: Floats
    covariance: Floats
    working: Working
    scale: float
    separated: Flags
    unvarying: Flags


def fit_gee(
    model: GeeModel, *, small_sample: bool = False, start: Floats | None = None
) -> tuple[GeeFit, Leverage]:
    if is_constant(model.outcome):
        raise TooFewData("Every outcome so far is the same, so there is nothing to estimate.")
    unvarying = _in_quiet_arms(model)
    equations, position, separated = _solution(model, start)
    model, clusters, unvarying = equations.model, model.clusters, unvarying | separated
    gradient, residual = equations.standardised(position)
    working = WORKING_CORRELATIONS[model.correlation](clusters, residual, len(position))
    leverage = Leverage(clusters, gradient, working.solve(clusters, gradient), equations.back)
    scores = clusters.total(leverage.weighted * residual[:, None])
    influence = corrected = scores @ leverage.root.T
    if small_sample:
        corrected = leverage.adjusted(scores[:, :, None])[:, :, 0] @ leverage.root.T
    covariance = corrected.T @ corrected
    scale = float(residual @ residual) / max(int((~unvarying).sum()), 1)
    if separated.any():
        scale = 1.0 if model.family == "binomial" or separated.all() else max(scale, 1.0)
    if unvarying.any():
        variance = scale * unvarying
        if _counts_by_difference(model):
            variance = unvarying * _lacking(equations, position)
        rows = (leverage.weighted * np.sqrt(variance)[:, None]) @ leverage.root.T
        covariance = covariance + rows.T @ correlated(working, clusters, rows)
    coefficients = equations.back @ position
    fit = GeeFit(
        model, coefficients, influence, corrected, covariance, working, scale, separated, unvarying
    )
    return fit, leverage


def _solution(model: GeeModel, start: Floats | None) -> tuple[Equations, Floats, Flags]:
    """With the rows that are separated."""
    none, found = np.zeros(len(model.outcome), dtype=bool), None
    equations, counts_events = Equations(model), model.family in ("binomial", "poisson")
    with suppress(NoSolutionError):
        found = equations, equations.solve(start)
        if not counts_events or equations.variance(equations.mean(found[1])).min() > _AT_THE_EDGE:
            return *found, none
    is_share = model.family == "binomial"
    rows = separated_rows(model.design, model.outcome, is_share=is_share) if counts_events else none
    if not rows.any():
        return *(found or _with_fallbacks(model)), none
    equations, position = _with_fallbacks(_with_half_events(model, rows, 1.0))
    # Correlated rows hold less information, and half an event of theirs counts for less.
    residual, clusters = equations.standardised(position)[1], model.clusters
    working = WORKING_CORRELATIONS[equations.model.correlation](clusters, residual, len(position))
    design_effect = correlated(working, clusters, rows[:, None] * 1.0)[rows].mean()
    return *_with_fallbacks(_with_half_events(model, rows, max(design_effect, 1.0))), rows


def _with_half_events(model: GeeModel, rows: Flags, weight: float) -> GeeModel:
    """As Firth's method does, but only where it is needed: half an event for each coefficient."""
    added = weight * rows * ColumnSpace.of(model.design).leverage
    outcome = model.outcome + added / 2
    return replace(model, outcome=outcome / (1 + added) if model.family == "binomial" else outcome)


def _with_fallbacks(model: GeeModel) -> tuple[Equations, Floats]:
    """The sandwich stays valid under any working correlation and any variance function."""
    independent = replace(model, correlation="independence")
    for each in (model, independent):
        with suppress(NoSolutionError):
            equations = Equations(each)
            return equations, equations.solve()
    equations = Equations(replace(independent, family=_UNBOUNDED.get(model.link, model.family)))
    return equations, equations.solve()


def _counts_by_difference(model: GeeModel) -> bool:
    """On that scale, an arm with few events would claim next to no variance."""
    return model.link == "identity" and model.family in ("binomial", "poisson")


def _lacking(equations: Equations, position: Floats) -> Floats:
    """(N,) how far each row's variance falls short of that at the overall mean, over its own."""
    mean = equations.mean(position)
    overall = equations.variance(mean.mean(keepdims=True))
    return np.maximum(overall / equations.variance(mean) - 1, 0.0)


def _in_quiet_arms(model: GeeModel) -> Flags:
    """Those whose outcomes are all alike or, where events are compared by difference, nearly."""
    rows = np.zeros(len(model.outcome), dtype=bool)
    for arm in () if model.arm is None else np.unique(model.arm):
        own = model.outcome[members := model.arm == arm]
        rarer = min(own.sum(), (1 - own).sum()) if model.family == "binomial" else own.sum()
        if is_constant(own) or (_counts_by_difference(model) and rarer < FEW_EVENTS):
            rows |= members
    return rows
