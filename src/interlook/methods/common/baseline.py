"""The terms known at entry that an adjusted estimator uses."""

from collections.abc import Collection

import numpy as np

from interlook.findings import Finding
from interlook.methods.cohort import Cohort
from interlook.methods.numerics.arrays import Floats
from interlook.methods.numerics.formulas import filled, term_columns
from interlook.methods.numerics.least_squares import ColumnSpace, centred
from interlook.methods.settings import BaselineSettings


def baseline_terms(cohort: Cohort, settings: BaselineSettings) -> tuple[Floats, list[Finding]]:
    """Centred columns (n, p), with an indicator for each variable that has gaps; and findings."""
    if settings.baseline is None:
        return np.empty((len(cohort), 0)), []
    own = cohort.subjects.only(settings.baseline_variables)
    terms, findings = centred(term_columns(settings.baseline, filled(own))), list[Finding]()
    redundant = terms.shape[1] - ColumnSpace.of(terms).rank
    if redundant:
        findings.append(
            Finding(
                "collinear-baseline-terms",
                f"Of the {terms.shape[1]} baseline terms, {redundant} added nothing, being "
                "constant or collinear with the others. The result is the same without them.",
                severity="remark",
            )
        )
    gaps = own.gaps(settings.baseline_variables).astype(float)
    return np.hstack([terms, centred(gaps[:, gaps.any(axis=0)])]), findings


def gap_findings(cohort: Cohort, names: Collection[str], *, imputed: bool) -> list[Finding]:
    remedy = "It was imputed, with the arms pooled."
    if not imputed:
        remedy = (
            "They were given the pooled mean or most frequent category and, among the baseline "
            "terms, an indicator of being missing."
        )
    return [
        Finding(
            "missing-covariate",
            f"{name!r} is missing for {missing} of {len(cohort)} participants. {remedy}",
            severity="remark",
            columns=(name,),
        )
        for name, missing in zip(names, cohort.subjects.gaps(names).sum(axis=0), strict=True)
        if missing
    ]
