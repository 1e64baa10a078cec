"""The terms known at entry that an adjusted estimator uses."""

from collections.abc import Collection, Mapping
from typing import Protocol

import numpy as np

from interlook.errors import Remark
from interlook.methods.cohort import Cohort
from interlook.methods.numerics.arrays import Floats
from interlook.methods.numerics.formulas import filled, term_columns
from interlook.methods.numerics.least_squares import ColumnSpace, centred


class Settings(Protocol):
    @property
    def baseline(self) -> str | None: ...
    @property
    def baseline_variables(self) -> Mapping[str, str]: ...


def baseline_terms(cohort: Cohort, settings: Settings) -> tuple[Floats, list[str]]:
    """Centred columns (n, p), with an indicator for each variable that has gaps; and notes."""
    if settings.baseline is None:
        return np.empty((len(cohort), 0)), []
    own = cohort.subjects.only(settings.baseline_variables)
    terms, notes = centred(term_columns(settings.baseline, filled(own))), list[str]()
    redundant = terms.shape[1] - ColumnSpace.of(terms).rank
    if redundant:
        notes.append(
            Remark(
                f"Of the {terms.shape[1]} baseline terms, {redundant} added nothing, being "
                "constant or collinear with the others. The result is the same without them."
            )
        )
    gaps = own.gaps(settings.baseline_variables).astype(float)
    return np.hstack([terms, centred(gaps[:, gaps.any(axis=0)])]), notes


def gap_notes(cohort: Cohort, names: Collection[str], *, imputed: bool) -> list[str]:
    remedy = "It was imputed, with the arms pooled."
    if not imputed:
        remedy = (
            "They were given the pooled mean or most frequent category and, among the baseline "
            "terms, an indicator of being missing."
        )
    return [
        Remark(f"{name!r} is missing for {missing} of {len(cohort)} participants. {remedy}")
        for name, missing in zip(names, cohort.subjects.gaps(names).sum(axis=0), strict=True)
        if missing
    ]
