"""The lagged method at one look: four estimators for each active arm, and the test."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from interlook.errors import DataError
from interlook.methods.arrays import Floats
from interlook.methods.cohort import Cohort
from interlook.methods.contract import Analysis, Estimate, Options, Reading, Statistic
from interlook.methods.imputation.draws import Imputations, replaced_note
from interlook.methods.imputation.table import Incomplete
from interlook.methods.lagged.censoring import Steps
from interlook.methods.lagged.comparison import ESTIMATORS, Comparison
from interlook.methods.lagged.covariates import baseline_terms, time_varying_terms
from interlook.methods.lagged.fit import stacked
from interlook.methods.lagged.follow_up import FollowUp, follow_up_of
from interlook.methods.lagged.gaps import CovariateGaps, gap_notes
from interlook.methods.lagged.settings import Settings
from interlook.methods.lagged.summaries import arm_summary, cautions, cutpoint_odds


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
    def awaited(self) -> int:
        return int((~self.follow_up.known & ~self.follow_up.due).sum())

    @property
    def outcomes(self) -> Floats:
        return self.follow_up.outcome[self.follow_up.known]

    def incomplete(self) -> Incomplete | None:
        return self.gaps.table if self.gaps else None

    def analyse(self, imputations: Imputations | None) -> Analysis:
        cohort, settings = self.cohort, self.settings
        pairs, notes = self._comparisons(imputations)
        estimates, left_out = self._estimates(pairs)
        primary = self._reading(estimates[settings.estimator])
        arms = [
            arm_summary(name, self.follow_up, cohort.arm == arm, settings)
            for arm, name in enumerate(cohort.arms)
        ]
        details: dict[str, Any] = {"arms": arms}
        if settings.effect == "proportional-odds":
            details["cutpoints"] = {arm["arm"]: cutpoint_odds(arms[0], arm) for arm in arms[1:]}
        return Analysis(
            estimates=estimates,
            primary=settings.estimator,
            statistic=primary.statistic,
            subjects_worth=primary.subjects_worth,
            follow_up=settings.follow_up,
            notes=(*left_out, *notes, *cautions(arms)),
            details=details,
        )

    def readers(self, imputations: Imputations | None) -> Callable[[str], Reading]:
        pairs, _ = self._comparisons(imputations)
        return lambda name: self._reading(self._estimate(name, pairs))

    def _comparisons(self, imputations: Imputations | None) -> tuple[list[Comparison], list[str]]:
        cohort, settings = self.cohort, self.settings
        control, *actives = members = [cohort.arm == arm for arm in range(len(cohort.arms))]
        if not actives or not all(arm.any() for arm in members):
            raise DataError(
                f"{cohort.subjects.source}: an arm has nobody enrolled by the cutoff, or everyone "
                "is in one arm. Check the arm column and any `keep`, or use a later cutoff."
            )
        covariates, notes = [(self.baseline, self.time_varying)], []
        if imputations and self.gaps:
            covariates, replaced = imputations.fit_each(self.gaps.terms)
            notes = [*imputations.notes, *replaced_note(replaced)]
        common = covariates, settings, self.options.edition
        pairs = [Comparison(self.follow_up, control, arm, *common) for arm in actives]
        return pairs, notes

    def _estimate(self, name: str, pairs: list[Comparison]) -> Estimate:
        return stacked(self.cohort.arms[1:], [pair.fit(name) for pair in pairs])

    def _reading(self, estimate: Estimate) -> Reading:
        null = self.settings.null_value
        tested = replace(estimate, values=estimate.values - null)
        z, alone = tested.furthest_z(self.options.alternative), len(tested.names) == 1
        statistic = Statistic("z", z, tested, null_value=null, independent_increments=alone)
        return Reading(statistic, estimate.effective_n)

    def _estimates(self, pairs: list[Comparison]) -> tuple[dict[str, Estimate], list[str]]:
        """Only the plan's estimator can refuse the look; the others are left out with a note."""
        estimates, notes = {}, []
        for name in ESTIMATORS:
            try:
                estimates[name] = self._estimate(name, pairs)
            except DataError as error:
                if name == self.settings.estimator:
                    raise DataError(
                        f"{self.cohort.subjects.source}: the plan's estimator, {name}, cannot be "
                        f"computed at this cutoff. {error}"
                    ) from None
                cause = str(error).partition(". ")[0]
                notes.append(f"The supporting estimator {name} is left out. {cause}.")
        return estimates, notes


def prepare(cohort: Cohort, settings: Settings, options: Options) -> LaggedData:
    follow_up = follow_up_of(cohort, settings)
    baseline, baseline_notes = baseline_terms(cohort, settings)
    time_varying, visit_notes = time_varying_terms(cohort, settings)
    gaps = CovariateGaps.of(cohort, settings, options.imputation) if options.imputation else None
    notes = [*baseline_notes, *visit_notes, *gap_notes(cohort, settings, imputed=bool(gaps))]
    if overdue := int(np.count_nonzero(follow_up.overdue)):
        notes.append(
            f"Outcomes overdue: {overdue}. These participants were followed to the end without an "
            "outcome on file, and count as censored just before the end."
        )
    return LaggedData(
        cohort, settings, options, follow_up, baseline, time_varying, gaps, tuple(notes)
    )
