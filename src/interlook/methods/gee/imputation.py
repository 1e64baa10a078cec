"""Multiple imputation for a GEE: the wide table, a fit to each draw, and the tipping point."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from interlook.errors import DataError, PlanError, TooFewData, suggestion
from interlook.findings import Finding, each_of
from interlook.methods.cohort import Cohort, CohortVisits
from interlook.methods.estimates import Sensitivity
from interlook.methods.gee.equations import GeeFit, GeeModel, GeeSpecification, fit_gee, model_of
from interlook.methods.gee.inference import GeeInference
from interlook.methods.gee.sandwich import Leverage
from interlook.methods.imputation.curves import with_curves
from interlook.methods.imputation.draws import Imputations
from interlook.methods.imputation.table import Coding, Incomplete, Kind, coding_of
from interlook.methods.numerics.arrays import Flags, Floats, Integers
from interlook.methods.records import Records
from interlook.methods.repeated.rows import LongTable, visit_values
from interlook.methods.settings import ImputationSettings, TippingSettings

# A visit's gaps are imputed only if each arm has so many outcomes there, or half of its own.
FEWEST_OUTCOMES = 10
WITHOUT_IMPUTATION = 'Amend the plan to imputation.method = "none".'
_KINDS: dict[str, Kind] = {"poisson": "count", "gamma": "positive"}
_SHIFTS_A_SIDE = 20


@dataclass(frozen=True)
class _Variable:
    """`columns` are its places in the wide table: one, or one for each visit."""

    coding: Coding
    columns: list[int]


class WideTable:
    """The table that is imputed: one row a participant, and one column a variable and visit.

    `positions` are the visits that it covers, and `gaps` (N,) marks the imputed outcomes.

    The outcome is held as the formula's left side has it: its log, say.
    """

    def __init__(
        self,
        cohort: Cohort,
        visits: CohortVisits,
        recorded: LongTable,
        specification: GeeSpecification,
        imputation: ImputationSettings,
    ) -> None:
        self.cohort, self.visits, self.recorded = cohort, visits, recorded
        self.settings = specification.settings
        self._recorded = np.asarray(recorded.records.columns[self.settings.outcome], dtype=float)
        self._response, known = self._recorded.copy(), ~np.isnan(self._recorded)
        self._response[known] = specification.response(self._recorded[known], recorded.where(known))
        seen = ~np.isnan(self._grid(self._response))
        self._enough = _enough_outcomes(seen, cohort)
        self.positions = _imputable(self._enough)
        self.gaps = ~seen[:, self.positions].ravel()
        self._fixed: dict[str, Any] = {}
        self._variables: dict[str, _Variable] = {}
        self._values: list[Floats] = []
        self._names: list[str] = []
        self._columns: list[str] = []
        self._kinds: list[Kind] = []
        self._visits: list[int | None] = []
        for name in recorded.records.frame:
            self._add(str(name), imputation)
        groups = [f"the arm {arm}" for arm in cohort.arms] if cohort.arm_column else ["the trial"]
        values = np.column_stack(self._values)
        table = Incomplete(
            values, self._names, self._columns, self._kinds, cohort.arm, groups, self._visits
        )
        self.table = with_curves(table, self.settings.outcome)

    @property
    def left_out(self) -> dict[str, list[str]]:
        """Each visit that is not imputed, and the arms that have too few outcomes there."""
        return {
            label: [arm for arm, enough in self._enough.items() if not enough[i]]
            for i, label in enumerate(self.visits.labels)
            if i not in self.positions
        }

    @cached_property
    def covariates_complete(self) -> bool:
        """Whether every completed table has the same design."""
        covariates = (self._variables.get(name) for name in self.settings.roles)
        columns = [c for v in covariates if v and v is not self._outcome for c in v.columns]
        return not np.isnan(self.table.values[:, columns]).any()

    @property
    def _outcome(self) -> _Variable:
        return self._variables[self.settings.outcome]

    def outcome(self, completed: Floats) -> Floats:
        """(N,) the formula's left side for `rows`."""
        return self._long(self._outcome, completed).astype(float)

    def as_recorded(self, outcomes: Floats) -> Floats:
        """To show them: a transformed outcome is taken back between the values observed."""
        if self.settings.response == self.settings.outcome:
            return outcomes
        order = np.argsort(self._response)[: np.count_nonzero(~np.isnan(self._response))]
        return np.interp(outcomes, self._response[order], self._recorded[order])

    def rows(self, completed: Floats) -> LongTable:
        """The long table of everyone at every visit covered, from completed values (n, c)."""
        n, count = len(self.cohort), len(self.positions)
        columns = self._fixed | {k: self._long(v, completed) for k, v in self._variables.items()}
        records = Records(self.recorded.records.source, columns, np.arange(n * count))
        return LongTable(records, np.repeat(np.arange(n), count), np.tile(self.positions, n))

    def _long(self, variable: _Variable, completed: Floats) -> Any:
        shape = len(self.cohort), len(self.positions)
        return variable.coding.decode(
            np.broadcast_to(completed[:, variable.columns], shape).ravel()
        )

    def _grid(self, values: Floats) -> Floats:
        grid = np.full((len(self.cohort), len(self.visits.labels)), np.nan)
        grid[self.recorded.owner, self.recorded.position] = values
        return grid

    def _add(self, name: str, imputation: ImputationSettings) -> None:
        cohort, visits, n = self.cohort, self.visits, len(self.cohort)
        role = self.settings.roles.get(name, "plain")
        if name == visits.column:
            self._fixed[name] = np.tile(visit_values(visits)[self.positions], n)
        elif name == self.settings.outcome:
            coding = self._outcome_coding()
            self._append_visits(
                name, coding, self._covered(coding.encode(pd.Series(self._response)))
            )
        elif name not in visits.records.frame:
            values = cohort.subjects.frame[name]
            if name == cohort.arm_column:
                self._fixed[name] = np.repeat(values.to_numpy(), len(self.positions))
            else:
                coding = coding_of(values, cohort.subjects.source_of(name), imputation, role)
                self._append(name, coding, coding.encode(values)[:, None], [name])
        else:
            self._add_from_visits(name, role, imputation)

    def _outcome_coding(self) -> Coding:
        """Scores are not rounded or kept in range: that would bias the means that are analysed."""
        distinct = np.unique(self._response[~np.isnan(self._response)])
        if len(distinct) <= 2 and self.settings.family != "poisson":
            return Coding.by_position("binary", pd.Index(distinct))
        return Coding(_KINDS.get(self.settings.family, "continuous"))

    def _add_from_visits(self, name: str, role: str, imputation: ImputationSettings) -> None:
        values = self.recorded.records.frame[name]
        coding = coding_of(values, self.recorded.records.source, imputation, role)
        grid = self._covered(coding.encode(values))
        by_visit, by_participant = (np.fmax.reduce(grid, axis=axis) for axis in (0, 1))
        if not (grid < by_visit).any() and not np.isnan(by_visit).any():
            self._fixed[name] = coding.decode(np.tile(by_visit, len(grid)))
        elif not (grid < by_participant[:, None]).any():
            self._append(name, coding, by_participant[:, None], [name])
        else:
            self._append_visits(name, coding, grid)

    def _covered(self, values: Floats) -> Floats:
        return self._grid(values)[:, self.positions]

    def _append_visits(self, name: str, coding: Coding, grid: Floats) -> None:
        labels = [f"{name!r} at visit {self.visits.labels[i]}" for i in self.positions]
        self._append(name, coding, grid, labels)

    def _append(self, name: str, coding: Coding, values: Floats, labels: list[str]) -> None:
        first = len(self._names)
        self._variables[name] = _Variable(coding, list(range(first, first + len(labels))))
        self._values += list(values.T)
        self._names += labels
        self._columns += [name] * len(labels)
        self._kinds += [coding.kind] * len(labels)
        self._visits += [None] if labels == [name] else range(len(labels))


