"""What a model of repeated measures assumes of covariates that change from visit to visit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from interlook.errors import quoted
from interlook.findings import AssumptionCheck, Finding
from interlook.methods.common.checks import (
    ALARMING,
    MATERIAL,
    CheckResult,
    OtherFit,
    checked,
    p_in_words,
    smallest,
    verdict_of,
    with_other_fit,
)
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.records import is_numeric
from interlook.methods.repeated.assumptions import (
    ModelChecks,
    indicators,
    is_material,
    move_in_words,
)
from interlook.methods.repeated.linearised import score_p_value
from interlook.methods.repeated.rows import LongTable

_MOST_LEVELS, _MOST_PERIODS, _PARTS = 12, 60, 4


@dataclass(frozen=True)
class ChangingCovariates:
    """The checks of the columns of the visits that are in the model, and vary within an id."""

    checks: ModelChecks
    uses_correlation: bool = True

    def said(self) -> Iterator[CheckResult]:
        if self.checks.data.visits.days is not None and self._measured:
            yield from self._unaffected_by_treatment()
            yield from self._unrelated_to_other_visits() if self.uses_correlation else ()
        if self._treatment:
            yield from self._time_on_treatment()

    @cached_property
    def _changing(self) -> list[str]:
        data = self.checks.data
        rows, of_visits = data.usable, data.visits.records.columns
        is_same_id = np.diff(rows.owner) == 0
        return [
            name
            for name in data.settings.roles
            if name in of_visits and name not in (data.settings.outcome, data.visits.column)
            if np.diff(pd.factorize(rows.records.columns[name])[0])[is_same_id].any()
        ]

    @cached_property
    def _tested(self) -> set[str]:
        return self.checks.data.specification.tested_variables

    @cached_property
    def _treatment(self) -> str | None:
        """In a model without the arm, the one column that is tested, if it has two values."""
        if self.checks.has_arms or len(self._tested) != 1 or not self._tested <= {*self._changing}:
            return None
        (name,) = self._tested
        return name if len(pd.unique(self.checks.fit.rows.records.columns[name])) == 2 else None

    @cached_property
    def _measured(self) -> list[str]:
        """All but an offset, and those that merely follow the visit."""
        data = self.checks.data
        in_terms = set().union(*data.specification.encoding.spec.term_variables.values())
        return [
            name
            for name in self._changing
            if name in in_terms and _numbers(data.usable, name).any()
        ]

    def _unaffected_by_treatment(self) -> Iterator[CheckResult]:
        """On the rows at hand, since imputed values would repeat their chance differences."""
        rows, arm = self.checks.data.usable, self.checks.data.cohort.arm
        arms = _about_each_visit(indicators(arm[rows.owner])[:, 1:], rows)
        adjusted_for = [name for name in self._measured if name not in self._tested]
        if not (self.checks.has_arms and arms.size and adjusted_for):
            return
        p_values = {
            name: smallest(
                score_p_value(arms, column[:, None], rows.owner)
                for column in _numbers(rows, name).T
            )
            for name in adjusted_for
        }
        code, p_value = "covariate-follows-treatment", smallest(p_values.values())
        yield AssumptionCheck(
            code,
            "Treatment does not affect the covariates that are measured at the visits",
            f"Test for a difference between the arms in {quoted(p_values)}: {p_in_words(p_value)}.",
            verdict_of(p_value),
            tuple(p_values),
        )
        if p_value < ALARMING:
            name = min(p_values, key=p_values.__getitem__)
            text = (
                f"The model adjusts for {name!r}, which is measured at the visits and differs "
                f"between the arms ({p_in_words(p_value)}). If treatment changes it, the estimate "
                "is not the effect of being randomised to an arm, and can show a difference where "
                "there is none."
            )
            yield Finding(code, text, columns=(name,))

    def _unrelated_to_other_visits(self) -> Iterator[CheckResult]:
        """Pepe and Anderson's condition, which only a fit under independence can do without."""
        fit = self.checks.fit
        if not (names := [name for name in self._measured if name != self._treatment]):
            return
        values = np.hstack([_numbers(fit.rows, name) for name in names])
        if (means := fit.with_terms(_means_by(fit.rows.owner, values))) is None:
            return
        code, p_value = "covariate-follows-outcomes", means.least_p_value
        yield AssumptionCheck(
            code,
            "An outcome is unrelated to the covariates at other visits, given those at its own",
            f"Test for each {self.checks.data.cohort.unit}'s mean of {quoted(names)}: "
            f"{p_in_words(means.p_value)}. Allowing for that {move_in_words(means)}.",
            "doubtful" if is_material(means) else "consistent",
            tuple(names),
        )
        if is_material(means):
            text = (
                f"Outcomes are related to {quoted(names)} at other visits too "
                f"({p_in_words(p_value)}), as when a covariate follows earlier outcomes. Allowing "
                f"for that {move_in_words(means)}, so the result depends on the model."
            )
            yield Finding(code, text, columns=tuple(names))

    def _time_on_treatment(self) -> Iterator[CheckResult]:
        """For a treatment that the ids take up in turn, and then keep."""
        fit, times = self.checks.fit, self.checks.time[:, 0]
        codes = pd.factorize(fit.rows.records.columns[str(self._treatment)])[0]
        is_treated = codes != codes[times.argmin()]
        since = times - _first_where(is_treated, times, fit.rows.owner)
        if (since[~is_treated] > 0).any():
            return
        yield from self._secular_trend(is_treated)
        centred = np.where(is_treated, since - since[is_treated].mean(), 0.0)
        if (growth := fit.with_terms(centred[:, None])) is None:
            return
        code = "effect-grows-on-treatment"
        found = f"Test for a trend with the time on treatment: {p_in_words(growth.p_value)}."
        assumption = "The effect is the same however long ago the treatment began"
        row: list[CheckResult] = [
            AssumptionCheck(code, assumption, found, verdict_of(growth.p_value))
        ]
        other = self._by_exposure_time(is_treated, since)
        yield from with_other_fit(row, other) if other else row
        if is_material(growth):
            text = (
                f"The effect changes with the time on treatment ({p_in_words(growth.p_value)}), "
                f"which the formula ignores. Allowing for that {move_in_words(growth)}. In a "
                "stepped wedge, one common effect can then lie far from the average effect."
            )
            yield Finding(code, text)

    def _secular_trend(self, is_treated: Flags) -> list[CheckResult]:
        """Against a mean for each period, as a line misses a season. Without any, each twelfth."""
        if (period := self._period(is_treated)) is None:
            times = self.checks.time[:, 0]
            period = np.linspace(times.min(), times.max(), 13)[1:-1].searchsorted(times)
        if (by_period := self.checks.fit.with_terms(indicators(period))) is None:
            return []
        p_value = by_period.least_p_value
        row = checked(
            "secular-trend",
            "The formula fits the outcome's course over calendar time",
            f"A mean for each period {move_in_words(by_period)} ({p_in_words(p_value)}).",
            "doubtful" if is_material(by_period) else "consistent",
        )
        other = OtherFit(
            "crossing-rests-on-secular-trend",
            "the formula fits the course over calendar time, which a season would upset",
            "With a mean for each period",
            by_period.applied_to,
        )
        return with_other_fit(row, other) if by_period.shift > MATERIAL else row

    def _by_exposure_time(self, is_treated: Flags, since: Floats) -> OtherFit | None:
        """The average of an effect for each exposure time (Kenny and others, Stat. Med. 2022).

        That time is counted in periods; without any, in equal parts of the time `since` the start.
        """
        fit = self.checks.fit
        if (period := self._period(is_treated)) is not None:
            exposure = period - _first_where(is_treated, period, fit.rows.owner)
        else:
            exposure = np.minimum(np.floor(_PARTS * since / since.max()), _PARTS - 1)
        each = (exposure[:, None] == np.unique(exposure[is_treated])) * is_treated[:, None] * 1.0
        # As the terms sum to 0 over the exposure times, the tested coefficient is their average.
        if len(fit.se) > 1 or not (by_time := fit.with_terms(each[:, 1:] - each[:, :1])):
            return None
        return OtherFit(
            "crossing-rests-on-immediate-effect",
            "the treatment has its whole effect at once, and keeps it",
            "For the average of a separate effect at each exposure time so far",
            by_time.applied_to,
        )

    def _period(self, is_treated: Flags) -> Integers | None:
        """(N,) from the schedule, or from a column of the model that only advances with time."""
        rows, times = self.checks.fit.rows, self.checks.time[:, 0]
        if self.checks.data.visits.days is not None:
            return rows.position
        order = np.lexsort((times, rows.owner))
        is_same_id, switches = np.diff(rows.owner[order]) == 0, np.diff(is_treated[order])
        for name in (name for name in self._changing if name != self._treatment):
            codes, levels = pd.factorize(rows.records.columns[name])
            middle = np.bincount(codes, times) / np.bincount(codes)
            period: Integers = middle.argsort().argsort()[codes]
            advances = np.diff(period[order])
            if len(levels) <= _MOST_PERIODS and (advances >= switches)[is_same_id].all():
                return period
        return None


