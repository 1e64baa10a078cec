"""Fit the model to each imputation, as drawn and with one arm's imputed outcomes shifted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from interlook.errors import DataError, PlanError, TooFewData, suggestion
from interlook.findings import Finding
from interlook.methods.contract import Sensitivity
from interlook.methods.gee.equations import GeeModel
from interlook.methods.gee.fit import GeeFit, fit_gee
from interlook.methods.gee.inference import GeeInference
from interlook.methods.gee.leverage import Leverage
from interlook.methods.gee.models import GeeSpecification, model_of
from interlook.methods.gee.wide import WideTable
from interlook.methods.imputation.draws import Imputations
from interlook.methods.imputation.settings import TippingSettings
from interlook.methods.numerics.arrays import Floats
from interlook.methods.repeated.rows import LongTable

_SHIFTS_A_SIDE = 20


@dataclass(frozen=True)
class ImputedFits:
    """One model and fit an imputation, and the `rows` and `leverage` of the first."""

    wide: WideTable
    specification: GeeSpecification
    rows: LongTable
    models: list[GeeModel]
    fits: list[GeeFit]
    leverage: Leverage
    replaced: int

    @classmethod
    def of(
        cls, wide: WideTable, specification: GeeSpecification, imputations: Imputations
    ) -> "ImputedFits":
        def completed_model(completed: Floats) -> GeeModel:
            return model_of(specification, wide.rows(completed), wide.outcome(completed))

        # A test that one completed table cannot support, none can: refuse at once.
        shared, small_sample = (
            completed_model(imputations.completed(0)),
            specification.settings.small_sample,
        )
        first: list[tuple[GeeFit, Leverage]] = []  # It lies close to all the others.

        def fit(completed: Floats) -> tuple[GeeModel, GeeFit]:
            if wide.covariates_complete:
                model = replace(shared, outcome=wide.outcome(completed))
            elif (model := completed_model(completed)).names != shared.names:
                raise TooFewData("The imputed covariates make the model singular.")
            start = first[0][0].coefficients if first else None
            found = fit_gee(model, small_sample=small_sample, start=start)
            first[:] = first or [found]
            return model, found[0]

        results, replaced = imputations.fit_each(fit)
        models, fits = map(list, zip(*results, strict=True))
        rows = wide.rows(imputations.completed(0))
        return cls(wide, specification, rows, models, fits, first[0][1], replaced)

    @cached_property
    def outcomes(self) -> Floats:
        """(L, N)."""
        return np.array([model.outcome for model in self.models])

    @property
    def completed(self) -> dict[int, Floats]:
        """Each visit's outcomes (L, n), as they are recorded."""
        by_visit = self.outcomes.reshape(len(self.fits), len(self.wide.cohort), -1)
        visits = enumerate(self.wide.positions.tolist())
        return {visit: self.wide.as_recorded(by_visit[..., place]) for place, visit in visits}

    def inference(self, fits: list[GeeFit] | None = None) -> GeeInference:
        return GeeInference.of(
            self.specification, self.wide.cohort, fits or self.fits, self.leverage
        )

    def tipping(
        self, request: TippingSettings, seed: int, alternative: str
    ) -> tuple[Sensitivity, list[Finding]]:
        cohort, settings = self.wide.cohort, self.specification.settings
        if request.arm not in cohort.arms:
            hint = suggestion(request.arm, cohort.arms) or " Name an arm that has participants."
            raise PlanError(f"imputation.tipping_point.arm: there is no arm {request.arm!r}.{hint}")
        in_arm = cohort.arm[self.models[0].clusters.owner] == cohort.arms.index(request.arm)
        moved = self.wide.gaps & in_arm
        # The same for every shift, so that the curve is smooth.
        luck = np.random.default_rng(seed).random(self.outcomes.shape)
        every = request.limit * np.arange(-_SHIFTS_A_SIDE, _SHIFTS_A_SIDE + 1) / _SHIFTS_A_SIDE
        curve = {}
        for shift in every.tolist():
            try:
                fits = [
                    fit_gee(
                        _shifted(model, moved * shift, own_luck),
                        small_sample=settings.small_sample,
                        start=fit.coefficients,
                    )[0]
                    for model, fit, own_luck in zip(self.models, self.fits, luck, strict=True)
                ]
                statistic = self.inference(fits).statistic(alternative)
            except DataError:
                continue
            curve[shift] = statistic.value
        failed = len(every) - len(curve)
        text = f"The tipping-point analysis leaves out {failed} shifts at which the fit failed."
        findings = [Finding("tipping-shifts-left-out", text)] if failed else []
        return Sensitivity(request.arm, list(curve), list(curve.values())), findings


def _shifted(model: GeeModel, shift: Floats, luck: Floats) -> GeeModel:
    """Move the outcomes by `shift` (N,), on a scale that keeps them possible for the family."""
    if model.family == "gaussian":
        return replace(model, outcome=model.outcome + shift)
    if model.family == "binomial":
        return replace(model, outcome=np.where(luck < np.abs(shift), shift > 0, model.outcome))
    return replace(model, outcome=model.outcome * np.exp(shift))
