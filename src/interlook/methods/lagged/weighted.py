"""The estimators that use participants still in follow-up: `ipw`, `aipw1` and `aipw2`."""

from dataclasses import replace

import numpy as np

from interlook.errors import DataError
from interlook.methods.arrays import Flags, Floats
from interlook.methods.lagged.censoring import Censoring, Steps
from interlook.methods.lagged.conditional import conditional_effect
from interlook.methods.lagged.effects import EFFECTS, WAIT, Sample
from interlook.methods.lagged.fit import Fit, require_variation
from interlook.methods.lagged.follow_up import FollowUp
from interlook.methods.least_squares import NEGLIGIBLE, ColumnSpace, without_rounding_noise

# The only participant censored in an arm has leverage near 1 without being an outlier.
_MOST_LEVERAGE = 0.5


class Weighted:
    """Step 1, which all three share: the weighted fit and its influence `scores` (n,)."""

    def __init__(
        self,
        follow_up: FollowUp,
        active: Flags,
        effect: str,
        small_sample: bool,
        edition: int,
        conditional_on: Floats | None = None,
    ) -> None:
        self.small_sample, self.edition = small_sample, edition
        self.arms = [(arm, censoring_of(follow_up.among(arm))) for arm in (~active, active)]
        weight = np.zeros(len(active))
        for arm, censoring in self.arms:
            weight[arm] = censoring.weights()
        self.sample = Sample(follow_up.outcome, active, weight)
        require_variation(self.sample)
        model = np.c_[~active, active].astype(float)
        if conditional_on is None:
            self.effect = EFFECTS[effect](self.sample)
        else:
            self.effect = conditional_effect(self.sample, effect, conditional_on)
            model = np.c_[model, conditional_on]
        self.unweighted_model = model
        self.model = ColumnSpace.of(np.sqrt(weight)[:, None] * model)
        self.scores = weight * self.effect.influence(self.effect.beta)
        for arm, censoring in self.arms:
            self.scores[arm] += censoring.integral_of_mean(self.scores[arm])

    def ipw(self) -> Fit:
        nothing = np.empty((len(self.scores), 0))
        return self._augmented(nothing, nothing)

    def aipw(self, baseline: Floats, time_varying: Steps | None = None) -> Fit:
        """Step 2: take from the scores what `baseline` (n, p) and the visits predict."""
        centred_arm = self.sample.active - self.sample.share
        randomisation = centred_arm[:, None] * np.c_[np.ones(len(baseline)), baseline]
        if time_varying is None:
            return self._augmented(randomisation, randomisation)
        return self._augmented(randomisation, np.c_[randomisation, self._integrals(time_varying)])

    def _integrals(self, steps: Steps) -> Floats:
        """(n, 2q) each term's martingale integral, in a column of its own for each arm."""
        n, terms = len(self.scores), steps.jump.shape[1]
        columns = np.zeros((n, 2, terms))
        for position, (arm, censoring) in enumerate(self.arms):
            integrals = censoring.centred_integrals(steps.among(arm))
            columns[arm, position] = without_rounding_noise(integrals, steps.jump)
        return columns.reshape(n, 2 * terms)

    def _augmented(self, randomisation: Floats, regressors: Floats) -> Fit:
        n, space = len(self.scores), ColumnSpace.of(regressors)
        fitted = space.fitted(self.scores)
        residual = self.scores - fitted
        explained = residual @ residual <= NEGLIGIBLE * (self.scores @ self.scores)
        if explained or space.rank + self.model.rank > np.count_nonzero(self.sample.weight):
            raise DataError(
                "The covariates fit the known outcomes exactly, which leaves no standard error. "
                "Check that none is a copy of the outcome, or has a level for each participant. "
                f"Otherwise: {WAIT[0].lower()}{WAIT[1:]}"
            )
        beta = self.effect.beta - float(fitted.mean())
        influence = residual / n
        full_data = self._full_data_residual(beta, randomisation)
        if not self.small_sample:
            return _fit(beta, influence, full_data)
        weight = self.sample.weight
        df = max(float(weight.sum() ** 2 / (weight @ weight)) - space.rank - self.model.rank, 1.0)
        corrected = _left_out(influence, space, self.model)
        # Plain variances overstate the information in hand, and so how alike the looks are.
        spaces = map(ColumnSpace.of, (randomisation, self.unweighted_model))
        fit = replace(_fit(beta, corrected, _left_out(full_data, *spaces)), df=df)
        if self.edition == 1:
            return replace(fit, effective_n=_fit(beta, influence, full_data).effective_n)
        return fit

    def _full_data_residual(self, beta: float, randomisation: Floats) -> Floats:
        """(n,) whose mean square is n × this estimator's variance with every outcome known."""
        root_weight = np.sqrt(self.sample.weight)
        response = root_weight * self.effect.influence(beta)
        return response - ColumnSpace.of(root_weight[:, None] * randomisation).fitted(response)


def _fit(beta: float, influence: Floats, full_data: Floats) -> Fit:
    variance = float(influence @ influence)
    return Fit(beta, variance, influence, float(np.mean(np.square(full_data))) / variance)


def _left_out(residual: Floats, *spaces: ColumnSpace) -> Floats:
    return residual / (1 - np.minimum(sum(space.leverage for space in spaces), _MOST_LEVERAGE))


def censoring_of(arm: FollowUp) -> Censoring:
    known = arm.known
    if known.sum() < 2:
        raise DataError(f"An arm has fewer than two known outcomes. {WAIT}")
    censoring = Censoring(arm.time, known)
    if censoring.exhausted or not (known.all() or arm.due.any()):
        raise DataError(
            "In one arm nobody has an outcome from the end of follow-up, so nobody can stand for "
            f"those still waiting, and early outcomes alone would mislead. {WAIT} If outcomes are "
            "always assessed earlier than analysis.follow_up, that setting is too long."
        )
    return censoring
