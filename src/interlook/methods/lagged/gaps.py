"""Missing values among the subject covariates, and their imputation."""

from dataclasses import dataclass, replace

import numpy as np

from interlook.methods.cohort import Cohort
from interlook.methods.common.baseline import baseline_terms
from interlook.methods.imputation.settings import ImputationSettings
from interlook.methods.imputation.table import Coding, Incomplete, coding_of
from interlook.methods.lagged.censoring import StepFunctions
from interlook.methods.lagged.covariates import time_varying_terms
from interlook.methods.lagged.settings import LaggedSettings
from interlook.methods.numerics.arrays import Floats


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
            name: coding_of(subjects.frame[name], subjects.source, imputation, role)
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
