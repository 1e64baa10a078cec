"""Least-squares means and contrasts: what a fitted model says of the arms at each visit."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, permutations
from typing import Any, NamedTuple, Protocol

import numpy as np

from interlook.errors import DataError
from interlook.methods.cohort import Cohort, CohortVisits
from interlook.methods.estimates import Contrast, ContrastRole, Estimate
from interlook.methods.numerics.arrays import Flags, Floats
from interlook.methods.numerics.least_squares import RowSpace
from interlook.methods.repeated.rows import LongTable, categorised
from interlook.methods.repeated.specification import Specification
from interlook.methods.settings import RepeatedSettings


class FittedModel(Protocol):
    """A fitted GEE or mixed model, as far as contrasts of its coefficients need it."""

    @property
    def kept(self) -> list[int]:
        """The fitted coefficients' positions among all of the formula's."""

    @property
    def coefficients(self) -> Floats:
        """All of the formula's, with 0 for those left out."""

    def combined(
        self, names: Sequence[str], values: Floats, jacobian: Floats, effective_n: float = 0
    ) -> Estimate:
        """Functions of the coefficients, with these `values` (q,) and `jacobian` (q, kept)."""

    def can_estimate(self, jacobian: Floats) -> bool:
        """Whether one quantity (1, kept) has a standard error that means something."""


def linear(
    fit: FittedModel, names: Sequence[str], matrix: Floats, effective_n: float = 0
) -> Estimate:
    """`matrix` (q, p) is by all of the formula's coefficients."""
    return fit.combined(names, matrix @ fit.coefficients, matrix[:, fit.kept], effective_n)


def effective_size(full: Floats, covariance: Floats, contrasts: Floats) -> float:
    """The size of a fully followed trial as precise as this one, averaged over `contrasts` (q, p).

    `full` (n, T, p) is everyone at every visit, and `covariance` (T, T) that of the visits. In the
    coordinates of both, the information in hand is the identity.
    """
    whitened = (np.linalg.inv(np.linalg.cholesky(covariance)) @ full).reshape(-1, full.shape[2])
    if_full = np.linalg.pinv(whitened.T @ whitened, hermitian=True)
    shares = np.einsum("qi,ij,qj->q", contrasts, if_full, contrasts) / np.square(contrasts).sum(1)
    return len(full) * min(round(float(shares.mean()), 12), 1.0)


class _Candidate(NamedTuple):
    """A `Contrast` before its interval: arms by position, and a `gradient` by all coefficients."""

    arm: int
    against: int
    what: str
    role: ContrastRole
    sign: int
    value: float
    gradient: Floats


def _are_parallel(one: Floats, other: Floats) -> bool:
    """Whether two gradients are of the same quantity, but for its scale."""
    return bool(abs(one @ other) > (1 - 1e-12) * np.linalg.norm(one) * np.linalg.norm(other))


