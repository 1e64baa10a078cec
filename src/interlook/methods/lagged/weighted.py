"""The estimators that use participants still in follow-up: `ipw`, `aipw1` and `aipw2`."""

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
        conditional_on: Floats | None = None,
    ) -> None:
        self.small_sample = small_sample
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
        # Both variances in this ratio are plain, so the correction leaves the fraction alone.
        effective_n = self._full_data_variance(beta, randomisation) / float(influence @ influence)
        if not self.small_sample:
            return Fit(beta, float(influence @ influence), influence, effective_n)
        influence /= 1 - np.minimum(space.leverage + self.model.leverage, _MOST_LEVERAGE)
        weight = self.sample.weight
        df = max(float(weight.sum() ** 2 / (weight @ weight)) - space.rank - self.model.rank, 1.0)
        return Fit(beta, float(influence @ influence), influence, effective_n, df)

    def _full_data_variance(self, beta: float, randomisation: Floats) -> float:
        """n × the variance that this estimator would have with every outcome known."""
        root_weight = np.sqrt(self.sample.weight)
        response = root_weight * self.effect.influence(beta)
        space = ColumnSpace.of(root_weight[:, None] * randomisation)
        return float(np.mean(np.square(response - space.fitted(response))))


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
