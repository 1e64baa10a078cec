"""The time-varying terms that augment the weighted estimator."""

import numpy as np

from interlook.findings import Finding
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.lagged.censoring import StepFunctions
from interlook.methods.lagged.settings import LaggedSettings
from interlook.methods.numerics.formulas import filled, term_columns
from interlook.methods.records import Records


def time_varying_terms(
    cohort: Cohort, settings: LaggedSettings
) -> tuple[StepFunctions, list[Finding]]:
    """Each participant's terms as step functions of the time since entry; and findings."""
    visits = cohort.visits
    if settings.time_varying is None or visits is None:
        return StepFunctions(np.empty(0, np.intp), np.empty(0), np.empty((0, 0))), []
    own = [name for name in settings.time_varying_variables if name in visits.records.columns]
    fixed = cohort.subjects.only(n for n in settings.time_varying_variables if n not in own)
    owner, time, findings = visits.owner, visits.time, []
    records = visits.records.only(own).having(filled(fixed).take(owner).columns)
    if with_gaps := np.count_nonzero(~records.whole(own)):
        records = Records.of(records.source, records.frame.groupby(owner).ffill())
        usable = records.whole(own)
        records, owner, time = records.take(usable), owner[usable], time[usable]
        findings.append(
            Finding(
                "covariate-carried-forward",
                f"{records.source}: rows with a blank time-varying value: {with_gaps}. The "
                "participant's previous value was carried forward; rows left out for want of one: "
                f"{(~usable).sum()}.",
            )
        )
    # Zero means "before the first visit", so no level of a category can be the reference.
    values = term_columns(settings.time_varying, records, every_level=True)
    follows_own = np.diff(owner, prepend=-1) == 0
    jump = values - np.roll(values, 1, axis=0) * follows_own[:, None]
    return StepFunctions(owner, elapsed(time, cohort.entry[owner]), jump), findings