@dataclass(frozen=True)
class ArmComparisons:
    """Differences of the linear predictor between arms, averaged over the covariates of `rows`."""

    specification: Specification[RepeatedSettings]
    rows: LongTable

    @property
    def cohort(self) -> Cohort:
        return self.specification.cohort

    @property
    def visits(self) -> CohortVisits:
        return self.specification.visits

    @cached_property
    def direction(self) -> int:
        """1 if the outcome rises with the linear predictor, −1 if it falls, and else 0."""
        settings, usable = self.specification.settings, self.specification.usable
        return settings.direction(usable.records.columns[settings.outcome])

    def orientation(self, inference: FittedModel) -> int:
        """That which all the tested quantities share, or 0."""
        signs = {sign for _, sign in self.owners(inference)}
        return signs.pop() if len(signs) == 1 else 0

    def owners(self, inference: FittedModel) -> list[tuple[int, int]]:
        """Each tested quantity's arm and sign, as `_owner` gives them."""
        return self._owners(self.specification.hypothesis.at(inference.coefficients)[1])

    def _owners(self, jacobian: Floats) -> list[tuple[int, int]]:
        if self.specification.settings.test_at:
            return [(arm, self.direction) for arm in range(1, len(self.cohort.arms))]
        return list(map(self._owner, jacobian))

    def _owner(self, gradient: Floats) -> tuple[int, int]:
        """The arm that a quantity compares with control, and 1 if it rises with that arm's outcome.

        It is −1 if it falls, and (0, 0) for any other quantity, such as a time trend or an
        interaction with a covariate. `gradient` is by all of the formula's coefficients.
        """
        if not gradient[self._with_covariates].any():
            for arm in range(1, len(self._designs)):
                change = self._designs[arm] - self._designs[0]
                if RowSpace.of(change).holds(gradient[None]):
                    shifts = (change[rows] @ gradient for rows in self._periods.values())
                    real = (
                        shift.mean()
                        for shift in shifts
                        if abs(shift.mean()) > 1e-9 * np.abs(shift).max()
                    )
                    if sign := int(np.sign(next(real, 0)) * self.direction):
                        return arm, sign
        return 0, 0

    def contrasts(self, inference: FittedModel) -> list[Contrast]:
        """An arm's tested quantity if it has just one, and the model's differences between arms."""
        found, arms, seen = [], self.cohort.arms, list[Floats]()
        has_log_link = self.specification.settings.link_name in ("log", "logit")
        for arm, against, what, role, sign, value, gradient in self._candidates(inference):
            jacobian, is_difference = gradient[None, inference.kept], role != "tested"
            is_new = not any(_are_parallel(gradient, other) for other in seen)
            needs_more = is_difference and np.delete(gradient, inference.kept).any()
            is_fitted = gradient.any() and not needs_more
            if sign and is_new and is_fitted and inference.can_estimate(jacobian):
                (pivot,) = inference.combined([what], np.array([value]), jacobian).pivots
                is_log = is_difference and has_log_link
                found.append(
                    Contrast(arms[arm], arms[against], pivot, what, sign, not against, role, is_log)
                )
                seen.append(gradient)
        return found

    def _candidates(self, inference: FittedModel) -> list[_Candidate]:
        coefficients, hypothesis = inference.coefficients, self.specification.hypothesis
        tested, others = list[_Candidate](), list[_Candidate]()
        values, jacobian = hypothesis.at(coefficients)
        if (no_effect := hypothesis.at_no_effect(len(coefficients))) is not None:
            owners = self._owners(jacobian)
            for (arm, sign), value, row in zip(owners, values - no_effect, jacobian, strict=True):
                if arm and [owner for owner, _ in owners].count(arm) == 1:
                    what = self._visits_of(arm, row)
                    tested.append(_Candidate(arm, 0, what, "tested", sign, value, row))
        for against, arm in combinations(range(len(self._designs)), 2):
            for what, rows in self._periods.items():
                gradient = self._difference(rows, arm, against)
                is_same = any(_are_parallel(gradient, row) for row in jacobian)
                role: ContrastRole = "equivalent" if is_same else "untested"
                value = float(gradient @ coefficients)
                others.append(_Candidate(arm, against, what, role, self.direction, value, gradient))
        # An equation's value is the least readable.
        return others + tested if self.specification.settings.hypothesis else tested + others

    def _difference(self, rows: Flags, arm: int, against: int = 0) -> Floats:
        return (self._designs[arm][rows] - self._designs[against][rows]).mean(axis=0)

    def _visits_of(self, arm: int, gradient: Floats) -> str:
        """The visit at which a tested quantity is the arm's difference from control, if any."""
        if self.specification.settings.test_at:
            return self.specification.tested_at
        if self.visits.days is None:
            return ""
        position = self.rows.position
        visits = np.unique(position).tolist()
        same = [k for k in visits if np.allclose(self._difference(position == k, arm), gradient)]
        if len(same) == 1:
            return f"at visit {self.visits.labels[same[0]]}"
        return "at every visit" if same == visits else ""

    @cached_property
    def _designs(self) -> list[Floats]:
        """(N, p) for each arm, as if everyone were in it."""
        specification, column = self.specification, self.cohort.arm_column
        if column is None or column not in specification.levels:
            return []
        records, count = categorised(self.rows, specification.levels), len(self.rows.owner)
        labels = records.columns[column]
        each = (type(labels)([arm], dtype=labels.dtype).repeat(count) for arm in self.cohort.arms)
        return [specification.encoding.on(records.having({column: arm})) for arm in each]

    @cached_property
    def _periods(self) -> dict[str, Flags]:
        """The rows at the end, and those after entry."""
        owner, position, days = self.rows.owner, self.rows.position, self.visits.days
        everywhere = np.ones(len(owner), dtype=bool)
        if self.cohort.unit == "cluster":
            return {"overall": everywhere}
        if days is None:
            return {
                "at each one's last visit": np.diff(owner, append=-1) != 0,
                "overall": everywhere,
            }
        last, later = position.max(), days[position] > 0
        return {
            f"at visit {self.visits.labels[last]}": position == last,
            "averaged over the visits": later if later.any() else everywhere,
        }

    @cached_property
    def _with_covariates(self) -> list[int]:
        """The coefficients of terms with anything but the arm and time."""
        spec, cohort = self.specification.encoding.spec, self.cohort
        times = () if cohort.unit == "cluster" else self.visits.records.columns
        others = set(self.specification.settings.roles) - {cohort.arm_column, *times}
        return [
            column
            for term, variables in spec.term_variables.items()
            if others.intersection(map(str, variables))
            for column in spec.term_indices[term]
        ]


