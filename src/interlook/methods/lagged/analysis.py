"""The lagged method at one look: four estimators, the test, and what the report needs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from interlook.errors import DataError
from interlook.methods.arrays import Flags, Floats
from interlook.methods.cohort import Cohort
from interlook.methods.contract import Analysis, Options, Statistic
from interlook.methods.imputation.draws import Imputations, replaced_note
from interlook.methods.imputation.table import Incomplete
from interlook.methods.lagged.censoring import Steps
from interlook.methods.lagged.complete import complete_case
from interlook.methods.lagged.covariates import baseline_terms, time_varying_terms
from interlook.methods.lagged.fit import Fit, pooled
from interlook.methods.lagged.follow_up import FollowUp, follow_up_of
from interlook.methods.lagged.gaps import CovariateGaps, gap_notes
from interlook.methods.lagged.settings import Settings
from interlook.methods.lagged.weighted import Weighted

_FEW = 5


@dataclass(frozen=True)
class LaggedData:
    cohort: Cohort
    settings: Settings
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

    def incomplete(self) -> Incomplete | None:
        return self.gaps.table if self.gaps else None

    def analyse(self, imputations: Imputations | None) -> Analysis:
        cohort, settings = self.cohort, self.settings
        active = _active(cohort)

        @cache
        def weighted() -> Weighted:
            return Weighted(self.follow_up, active, settings.effect, settings.small_sample)

        completed, imputation_notes = [(self.baseline, self.time_varying)], []
        if imputations and self.gaps:
            completed, replaced = imputations.fit_each(self.gaps.terms)
            imputation_notes = [*imputations.notes, *replaced_note(replaced)]
        fits, notes = self._fit_each(
            {
                "complete": lambda: complete_case(self.follow_up, active, settings.effect),
                "ipw": lambda: weighted().ipw(),
                "aipw1": lambda: pooled([weighted().aipw(x) for x, _ in completed]),
                "aipw2": lambda: pooled([weighted().aipw(*terms) for terms in completed]),
            }
        )
        arms = [self._counts(name, cohort.arm == i) for i, name in enumerate(cohort.arms)]
        if "ipw" in fits and settings.effect != "proportional-odds":
            for arm, mean in zip(arms, weighted().sample.means(), strict=True):
                arm["mean"] = mean
        primary = fits[settings.estimator]
        return Analysis(
            estimates={key: fit.named(cohort.arms[1]) for key, fit in fits.items()},
            primary=settings.estimator,
            statistic=Statistic(
                "z", primary.z, primary.named(cohort.arms[1]), independent_increments=True
            ),
            subjects_worth=primary.effective_n,
            notes=(*notes, *imputation_notes, *self._cautions(active)),
            details={"arms": arms},
        )

    def _fit_each(
        self, estimators: dict[str, Callable[[], Fit]]
    ) -> tuple[dict[str, Fit], list[str]]:
        """Only the plan's estimator can refuse the look; the others are left out with a note."""
        fits, notes = {}, []
        for name, estimator in estimators.items():
            try:
                fits[name] = estimator()
            except DataError as error:
                if name == self.settings.estimator:
                    raise DataError(
                        f"{self.cohort.subjects.source}: the plan's estimator, {name}, cannot be "
                        f"computed at this cutoff. {error}"
                    ) from None
                cause = str(error).partition(". ")[0]
                notes.append(f"The supporting estimator {name} is left out. {cause}.")
        return fits, notes

    def _counts(self, name: str, members: Flags) -> dict[str, Any]:
        known, due = self.follow_up.known[members], self.follow_up.due[members]
        outcomes = self.follow_up.outcome[members][known]
        counts: dict[str, Any] = {
            "arm": name,
            "enrolled": len(known),
            "known": int(known.sum()),
            "in_follow_up": int((~known & ~due).sum()),
            "missing": int((~known & due).sum()),
        }
        if self.settings.effect == "proportional-odds":
            levels = enumerate(self.settings.levels or ())
            counts["levels"] = {level: int((outcomes == code).sum()) for code, level in levels}
        elif self.settings.effect != "mean-difference":
            counts["events"] = int(outcomes.sum())
        return counts

    def _cautions(self, active: Flags) -> list[str]:
        known, outcome = self.follow_up.known, self.follow_up.outcome
        cautions = []
        if self.settings.effect == "proportional-odds":
            cautions += [
                f"Nobody has reached the level {level!r} yet, so it was merged with its neighbour."
                for code, level in enumerate(self.settings.levels or ())
                if not (outcome[known] == code).any()
            ]
        elif self.settings.effect != "mean-difference":
            cells = np.bincount(2 * active[known] + outcome[known].astype(int), minlength=4)
            if cells.min() < _FEW:
                cautions.append(
                    f"An arm has fewer than {_FEW} known outcomes with, or without, the event. "
                    "The normal approximation behind the test and the intervals is then poor."
                )
        return cautions


def prepare(cohort: Cohort, settings: Settings, options: Options) -> LaggedData:
    follow_up = follow_up_of(cohort, settings)
    baseline, baseline_notes = baseline_terms(cohort, settings)
    time_varying, visit_notes = time_varying_terms(cohort, settings)
    gaps = CovariateGaps.of(cohort, settings, options.imputation) if options.imputation else None
    notes = [*baseline_notes, *visit_notes, *gap_notes(cohort, settings, imputed=bool(gaps))]
    if overdue := int(follow_up.overdue.sum()):
        notes.append(
            f"Outcomes overdue: {overdue}. These participants were followed to the end without an "
            "outcome on file, and count as censored just before the end."
        )
    return LaggedData(cohort, settings, follow_up, baseline, time_varying, gaps, tuple(notes))


def _active(cohort: Cohort) -> Flags:
    active = np.asarray(cohort.arm == 1)
    if active.all() or not active.any():
        raise DataError(
            f"{cohort.subjects.source}: everyone enrolled by the cutoff is in one arm, so there is "
            "nothing to compare. Check the arm column and any `keep`, or use a later cutoff."
        )
    return active
