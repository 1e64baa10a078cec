"""The mixed model for a set of rows: which covariance could be fitted, and what follows from it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from interlook.errors import TooFewData
from interlook.methods.contract import Estimate
from interlook.methods.mmrm.panel import Panel
from interlook.methods.mmrm.reml import NotEstimableError, Reml, fit_reml
from interlook.methods.mmrm.settings import Settings
from interlook.methods.mmrm.structures import STRUCTURES
from interlook.methods.numerics.arrays import Floats
from interlook.methods.numerics.least_squares import NEGLIGIBLE
from interlook.methods.repeated.fitted import effective_size, linear
from interlook.methods.repeated.rows import Rows
from interlook.methods.repeated.specification import Specification


@dataclass(frozen=True)
class Model:
    """`reml` works on an orthonormal design, and `back` turns its coefficients into the `kept`."""

    specification: Specification[Settings]
    rows: Rows
    structure: str
    reml: Reml
    kept: list[int]
    back: Floats

    @classmethod
    def of(cls, specification: Specification[Settings], rows: Rows) -> "Model":
        """With the first of the plan's structures that can be estimated.

        Visits after the tested ones are given up before a structure is.
        """
        listed = specification.settings.covariance
        for structure in listed:
            for some in _ever_fewer(rows, specification.tested_visits[-1]):
                with suppress(NotEstimableError):
                    return cls._fitted(specification, some, structure)
        simpler = [name for name in STRUCTURES if name not in listed]
        fix = f"Amend analysis.covariance to a list that goes on with {', '.join(simpler)}."
        raise TooFewData(
            f"{rows.records.source}: the covariance of the visits cannot be estimated as "
            f"{' or '.join(listed)}. Too few participants have the later visits, two visits are "
            "never seen together, or one repeats another.",
            fix * bool(simpler),
        )

    @classmethod
    def _fitted(cls, specification: Specification[Settings], rows: Rows, structure: str) -> "Model":
        columns, kept = specification.columns(rows)
        outcome = specification.response(rows.records.columns[specification.settings.outcome], rows)
        basis, triangle = np.linalg.qr(columns[:, kept])
        if np.linalg.norm(outcome - basis @ (outcome @ basis)) <= NEGLIGIBLE * np.linalg.norm(
            outcome
        ):
            raise TooFewData("The model fits every outcome exactly: it has no standard error.")
        panel = Panel.of(basis, outcome, rows.owner, rows.position)
        shape = STRUCTURES[structure if len(panel.positions) > 1 else "unstructured"](
            panel.positions
        )
        return cls(
            specification, rows, structure, fit_reml(panel, shape), kept, np.linalg.inv(triangle)
        )

    @property
    def positions(self) -> list[int]:
        return self.reml.panel.positions.tolist()

    @cached_property
    def coefficients(self) -> Floats:
        every = np.zeros(len(self.specification.encoding.names))
        every[self.kept] = self.back @ self.reml.coefficients
        return every

    @cached_property
    def effects(self) -> Estimate:
        """Each active arm against control, at the tested visits."""
        hypothesis = self.specification.hypothesis
        _, matrix = hypothesis.at(self.coefficients)
        # Coordinates in which the information in hand is the identity.
        root = self.back @ np.linalg.cholesky(self.reml.bread)
        full = self.specification.grid.over(self.positions)[..., self.kept] @ root
        size = effective_size(full, self.reml.covariance, matrix[:, self.kept] @ root)
        return linear(self, hypothesis.labels, matrix, size)

    def combined(
        self, names: Sequence[str], values: Floats, jacobian: Floats, effective_n: float = 0
    ) -> Estimate:
        reml, contrasts = self.reml, jacobian @ self.back
        small_sample = self.specification.settings.small_sample
        covariance = contrasts @ (reml.adjusted_bread if small_sample else reml.bread) @ contrasts.T
        influence = np.zeros((len(self.specification.cohort), len(names)))
        influence[reml.panel.owners] = self._influence @ contrasts.T
        df = reml.df(contrasts) if small_sample else None
        return Estimate(tuple(names), values, covariance, influence, effective_n, df)

    def can_estimate(self, jacobian: Floats) -> bool:
        return bool(np.abs(jacobian).max() > NEGLIGIBLE)

    @cached_property
    def _influence(self) -> Floats:
        return np.einsum("ijp,ij->ip", self.reml.panel.design, self.reml.pull) @ self.reml.bread


def _ever_fewer(rows: Rows, last_needed: int) -> Iterator[Rows]:
    for last in np.unique(rows.position[rows.position >= last_needed])[::-1]:
        yield rows.where(rows.position <= last)
