"""Try a look on outcomes that are shuffled over all arms, to see whether it is refused."""

from dataclasses import replace

import numpy as np
import pandas as pd

from interlook.errors import without_more_data
from interlook.methods.cohort import Cohort
from interlook.methods.numerics.arrays import Integers
from interlook.methods.records import Records
from interlook.tasks.estimate import estimate_outcomes
from interlook.tasks.monitor import decide
from interlook.tasks.validate import Validated
from interlook.trial.analysis import impute
from interlook.trial.pending import PendingLook
from interlook.trial.protocol import AnalysisSpec


def try_shuffled(look: PendingLook, data: Validated) -> None:
    """Raises what the look would. Arms keep their sizes and gaps, on which most refusals depend."""
    spec, quick = data.primary.spec, {"count": 2, "tipping_point": None, "method": "regression"}
    imputation = spec.imputation and spec.imputation.model_copy(update=quick)
    spec = replace(spec, imputation=imputation, cross_check=False)
    with without_more_data(data.primary.all_in(look.protocol.information)):
        cohort, coded = _shuffled(spec, data.cohort), data.primary.categories.names
        shuffled = impute(look.prepare(spec, cohort, coded))
        decide(look, estimate_outcomes(look, {spec.name: shuffled}))


def _shuffled(spec: AnalysisSpec, cohort: Cohort) -> Cohort:
    """An event's date stays, since it also says who has an outcome."""
    rng = np.random.default_rng(spec.seed)
    for column in (c for c in spec.outcome.columns if c.is_outcome and c.kind != "time"):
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