def _first_where(is_treated: Flags, values: Floats | Integers, owner: Integers) -> Floats:
    """(N,) the least of the `values` (N,) among each id's treated rows; infinite without any."""
    treated = pd.Series(np.where(is_treated, values, np.inf))
    return np.asarray(treated.groupby(owner).transform("min"))


def _numbers(rows: LongTable, name: str) -> Floats:
    """(N, k) a column, or the indicators of a few levels, less their means at each visit."""
    values = rows.records.columns[name]
    if is_numeric(values):
        return _about_each_visit(np.asarray(values, dtype=float)[:, None], rows)
    codes, levels = pd.factorize(values)
    if len(levels) > _MOST_LEVELS:
        return np.empty((len(codes), 0))
    return _about_each_visit(indicators(codes)[:, 1:], rows)


def _about_each_visit(values: Floats, rows: LongTable) -> Floats:
    rest = values - _means_by(rows.position, values)
    return np.where(np.abs(rest) > 1e-9 * np.abs(values), rest, 0.0)


def _means_by(group: Integers, values: Floats) -> Floats:
    """(N, k) the means of `values` (N, k) in each row's `group` (N,)."""
    _, place, counts = np.unique(group, return_inverse=True, return_counts=True)
    totals = np.zeros((len(counts), values.shape[1]))
    np.add.at(totals, place, values)
    return (totals / counts[:, None])[place]
