"""Each arm against the controls who were randomised while it was open, by any method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from interlook.errors import DataError, TooFewData, first_sentence
from interlook.methods.cohort import Cohort
from interlook.methods.common.fit import Fit, largest_z, stacked
from interlook.methods.contract import Analysis, Estimate, Options, Prepared, Reading
from interlook.methods.currency import Currency
from interlook.methods.imputation.draws import Imputations
from interlook.methods.numerics.arrays import Flags, Floats
from interlook.methods.periods import Period
from interlook.methods.table import analysed


@dataclass(frozen=True)
class Concurrent:
    """`whole` has everyone, and `prepare` makes any part of them ready."""

    cohort: Cohort
    periods: Mapping[str, Period]
    whole: Prepared
    prepare: Callable[[Cohort], Prepared]
    options: Options

    @property
    def progress(self) -> Mapping[str, int]:
        return self.whole.progress

    @property
    def currency(self) -> Currency:
        return self.whole.currency

    @property
    def outcomes(self) -> Floats:
        return self.whole.outcomes

    @property
    def notes(self) -> tuple[str, ...]:
        return self.whole.notes

    def incomplete(self) -> None:
        """Each comparison imputes for itself."""

    def analyse(self, imputations: Imputations | None) -> Analysis:
        pairs, notes = self._pairs()
        arms = (self.cohort.arms[0], *pairs)
        whole, names = self._analysed(self.cohort.of_arms(arms)), tuple(pairs)
        fits = {
            key: [
                _fit(each.estimates[key], members, whole.estimates[key].effective_n)
                for members, each in pairs.values()
            ]
            for key in whole.estimates
            if all(key in each.estimates for _, each in pairs.values())
        }
        # A model's coefficients follow its effects.
        rest = {
            key: whole.estimates[key].after(len(names)).within(self.cohort.in_arms(arms))
            for key in fits
        }
        estimates = {key: stacked(names, each) for key, each in fits.items()}
        null, own = whole.statistic.null_value, [each for _, each in pairs.values()]
        statistic = largest_z(names, fits[whole.primary], null, self.options.alternative).statistic
        return replace(
            whole,
            estimates={k: x.beside(rest[k]) if rest[k].names else x for k, x in estimates.items()},
            statistic=replace(
                statistic,
                imputed=any(x.statistic.imputed for x in own),
                error=max(x.statistic.error for x in own),
            ),
            notes=tuple(dict.fromkeys([*notes, *(note for each in own for note in each.notes)])),
            details={**whole.details, **_differences(whole, own)},
            contrasts=[contrast for each in own for contrast in each.contrasts],
        )

    def readers(self, imputations: Imputations | None) -> Callable[[str], Reading]:
        """Only for the plan's own estimator."""
        analysis = self.analyse(None)
        reading = Reading(analysis.statistic, analysis.effective_size, notes=lambda: analysis.notes)
        return lambda _: reading

    def _pairs(self) -> tuple[dict[str, tuple[Flags, Analysis]], list[str]]:
        """An arm that is not open yet, or only just, joins the test when it can."""
        cohort, (control, *actives) = self.cohort, self.cohort.arms
        pairs, notes = {}, []
        for arm in actives:
            period = self.periods.get(arm, Period())
            members = cohort.in_arms((control, arm)) & period.holds(cohort.entry)
            try:
                pairs[arm] = members, self._analysed(cohort.among(members, (control, arm)))
            except DataError as error:
                is_new = np.isfinite(period.start) or not cohort.in_arms([arm]).any()
                if not is_new or (arm == actives[-1] and not pairs):
                    raise error.reworded(f"{arm} against its concurrent controls:") from None
                cause = error.cause if isinstance(error, TooFewData) else first_sentence(error)
                notes.append(
                    f"{arm} is not in the test yet. Among it and its concurrent controls: {cause}"
                )
        for arm in (arm for arm in pairs if arm in self.periods):
            used, every = ((cohort.arm == 0)[x].sum() for x in (pairs[arm][0], slice(None)))
            notes.append(
                f"{arm} is compared with the {used:,} of {every:,} on {control} who entered while "
                "both were open. Figures and tables of single arms, and any model's coefficients, "
                "are of everyone, so they need not agree with that comparison."
            )
        return pairs, notes

    def _analysed(self, cohort: Cohort) -> Analysis:
        return analysed(self.prepare(cohort), self.options)


def _fit(estimate: Estimate, members: Flags, size: float) -> Fit:
    """Information is counted over the whole trial, whose effective `size` it gets."""
    influence, variance = estimate.within(members).influence[:, 0], estimate.covariance[0, 0]
    df = None if estimate.df is None else float(estimate.df[0])
    score = estimate.scores[0] if estimate.scores else None
    return Fit(float(estimate.values[0]), float(variance), influence, size, df, score)


def _differences(whole: Analysis, pairs: list[Analysis]) -> dict[str, Any]:
    """Those at each visit, where the method has them, must agree with the one that is tested."""
    by_visit = {
        visit: {
            k: x for each in pairs for k, x in each.details["differences"].get(visit, {}).items()
        }
        for visit in whole.details.get("differences", ())
    }
    return {"differences": by_visit} if by_visit else {}
