"""One active arm against control, by each estimator."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from interlook.methods.common.fit import Fit, pooled
from interlook.methods.lagged.censoring import Steps
from interlook.methods.lagged.complete import complete_case
from interlook.methods.lagged.follow_up import FollowUp
from interlook.methods.lagged.settings import Estimand
from interlook.methods.lagged.unvarying import unvarying_fit
from interlook.methods.lagged.weighted import Weighted
from interlook.methods.numerics.arrays import Flags, Floats

ESTIMATORS = ("complete", "ipw", "aipw1", "aipw2")


class Comparison:
    """`covariates` has the baseline and time-varying terms of each imputation, or of the data.

    The `strata`'s terms augment like the baseline's, but no effect is conditional on them.
    """

    def __init__(
        self,
        follow_up: FollowUp,
        control: Flags,
        active: Flags,
        covariates: Sequence[tuple[Floats, Steps]],
        strata: Floats,
        settings: Estimand,
        edition: int,
    ) -> None:
        self.members, self.settings, self.edition = control | active, settings, edition
        self.follow_up, self.active = follow_up.among(self.members), active[self.members]
        self.strata = strata[self.members]
        self.covariates = [(x[self.members], steps.among(self.members)) for x, steps in covariates]

    def fit(self, estimator: str) -> Fit:
        """With influence rows for the whole cohort, and the effective size scaled up to it."""
        varies = self.settings.conditional or estimator.startswith("aipw")
        varies &= not self.unvarying
        fit = pooled(
            [self._one(estimator, *terms) for terms in self.covariates[: None if varies else 1]]
        )
        influence = np.zeros(len(self.members))
        influence[self.members] = fit.influence
        return replace(
            fit,
            influence=influence,
            effective_n=fit.effective_n * (len(influence) / len(self.active)),
        )

    @cached_property
    def marginal(self) -> Weighted:
        return self._weighted(None)

    @cached_property
    def unvarying(self) -> Fit | None:
        return unvarying_fit(self.follow_up, self.active, self.settings.effect, self.edition)

    def _weighted(self, given: Floats | None) -> Weighted:
        effect, small_sample = self.settings.effect, self.settings.small_sample
        return Weighted(self.follow_up, self.active, effect, small_sample, self.edition, given)

    def _one(self, estimator: str, baseline: Floats, time_varying: Steps) -> Fit:
        settings, given = self.settings, baseline if self.settings.conditional else None
        if estimator == "complete":
            return complete_case(self.follow_up, self.active, settings, self.edition, given)
        if self.unvarying:
            return self.unvarying
        weighted = self.marginal if given is None else self._weighted(given)
        if estimator == "ipw":
            return weighted.ipw()
        return weighted.aipw(
            np.c_[baseline, self.strata], time_varying if estimator == "aipw2" else None
        )
