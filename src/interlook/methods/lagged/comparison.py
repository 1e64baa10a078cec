"""One active arm against control, by each estimator."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from interlook.methods.common.fit import ArmEffect, pooled
from interlook.methods.contract import padded
from interlook.methods.lagged.censoring import StepFunctions
from interlook.methods.lagged.complete import complete_case
from interlook.methods.lagged.follow_up import FollowUp
from interlook.methods.lagged.settings import EffectSettings
from interlook.methods.lagged.unvarying import unvarying_fit
from interlook.methods.lagged.weighted import Weighted
from interlook.methods.numerics.arrays import Flags, Floats


class ArmPair:
    """One active arm and control: all that a lagged estimator gets, for their n participants.

    `covariates` has the baseline and time-varying terms of each imputation, or of the data.

    The `strata`'s terms augment like the baseline's, but no effect is conditional on them.
    """

    def __init__(
        self,
        follow_up: FollowUp,
        control: Flags,
        active: Flags,
        covariates: Sequence[tuple[Floats, StepFunctions]],
        strata: Floats,
        settings: EffectSettings,
        edition: int,
    ) -> None:
        self.members, self.settings, self.edition = control | active, settings, edition
        self.follow_up, self.active = follow_up.among(self.members), active[self.members]
        self.strata = strata[self.members]
        self.covariates = [(x[self.members], steps.among(self.members)) for x, steps in covariates]

    def in_cohort(self, fit: ArmEffect) -> ArmEffect:
        """Give a fit influence rows for the whole cohort, and scale its effective size up to it."""
        return replace(
            fit,
            influence=padded(fit.influence, self.members),
            effective_n=fit.effective_n * (len(self.members) / len(self.active)),
        )

    def over_imputations(
        self, fit: Callable[[Floats, StepFunctions], ArmEffect], *, adjusts: bool
    ) -> ArmEffect:
        """Pool a `fit` to the baseline and time-varying terms, or make it once if they are idle."""
        varies = not self.unvarying and (adjusts or self.settings.conditional)
        return pooled([fit(*terms) for terms in self.covariates[: None if varies else 1]])

    def weighted(self, baseline: Floats) -> Weighted:
        """The step that the weighted estimators share."""
        return self._weighted(baseline) if self.settings.conditional else self._marginal

    @cached_property
    def _marginal(self) -> Weighted:
        return self._weighted(None)

    @cached_property
    def unvarying(self) -> ArmEffect | None:
        return unvarying_fit(self.follow_up, self.active, self.settings.effect, self.edition)

    def _weighted(self, given: Floats | None) -> Weighted:
        effect, small_sample = self.settings.effect, self.settings.small_sample
        return Weighted(self.follow_up, self.active, effect, small_sample, self.edition, given)


def complete(pair: ArmPair) -> ArmEffect:
    """The usual analysis, of those whose follow-up has passed."""

    def fit(baseline: Floats, _: StepFunctions) -> ArmEffect:
        given = baseline if pair.settings.conditional else None
        return complete_case(pair.follow_up, pair.active, pair.settings, pair.edition, given)

    return pair.over_imputations(fit, adjusts=False)


def ipw(pair: ArmPair) -> ArmEffect:
    """Every known outcome, weighted by the inverse of its chance of being known."""
    return pair.unvarying or pair.over_imputations(
        lambda baseline, _: pair.weighted(baseline).ipw(), adjusts=False
    )


def aipw1(pair: ArmPair) -> ArmEffect:
    """`ipw`, augmented by the baseline terms and the strata."""
    return pair.unvarying or pair.over_imputations(
        lambda baseline, _: pair.weighted(baseline).aipw(np.c_[baseline, pair.strata]), adjusts=True
    )


def aipw2(pair: ArmPair) -> ArmEffect:
    """`aipw1`, augmented by the time-varying terms too."""
    return pair.unvarying or pair.over_imputations(
        lambda baseline, steps: pair.weighted(baseline).aipw(np.c_[baseline, pair.strata], steps),
        adjusts=True,
    )