def _enough_outcomes(seen: Flags, cohort: Cohort) -> dict[str, Flags]:
    """For each arm with participants, the visits (T,) at which it has enough to impute from."""
    each = {cohort.arms[arm]: seen[cohort.arm == arm] for arm in np.unique(cohort.arm)}
    return {arm: own.sum(axis=0) >= min(FEWEST_OUTCOMES, len(own) / 2) for arm, own in each.items()}


def _imputable(enough: dict[str, Flags]) -> Integers:
    positions = np.flatnonzero(np.all(list(enough.values()), axis=0))
    if not positions.size:
        raise TooFewData(
            f"No visit has {FEWEST_OUTCOMES} outcomes in every arm, so nothing can be imputed.",
            WITHOUT_IMPUTATION,
        )
    return positions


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
        text = (
            f"The tipping-point analysis leaves out {failed} shifts of the imputed outcomes on "
            f"{request.arm}, at which the fit failed."
        )
        findings = [Finding("tipping-shifts-left-out", text)] if failed else []
        return Sensitivity(request.arm, list(curve), list(curve.values())), findings


def _shifted(model: GeeModel, shift: Floats, luck: Floats) -> GeeModel:
    """Move the outcomes by `shift` (N,), on a scale that keeps them possible for the family."""
    if model.family == "gaussian":
        return replace(model, outcome=model.outcome + shift)
    if model.family == "binomial":
        return replace(model, outcome=np.where(luck < np.abs(shift), shift > 0, model.outcome))
    return replace(model, outcome=model.outcome * np.exp(shift))


def ordinal_outcome_findings(outcome: str, imputation: ImputationSettings | None) -> list[Finding]:
    if not imputation or outcome not in imputation.ordinal:
        return []
    text = (
        f"imputation.ordinal lists the outcome, {outcome!r}. It is imputed as a number all the "
        "same, because keeping to its levels would bias its mean."
    )
    return [Finding("ordinal-outcome-imputed-as-number", text, columns=(outcome,))]


def sparse_visit_findings(wide: WideTable) -> list[Finding]:
    return [
        Finding(
            "visit-not-imputed",
            f"Visit {label} is left out of the imputed analysis: it has fewer than "
            f"{FEWEST_OUTCOMES} outcomes"
            + (f" on {each_of(arms)}." if wide.cohort.arm_column else "."),
        )
        for label, arms in wide.left_out.items()
    ]
