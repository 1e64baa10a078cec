"""What every method gives. Monitoring, reports and the archive consume only this."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal, Protocol

import numpy as np
import pandas as pd

from interlook.methods.arrays import Floats
from interlook.methods.cohort import Cohort


@dataclass(frozen=True)
class Estimate:
    """One estimator's result for p named quantities on n participants.

    `values` is (p,), `covariance` (p, p) and `influence` (n, p), in the cohort's order and scaled
    so that influence' influence is the sandwich covariance. `df` (p,) gives each value a t
    reference; without it the reference is normal.
    """

    names: tuple[str, ...]
    values: Floats
    covariance: Floats
    influence: Floats
    effective_n: float
    df: Floats | None = None

    @property
    def se(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def rows(self) -> Iterator[tuple[str, float, float, float | None]]:
        """Each quantity's name, value, standard error and df."""
        dfs = [None] * len(self.names) if self.df is None else self.df.tolist()
        return zip(self.names, self.values.tolist(), self.se.tolist(), dfs, strict=True)


@dataclass(frozen=True)
class Statistic:
    """The test statistic. `df` is None on the z scale."""

    scale: Literal["z", "chi2"]
    value: float
    df: int | None = None


@dataclass(frozen=True)
class Analysis:
    """A method's answer at one look. All of it is confidential.

    `subjects_worth` is the information in hand, counted in participants with full data, and
    `information` the same as an inverse variance. `details` is JSON for the method's report
    section.
    """

    estimates: Mapping[str, Estimate]
    primary: str
    statistic: Statistic
    subjects_worth: float
    information: float
    notes: tuple[str, ...]
    details: Mapping[str, Any]

    def table(self) -> pd.DataFrame:
        rows = [
            (value, se, estimate.effective_n, np.inf if df is None else df)
            for estimate in self.estimates.values()
            for _, value, se, df in estimate.rows()
        ]
        return pd.DataFrame(
            rows, self._labels(), ["estimate", "se", "effective_n", "df"], dtype=float
        )

    def influence(self, ids: "pd.Index[str]") -> pd.DataFrame:
        rows = np.hstack([estimate.influence for estimate in self.estimates.values()])
        return pd.DataFrame(rows, ids.rename("id"), self._labels())

    def _labels(self) -> pd.MultiIndex:
        pairs = [(key, name) for key, estimate in self.estimates.items() for name in estimate.names]
        return pd.MultiIndex.from_tuples(pairs, names=["estimator", "name"])


class Prepared(Protocol):
    """A cohort made ready for a method. Nothing but `analyse` looks at the arms."""

    @property
    def progress(self) -> Mapping[str, int]:
        """Counts of participants that reveal no outcome, for the open report."""

    @property
    def awaited(self) -> int:
        """How many participants have data still to come."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What was dropped, merged or replaced."""

    def analyse(self) -> Analysis: ...


def prepare(method: str, cohort: Cohort, settings: object) -> Prepared:
    """Hand the cohort and the plan's [analysis] to the package named after the method."""
    prepared: Prepared = import_module(f"interlook.methods.{method}").prepare(cohort, settings)
    return prepared
