"""The baseline and time-varying terms that augment the weighted estimator."""

import numpy as np

from interlook.methods.arrays import Floats
from interlook.methods.cohort import Cohort, Records, elapsed
from interlook.methods.formulas import filled, term_columns
from interlook.methods.lagged.censoring import Steps
from interlook.methods.lagged.settings import Settings
from interlook.methods.least_squares import ColumnSpace, centred


def baseline_terms(cohort: Cohort, settings: Settings) -> tuple[Floats, list[str]]:
    """Centred columns (n, p), with an indicator for each variable that has gaps; and notes."""
    if settings.baseline is None:
        return np.empty((len(cohort), 0)), []
    source, variables = cohort.subjects.source, list(settings.baseline_variables)
    whole = Records(source, filled(Records(source, cohort.subjects.frame[variables])))
    terms, notes = centred(term_columns(settings.baseline, whole)), []
    redundant = terms.shape[1] - ColumnSpace.of(terms).rank
    if redundant:
        notes.append(
            f"Of the {terms.shape[1]} baseline terms, {redundant} added nothing, being constant "
            "or collinear with the others. The result is the same without them."
        )
    gaps = cohort.subjects.frame[variables].isna().to_numpy(dtype=float)
    return np.hstack([terms, centred(gaps[:, gaps.any(axis=0)])]), notes


def time_varying_terms(cohort: Cohort, settings: Settings) -> tuple[Steps, list[str]]:
    """Each participant's terms as step functions of the time since entry; and notes."""
    visits = cohort.visits
    if settings.time_varying is None or visits is None:
        return Steps(np.empty(0, np.intp), np.empty(0), np.empty((0, 0))), []
    source, recorded = visits.records.source, visits.records.frame
    own = [name for name in settings.time_varying_variables if name in recorded]
    fixed = [name for name in settings.time_varying_variables if name not in recorded]
    subjects, notes = filled(Records(cohort.subjects.source, cohort.subjects.frame[fixed])), []
    frame = recorded[own].groupby(visits.owner).ffill()
    frame[fixed] = subjects.iloc[visits.owner].set_axis(frame.index)
    usable = frame.notna().all(axis="columns").to_numpy()
    if with_gaps := int(recorded[own].isna().any(axis="columns").sum()):
        notes.append(
            f"{source}: rows with a blank time-varying value: {with_gaps}. The participant's "
            f"previous value was carried forward; rows left out for want of one: {(~usable).sum()}."
        )
    # Zero means "before the first visit", so no level of a category can be the reference.
    values = term_columns(settings.time_varying, Records(source, frame[usable]), every_level=True)
    owner = visits.owner[usable]
    follows_own = np.diff(owner, prepend=-1) == 0
    jump = values - np.roll(values, 1, axis=0) * follows_own[:, None]
    return Steps(owner, elapsed(visits.time[usable], cohort.entry[owner]), jump), notes
