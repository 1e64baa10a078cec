"""What a model and its test say of the arms, on the outcome's own direction."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from interlook.methods.cohort import Cohort, Visits
from interlook.methods.contract import Contrast
from interlook.methods.numerics.arrays import Flags, Floats
from interlook.methods.numerics.least_squares import RowSpace
from interlook.methods.repeated.fitted import FittedModel
from interlook.methods.repeated.rows import LongTable, categorised
from interlook.methods.repeated.settings import RepeatedSettings
from interlook.methods.repeated.specification import Specification


@dataclass(frozen=True)
class ArmComparisons:
    """Differences of the linear predictor between arms, averaged over the covariates of `rows`."""

    specification: Specification[RepeatedSettings]
    rows: LongTable

    @property
    def cohort(self) -> Cohort:
        return self.specification.cohort

    @property
    def visits(self) -> Visits:
        return self.specification.visits

    @cached_property
    def direction(self) -> int:
        """1 if the outcome rises with the linear predictor, −1 if it falls, and else 0."""
        return self.specification.direction(self.specification.usable)

    def orientation(self, inference: FittedModel) -> int:
        """That which all the tested quantities share, or 0."""
        _, jacobian = self.specification.hypothesis.at(inference.coefficients)
        signs = {sign for _, sign in self._owners(jacobian)}
        return signs.pop() if len(signs) == 1 else 0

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
                    real = (x.mean() for x in shifts if abs(x.mean()) > 1e-9 * np.abs(x).max())
                    if sign := int(np.sign(next(real, 0)) * self.direction):
                        return arm, sign
        return 0, 0

    def contrasts(self, inference: FittedModel) -> list[Contrast]:
        """An arm's tested quantity if it has just one, and the model's differences between arms."""
        found, arms, seen = [], self.cohort.arms, list[Floats]()
        for arm, against, what, sign, value, gradient in self._candidates(inference):
            jacobian = gradient[None, inference.kept]
            unit = gradient / (np.linalg.norm(gradient) or 1.0)
            is_new = all(abs(unit @ other) < 1 - 1e-12 for other in seen)
            is_fitted = gradient.any() and not (what and np.delete(gradient, inference.kept).any())
            if sign and is_new and is_fitted and inference.can_estimate(jacobian):
                (pivot,) = inference.combined([what], np.array([value]), jacobian).pivots
                found.append(Contrast(arms[arm], arms[against], pivot, what, sign, not against))
                seen.append(unit)
        return found

    def _candidates(self, inference: FittedModel) -> list[tuple[int, int, str, int, float, Floats]]:
        coefficients, hypothesis = inference.coefficients, self.specification.hypothesis
        candidates = []
        if (no_effect := hypothesis.at_no_effect(len(coefficients))) is not None:
            values, jacobian = hypothesis.at(coefficients)
            owners = self._owners(jacobian)
            for k, (arm, sign) in enumerate(owners):
                if [owner for owner, _ in owners].count(arm) == 1:
                    candidates.append((arm, 0, "", sign, values[k] - no_effect[k], jacobian[k]))
        for against, arm in combinations(range(len(self._designs)), 2):
            for what, rows in self._periods.items():
                gradient = (self._designs[arm][rows] - self._designs[against][rows]).mean(axis=0)
                value = float(gradient @ coefficients)
                candidates.append((arm, against, what, self.direction, value, gradient))
        if self.specification.settings.hypothesis:  # An equation's value is the least readable.
            candidates.sort(key=lambda candidate: not candidate[2])
        return candidates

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