def by_visit(
    specification: Specification[RepeatedSettings], fit: FittedModel, rows: LongTable
) -> dict[str, Any]:
    """Adjusted `means` and `differences` from control, by visit and arm, on the link's scale.

    They are given for the visits of the fitted `rows`, where those determine them.
    """
    grid, arms = specification.grid, specification.cohort.arms
    reach = RowSpace.of(specification.encoding.on(categorised(rows, specification.levels)))

    def each(by_arm: dict[str, Floats]) -> dict[str, Any]:
        return {
            arm: linear(fit, [arm], row[None]).by_name()[arm]
            for arm, row in by_arm.items()
            if reach.holds(row[None]) and fit.can_estimate(row[None, fit.kept])
        }

    found: dict[str, Any] = {"means": {}, "differences": {}}
    for visit in np.unique(rows.position).tolist():
        label, means = (
            specification.visits.labels[visit],
            [grid.mean(visit, k) for k in range(len(arms))],
        )
        found["means"][label] = each(dict(zip(arms, means, strict=True)))
        found["differences"][label] = each(
            {arm: means[k] - means[0] for k, arm in enumerate(arms) if k}
        )
    return found


def in_words(specification: Specification[RepeatedSettings]) -> dict[str, dict[str, Any]]:
    """For each equation that is one: which `arm` it compares `against` which, and `where`.

    `less` is the constant that the equation takes from that.
    """
    found: dict[str, dict[str, Any]] = {}
    if (
        specification.visits.days is None
        or specification.cohort.arm_column not in specification.levels
    ):
        return found
    hypothesis, size = specification.hypothesis, len(specification.encoding.names)
    with suppress(DataError):
        (constants, rows), (_, elsewhere) = (
            hypothesis.at(np.full(size, start)) for start in (0.0, 0.5)
        )
        for words, difference in _differences(specification):
            for label, constant, row, other in zip(
                hypothesis.labels, constants, rows, elsewhere, strict=True
            ):
                if np.allclose(row, other) and np.allclose(row, difference):
                    found.setdefault(label, words | {"less": 0.0 - constant})
    return found


def _differences(
    specification: Specification[RepeatedSettings],
) -> Iterator[tuple[dict[str, Any], Floats]]:
    grid, arms, visits = specification.grid, specification.cohort.arms, specification.visits
    assert visits.days is not None
    labels, every = visits.labels, list(range(len(visits.labels)))
    later = np.flatnonzero(visits.days > 0).tolist() or every
    for arm, against in permutations(range(len(arms)), 2):
        each = np.array([grid.difference([visit], arm, against) for visit in every])
        places = {"at every visit": each[0]} if np.allclose(each, each[0]) else {}
        places |= {f"at visit {labels[k]}": each[k] for k in every}
        places |= {"averaged over all visits": each.mean(axis=0)}
        places |= {"averaged over the visits after entry": each[later].mean(axis=0)}
        for start, end in combinations(every, 2):
            places[f"in the change from visit {labels[start]} to {labels[end]}"] = (
                each[end] - each[start]
            )
        for where, row in places.items():
            yield {"arm": arms[arm], "against": arms[against], "where": where}, row
