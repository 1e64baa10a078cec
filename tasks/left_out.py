"""Count those who were randomised by the cutoff, and whom `subjects.keep` leaves out."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from interlook.errors import DataError
from interlook.methods.cohort import Cohort, has_occurred
from interlook.methods.periods import periods_of
from interlook.schemas.plan.expression import expression_of
from interlook.schemas.plan.outcome import OutcomePlan
from interlook.schemas.plan.smart import SmartAnalysis
from interlook.snapshot.assembly.assemble import allocation_under
from interlook.snapshot.tables import Snapshot
from interlook.trial.exclusions import Exclusions


def exclusions(snapshot: Snapshot, cohort: Cohort, letters: Mapping[str, str]) -> Exclusions | None:
    """None if there are none. Under a mask the arms go by their `letters`, and in that order.

    Whoever has no arm that is analysed was not randomised to this comparison.
    """
    plan, subjects = snapshot.plan, snapshot.tables["subjects"]
    analysis, spec = plan.analysis, plan.subjects
    arm = analysis.stages[0].treatment if isinstance(analysis, SmartAnalysis) else spec.arm
    if not arm or snapshot.is_dummy or len(subjects.ids) <= len(subjects.values):
        return None
    if (by_design := _choosing_the_comparison(plan, arm)) == set(spec.keep):
        return None
    try:
        rows = allocation_under(snapshot, arm, by_design)
    except DataError:  # The rows that keep is there to remove may be unreadable.
        return Exclusions({}, {})
    kept = cohort.subjects.frame[arm]
    present = set(kept.dropna())
    arms = [name for name in (cohort.arms if spec.arm else sorted(present)) if name in present]
    rows = rows[~rows[spec.id_column].isin(subjects.values[spec.id_column])]
    # Of a participant's several rows, the arm and the entry may each stand in any.
    each = rows[rows[arm].isna() | rows[arm].isin(arms)].groupby(spec.id_column).first()
    left_out = _in_the_comparison(plan, cohort, each[arm], each[spec.entry])
    if letters:
        arms.sort(key=letters.__getitem__)
    without, within = (
        {letters.get(k, k): int((own == k).sum()) for k in arms} for own in (left_out, kept)
    )
    found = Exclusions(without, within, int((each[spec.entry].isna() & each[arm].notna()).sum()))
    return found if found.count else None


def _choosing_the_comparison(plan: OutcomePlan, arm: str) -> set[str]:
    """The columns of `keep` that follow from the arm and the entry, and so choose by design."""
    spec = plan.subjects
    settled = plan.behind([arm]) | {spec.entry}
    for name, text in spec.derive.items():
        if settled.issuperset(expression_of(text).inputs):
            settled.add(name)
    return settled & set(spec.keep)


def _in_the_comparison(
    plan: OutcomePlan, cohort: Cohort, arms: "pd.Series[str]", entries: "pd.Series[float]"
) -> "pd.Series[str]":
    """The `arms` of those who entered by the cutoff, and while theirs had concurrent controls.

    Those without an entry count too, as the entry may be the first dose, which they never had.
    """
    entry = entries.to_numpy(float)
    counts = has_occurred(entry, cohort.cutoff)
    if plan.subjects.controls == "concurrent":
        for name, period in periods_of(cohort).items():
            counts &= (arms != name).to_numpy() | period.holds(entry)
    return arms[counts | np.isnan(entry)]
