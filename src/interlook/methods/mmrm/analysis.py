"""The mixed model at one look."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from interlook.errors import DataError, TooFewData, first_sentence
from interlook.methods.cohort import elapsed
from interlook.methods.contract import Analysis, Estimate, Reading, Statistic
from interlook.methods.imputation.draws import Imputations
from interlook.methods.mmrm.model import Model
from interlook.methods.mmrm.notes import (
    fit_notes,
    off_treatment_note,
    typical_covariates_note,
    unvarying_note,
)
from interlook.methods.mmrm.sensitivity import ONE_COVARIANCE, ReferenceBased
from interlook.methods.mmrm.settings import Settings
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.methods.numerics.least_squares import is_constant
from interlook.methods.records import is_numeric
from interlook.methods.repeated.by_visit import by_visit
from interlook.methods.repeated.contrasts import ArmComparisons
from interlook.methods.repeated.data import COMPLETE, RepeatedData
from interlook.methods.repeated.profiles import profiles
from interlook.methods.repeated.rows import Rows

PRIMARY = "mmrm"

_NEARLY = 0.9


@dataclass(frozen=True)
class MmrmData(RepeatedData[Settings]):
    @property
    def notes(self) -> tuple[str, ...]:
        return (*super().notes, *unvarying_note([self.visits.labels[k] for k in self._unvarying]))

    @cached_property
    def modelled(self) -> Rows:
        return self.usable.where(~np.isin(self.usable.position, self._unvarying))

    def incomplete(self) -> None:
        """This method imputes nothing for its test."""

    def analyse(self, imputations: Imputations | None) -> Analysis:
        model = Model.of(self.specification, self._rows)
        reading, (sensitivity, left_out) = self._reading(model.effects), self._sensitivity(model)
        names = [self.specification.encoding.names[column] for column in model.kept]
        values, size = model.coefficients[model.kept], reading.effective_size
        estimates = {
            PRIMARY: model.effects.beside(model.combined(names, values, np.eye(len(names)), size))
        }
        with suppress(DataError):  # The report then says that it cannot be computed.
            estimates = {COMPLETE: self._of_completers()} | estimates
        arms = ArmComparisons(self.specification, model.rows)
        return Analysis(
            estimates=estimates | sensitivity,
            primary=PRIMARY,
            statistic=reading.statistic,
            effective_size=size,
            follow_up=self.follow_up,
            notes=(*fit_notes(model, self._rows), *self.one_difference_notes(), *left_out),
            details=self._details(model),
            memory=self.memory,
            groups=self.cohort.arms,
            contrasts=arms.contrasts(model),
            orientation=arms.orientation(model),
        )

    def readers(self, imputations: Imputations | None) -> Callable[[str], Reading]:
        def reading(name: str) -> Reading:
            if name == COMPLETE:
                return self._reading(self._of_completers())
            model = Model.of(self.specification, self._rows)
            notes = partial(fit_notes, model, self._rows)
            return replace(self._reading(model.effects), notes=notes)

        return reading

    def _reading(self, effects: Estimate) -> Reading:
        tested = effects.less(self.settings.null_value)
        statistic = Statistic(
            "z",
            tested.furthest_z(self.options.alternative),
            tested,
            null_value=self.settings.null_value,
            independent_increments=len(tested.names) == 1,
        )
        return Reading(statistic, effects.effective_n, self.memory)

    @cached_property
    def _unvarying(self) -> list[int]:
        """Visits whose outcome is one value, or is a covariate. Each makes the fit singular.

        A baseline that is nearly so would pin the covariates' coefficients, and undo their use.
        """
        columns, outcome, found = self.usable.records.columns, self.settings.outcome, []
        others = [x for name, x in columns.items() if name != outcome and is_numeric(x)]
        for visit in np.unique(self.usable.position).tolist():
            there = self.usable.position == visit
            y, repeats = (
                columns[outcome][there],
                _nearly_repeats if self.calendar.at_entry[visit] else np.array_equal,
            )
            candidates = (np.full(len(y), np.median(y)), *(x[there] for x in others))
            if len(y) > 1 and (is_constant(y) or any(repeats(y, x) for x in candidates)):
                found.append(visit)
        return found

    @cached_property
    def _rows(self) -> Rows:
        self.specification.require_outcomes_where_tested()
        if stuck := [k for k in self.specification.tested_visits if k in self._unvarying]:
            raise TooFewData(
                f"{self.visits.records.source}: analysis.test_at names the visit "
                f"{self.visits.labels[stuck[0]]}, whose outcomes are all the same or repeat a "
                "covariate, as at baseline.",
                "If the plan has had no look yet, take that visit out of test_at.",
            )
        return self.modelled

    def _of_completers(self) -> Estimate:
        rows = self.completers
        self.specification.require_outcomes_where_tested(rows)
        effects = Model.of(self.specification, rows).effects
        return replace(effects, effective_n=float(len(np.unique(rows.owner))))

    def _sensitivity(self, model: Model) -> tuple[dict[str, Estimate], list[str]]:
        """Outcomes from after the end of treatment are kept, but do not shape the model."""
        if not self.settings.sensitivity:
            return {}, []
        since, rows = self._first_visit_after_leaving(), model.rows
        is_before, is_tested = (
            rows.position < since[rows.owner],
            rows.position == self.specification.tested_visits[-1],
        )
        if is_before[is_tested].mean() < 0.5:
            return {}, [off_treatment_note(str(self.settings.treatment_end))]
        try:
            if self.settings.covariance_by_arm or not is_before.all():
                model = Model.of(self.specification, rows.where(is_before), common=True)
        except DataError as error:
            return {}, [f"The sensitivity analyses are left out. {first_sentence(error)}"]
        analyses = ReferenceBased(model, rows, since)
        has_left = since <= self.specification.tested_visits[-1]
        unknown = int(has_left.sum() - has_left[self.specification.grid.members].sum())
        names = [ONE_COVARIANCE] * self.settings.covariance_by_arm + [*self.settings.sensitivity]
        estimates = {name: analyses.estimate(name) for name in names}
        return estimates, typical_covariates_note(unknown)

    def _first_visit_after_leaving(self) -> Integers:
        """(n,) or the number of visits, for someone who has not left."""
        if self.settings.treatment_end is None:
            return self.calendar.missing_since
        assert self.visits.days is not None
        times = self.cohort.entry[:, None] + self.visits.days
        times[self.observed.owner, self.observed.position] = self.calendar.times
        is_after = (
            elapsed(times, self.cohort.subjects.columns[self.settings.treatment_end][:, None]) > 0
        )
        return np.where(is_after.any(axis=1), is_after.argmax(axis=1), times.shape[1])

    def _details(self, model: Model) -> dict[str, Any]:
        fitted = {
            self.cohort.arms[group]: {
                "visits": [self.visits.labels[visit] for visit in visits],
                "covariance": covariance.tolist(),
            }
            for group, (visits, covariance) in model.covariances.items()
        }
        details: dict[str, Any] = {
            "profiles": profiles(self.calendar, self.settings.outcome, None),
            "without_a_visit": self.without_a_visit,
            "structure": model.structure,
            **fitted[self.cohort.arms[0]],
        }
        if self.settings.covariance_by_arm:
            details["each_arm"] = fitted
        if self.settings.sensitivity:
            left = self._first_visit_after_leaving() <= self.specification.tested_visits[-1]
            details["left"] = self.count_by_arm(left)
        return details | by_visit(self.specification, model, model.rows)


def _nearly_repeats(outcome: Floats, other: Floats) -> bool:
    """But for a few slips, or for rounding."""
    is_close = np.var(outcome - other) < (1 - _NEARLY) * np.var(outcome)
    return bool(is_close or np.mean(outcome == other) >= _NEARLY)
