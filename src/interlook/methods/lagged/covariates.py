"""The covariates that augment the weighted estimator: time-varying terms, and missing values."""

from dataclasses import dataclass, replace

import numpy as np

from interlook.findings import Finding
from interlook.methods.cohort import Cohort, elapsed
from interlook.methods.common.baseline import baseline_terms
from interlook.methods.imputation.table import Coding, Incomplete, coding_of
from interlook.methods.lagged.censoring import StepFunctions
from interlook.methods.numerics.arrays import Floats
from interlook.methods.numerics.formulas import filled, term_columns
from interlook.methods.records import Records
from interlook.methods.settings import ImputationSettings, LaggedSettings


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


@dataclass(frozen=True)
class CovariateGaps:
    """The missing values among the subject covariates, as a table to impute.

    Imputed with the arms pooled and without the outcome.

    Adjustment is unbiased only while the covariates are independent of the arm.
    """

    cohort: Cohort
    settings: LaggedSettings
    codings: dict[str, Coding]
    table: Incomplete

    @classmethod
    def of(
        cls, cohort: Cohort, settings: LaggedSettings, imputation: ImputationSettings
    ) -> "CovariateGaps | None":
        subjects, roles = cohort.subjects, subject_roles(cohort, settings)
        if not subjects.gaps(roles).any():
            return None
        codings = {
            name: coding_of(subjects.frame[name], subjects.source_of(name), imputation, role)
            for name, role in (dict.fromkeys(imputation.auxiliary, "plain") | roles).items()
        }
        values = np.column_stack([c.encode(subjects.frame[name]) for name, c in codings.items()])
        kinds, pooled = [coding.kind for coding in codings.values()], np.zeros_like(cohort.arm)
        table = Incomplete(
            values, list(map(repr, codings)), list(codings), kinds, pooled, ["the trial"]
        )
        return cls(cohort, settings, codings, table)

    def terms(self, completed: Floats) -> tuple[Floats, StepFunctions]:
        pairs = zip(self.codings.items(), completed.T, strict=True)
        columns = {name: coding.decode(codes) for (name, coding), codes in pairs}
        cohort = replace(self.cohort, subjects=self.cohort.subjects.having(columns))
        baseline, _ = baseline_terms(cohort, self.settings)
        return baseline, time_varying_terms(cohort, self.settings)[0]


def subject_roles(cohort: Cohort, settings: LaggedSettings) -> dict[str, str]:
    in_visits = set(cohort.visits.records.columns) if cohort.visits else set()
    roles = settings.time_varying_variables.items()
    fixed = {name: role for name, role in roles if name not in {*in_visits, cohort.arm_column}}
    return fixed | dict(settings.baseline_variables)
