"""Rehearse a look on outcomes that are shuffled over all arms, to see whether it is refused."""

from dataclasses import replace

import numpy as np
import pandas as pd

from interlook.errors import without_more_data
from interlook.methods.cohort import Cohort
from interlook.methods.numerics.arrays import Integers
from interlook.methods.records import Records
from interlook.methods.table import imputed
from interlook.schemas.plan.whole import Plan
from interlook.tasks.estimate import in_full
from interlook.tasks.outcomes import method_options
from interlook.tasks.validate import Validated
from interlook.trial.controls import prepared_for
from interlook.trial.decision import decide
from interlook.trial.finality import all_data_in
from interlook.trial.pending import PendingLook


def rehearse(plan: Plan, look: PendingLook, data: Validated) -> None:
    """Each arm keeps its size and its gaps, on which most refusals depend."""
    cohort, imputing = _shuffled(plan, data.cohort), plan.imputing
    imputing = imputing and imputing.model_copy(
        update={"count": 2, "tipping_point": None, "method": "regression"}
    )
    options = replace(method_options(plan, look), imputation=imputing, cross_check=False)
    with without_more_data(all_data_in(plan.trial, len(cohort), data.prepared.currency)):
        prepared = prepared_for(plan, cohort, data.periods, options)
        decide(plan, look, cohort, prepared.currency, in_full(prepared, imputed(prepared, options)))


def _shuffled(plan: Plan, cohort: Cohort) -> Cohort:
    """An event's date stays, since it also says who has an outcome."""
    rng = np.random.default_rng(plan.trial.seed)
    for column in (c for c in plan.columns if c.is_outcome and c.kind != "time"):
        if "visits" in column.tables and (visits := cohort.visits):
            records = _within(visits.records, column.name, visits.position, rng)
            cohort = replace(cohort, visits=replace(visits, records=records))
        else:
            subjects = _within(cohort.subjects, column.name, np.zeros_like(cohort.arm), rng)
            cohort = replace(cohort, subjects=subjects)
    return cohort


def _within(records: Records, name: str, groups: Integers, rng: np.random.Generator) -> Records:
    values, order = records.columns[name], np.arange(len(groups))
    for group in np.unique(groups):
        known = np.flatnonzero((groups == group) & pd.notna(values))
        order[known] = rng.permutation(known)
    return records.having({name: values[order]})
