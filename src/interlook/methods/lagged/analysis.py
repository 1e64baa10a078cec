"""The lagged method at one look: four estimators for each active arm, and the test."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from interlook.errors import DataError, TooFewData, first_sentence
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.contract import (
    Analysis,
    Contrast,
    Options,
    Reading,
    Statistic,
    furthest,
)
from interlook.methods.currency import Currency
from interlook.methods.imputation.draws import Imputations, replaced_note
from interlook.methods.imputation.table import Incomplete
from interlook.methods.lagged.censoring import Steps
from interlook.methods.lagged.comparison import ESTIMATORS, Comparison
from interlook.methods.lagged.covariates import baseline_terms, time_varying_terms
from interlook.methods.lagged.fit import Fit, stacked
from interlook.methods.lagged.follow_up import FollowUp, follow_up_of, in_a_silence
from interlook.methods.lagged.gaps import CovariateGaps, gap_notes
from interlook.methods.lagged.settings import Settings
from interlook.methods.lagged.summaries import arm_summary, cautions, cutpoint_odds, weight_notes
from interlook.methods.numerics.arrays import Floats
from interlook.methods.numerics.least_squares import is_constant


@dataclass(frozen=True)
class LaggedData:
    cohort: Cohort
    settings: Settings
    options: Options
    follow_up: FollowUp
    baseline: Floats
    time_varying: Steps
    gaps: CovariateGaps | None
    notes: tuple[str, ...]

    @property
    def progress(self) -> dict[str, int]:
        due = self.follow_up.due
        return {
            "Past the end of their follow-up period": int(due.sum()),
            "Within their follow-up period": int((~due).sum()),
        }

    @property
    def currency(self) -> Currency:
        settings, seen = self.settings, self.follow_up.known[:, None]
        times = self.cohort.subjects.columns[settings.event_date or settings.outcome_date or ""]
        currency = Currency.of(self.cohort, np.array([settings.follow_up]), seen, times)
        if settings.event_date and (last := currency.last_outcome) is not None:
            unreported = in_a_silence(self.follow_up, elapsed(last, self.cohort.entry))
            return replace(currency, overdue=currency.overdue + unreported)
        return currency

    @property
    def outcomes(self) -> Floats:
        return self.follow_up.outcome[self.follow_up.known]

    def incomplete(self) -> Incomplete | None:
        return self.gaps.table if self.gaps else None

    def analyse(self, imputations: Imputations | None) -> Analysis:
        cohort, settings = self.cohort, self.settings
        pairs, notes = self._comparisons(imputations)
        fits, left_out = self._fits(pairs)
        estimates = {name: stacked(cohort.arms[1:], each) for name, each in fits.items()}
        chosen = fits[settings.estimator]
        primary = self._reading(chosen)
        members = {name: cohort.arm == arm for arm, name in enumerate(cohort.arms)}
        arms = [arm_summary(name, self.follow_up, own, settings) for name, own in members.items()]
        effects = zip(cohort.arms[1:], estimates[settings.estimator].pivots, strict=True)
        return Analysis(
            estimates=estimates,
            primary=settings.estimator,
            statistic=primary.statistic,
            effective_size=primary.effective_size,
            follow_up=settings.follow_up,
            notes=(*self._fit_notes(chosen, arms), *left_out, *notes),
            details=self._details(arms, imputations),
            groups=cohort.arms,
            contrasts=[Contrast(arm, cohort.arms[0], effect) for arm, effect in effects],
        )

    def readers(self, imputations: Imputations | None) -> Callable[[str], Reading]:
        pairs, _ = self._comparisons(imputations)
        return lambda name: self._reading([pair.fit(name) for pair in pairs])

    def _details(
        self, arms: list[dict[str, Any]], imputations: Imputations | None
    ) -> dict[str, Any]:
        follow_up, cohort = self.follow_up, self.cohort
        details: dict[str, Any] = {"arms": arms}
        if self.settings.effect == "proportional-odds":
            details["cutpoints"] = {arm["arm"]: cutpoint_odds(arms[0], arm) for arm in arms[1:]}
        if imputations:
            details["imputation"] = {"count": len(imputations.fillings)}
        start = follow_up.window_start(self.settings.follow_up)
        is_plain = follow_up.scheduled == (
            follow_up.known & (follow_up.time >= self.settings.follow_up)
        )
        if follow_up.missed.any() and not is_plain.all():
            details["window_start"] = start
        known = (follow_up.outcome[follow_up.known & (cohort.arm == k)] for k in range(len(arms)))
        details["unvarying"] = any(map(is_constant, known))
        return details

    def _fit_notes(self, fits: list[Fit], arms: list[dict[str, Any]]) -> list[str]:
        cohort, notes = self.cohort, []
        for arm, fit in zip(arms[1:], fits, strict=True):
            counts = (
                f", {arm['events']} events against {arms[0]['events']}" if "events" in arm else ""
            )
            if fit.notes:
                notes.append(
                    " ".join([f"{arm['arm']} against {arms[0]['arm']}{counts}:", *fit.notes])
                )
        for position, name in enumerate(cohort.arms):
            notes += weight_notes(name, self.follow_up.among(cohort.arm == position))
        return [*notes, *cautions(arms, scored=all(fit.score for fit in fits))]

    def _comparisons(self, imputations: Imputations | None) -> tuple[list[Comparison], list[str]]:
        cohort, settings = self.cohort, self.settings
        control, *actives = members = [cohort.arm == arm for arm in range(len(cohort.arms))]
        if not actives or not all(arm.any() for arm in members):
            raise TooFewData(
                f"{cohort.subjects.source}: an arm has nobody enrolled by the cutoff, or everyone "
                "is in one arm.",
                "Check the arm column and any `keep`.",
            )
        covariates, notes = [(self.baseline, self.time_varying)], []
        if imputations and self.gaps:
            covariates, replaced = imputations.fit_each(self.gaps.terms)
            notes = [*imputations.notes, *replaced_note(replaced)]
        common = covariates, settings, self.options.edition
        pairs = [Comparison(self.follow_up, control, arm, *common) for arm in actives]
        return pairs, notes

    def _reading(self, fits: list[Fit]) -> Reading:
        null, estimate = self.settings.null_value, stacked(self.cohort.arms[1:], fits)
        tested = estimate.less(null)
        leading = furthest(z := tested.z, self.options.alternative)
        statistic = Statistic(
            "z",
            float(z[leading]),
            tested,
            null_value=null,
            independent_increments=len(fits) == 1,
            error=fits[leading].monte_carlo_error(null),
        )
        return Reading(statistic, estimate.effective_n)

    def _fits(self, pairs: list[Comparison]) -> tuple[dict[str, list[Fit]], list[str]]:
        """Only the plan's estimator can refuse the look; the others are left out with a note."""
        fits, notes = {}, []
        for name in ESTIMATORS:
            try:
                fits[name] = [pair.fit(name) for pair in pairs]
            except DataError as error:
                if name == self.settings.estimator:
                    raise error.reworded(
                        f"{self.cohort.subjects.source}: the plan's estimator, {name}, cannot be "
                        "computed at this cutoff."
                    ) from None
                notes.append(
                    f"The supporting estimator {name} is left out. {first_sentence(error)}"
                )
        return fits, notes


def prepare(cohort: Cohort, settings: Settings, options: Options) -> LaggedData:
    follow_up = follow_up_of(cohort, settings)
    baseline, baseline_notes = baseline_terms(cohort, settings)
    time_varying, visit_notes = time_varying_terms(cohort, settings)
    gaps = CovariateGaps.of(cohort, settings, options.imputation) if options.imputation else None
    notes = [*baseline_notes, *visit_notes, *gap_notes(cohort, settings, imputed=bool(gaps))]
    if overdue := int(np.count_nonzero(follow_up.overdue)):
        start = follow_up.window_start(settings.follow_up)
        notes.append(
            f"Outcomes overdue: {overdue}. These participants were followed to the end without an "
            f"outcome on file. The {follow_up.scheduled.sum():.0f} who had the scheduled "
            f"assessment (from {start:g} on, of a follow_up of {settings.follow_up:g}) stand for "
            "them within each arm."
        )
    return LaggedData(
        cohort, settings, options, follow_up, baseline, time_varying, gaps, tuple(notes)
    )
