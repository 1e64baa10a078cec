"""The lagged method at one look: four estimators for each active arm, and the test."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from interlook.errors import DataError, first_sentence
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.common.baseline import baseline_terms, gap_notes
from interlook.methods.common.fit import Fit, largest_z, members_of, stacked
from interlook.methods.common.strata import Strata, omitted_strata_notes
from interlook.methods.contract import (
    Analysis,
    Contrast,
    Options,
    Reading,
)
from interlook.methods.currency import Currency
from interlook.methods.imputation.draws import Imputations, replaced_note
from interlook.methods.imputation.table import Incomplete
from interlook.methods.lagged.censoring import Steps
from interlook.methods.lagged.comparison import ESTIMATORS, Comparison
from interlook.methods.lagged.covariates import time_varying_terms
from interlook.methods.lagged.follow_up import (
    FollowUp,
    events_after_follow_up,
    follow_up_of,
    in_a_silence,
)
from interlook.methods.lagged.gaps import CovariateGaps, subject_roles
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
    strata: Floats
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
        control, *actives = members_of(cohort)
        covariates, notes = [(self.baseline, self.time_varying)], []
        if imputations and self.gaps:
            covariates, replaced = imputations.fit_each(self.gaps.terms)
            notes = [*imputations.notes, *replaced_note(replaced)]
        common = covariates, self.strata, settings, self.options.edition
        pairs = [Comparison(self.follow_up, control, arm, *common) for arm in actives]
        return pairs, notes

    def _reading(self, fits: list[Fit]) -> Reading:
        names, null = self.cohort.arms[1:], self.settings.null_value
        return largest_z(names, fits, null, self.options.alternative)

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
    notes = [*baseline_notes, *visit_notes]
    notes += gap_notes(cohort, subject_roles(cohort, settings), imputed=bool(gaps))
    strata: Floats = np.empty((len(cohort), 0))
    if cohort.strata:
        strata, merged = (crossed := Strata.in_cohort(cohort)).terms(follow_up.known)
        notes += [*crossed.gap_notes, *merged]
        if not settings.estimator.startswith("aipw"):
            notes += omitted_strata_notes(cohort.strata, (), f"the estimator {settings.estimator}")
    if overdue := int(np.count_nonzero(follow_up.overdue)):
        start = follow_up.window_start(settings.follow_up)
        notes.append(
            f"Outcomes overdue: {overdue}. These participants were followed to the end without an "
            f"outcome on file. The {follow_up.scheduled.sum():.0f} who had the scheduled "
            f"assessment (from {start:g} on, of a follow_up of {settings.follow_up:g}) stand for "
            "them within each arm."
        )
    if late := events_after_follow_up(cohort, settings):
        notes.append(
            f"Events dated after the follow_up of {settings.follow_up:g} count as no event: "
            f"{late}. "
            'Only method = "survival" would use them.'
        )
    return LaggedData(
        cohort, settings, options, follow_up, baseline, strata, time_varying, gaps, tuple(notes)
    )
