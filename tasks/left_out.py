"""Count those who were randomised by the cutoff, and whom `subjects.keep` leaves out."""

from collections.abc import Mapping

from interlook.errors import DataError
from interlook.methods.cohort import Cohort, has_occurred
from interlook.schemas.plan.smart import SmartAnalysis
from interlook.snapshot.assembly.assemble import participants_before_keep
from interlook.snapshot.tables import Snapshot
from interlook.trial.exclusions import Exclusions


def exclusions(snapshot: Snapshot, cohort: Cohort, letters: Mapping[str, str]) -> Exclusions | None:
    """None if there are none. Under a mask the arms go by their `letters`, and in that order.

    Whoever has no entry, or none of the `cohort`'s arms, was not randomised to this comparison.
    """
    plan, subjects = snapshot.plan, snapshot.tables["subjects"]
    analysis, spec = plan.analysis, plan.subjects
    arm = analysis.stages[0].treatment if isinstance(analysis, SmartAnalysis) else spec.arm
    if not (spec.keep and arm) or snapshot.is_dummy or len(subjects.ids) <= len(subjects.values):
        return None
    try:
        everyone = participants_before_keep(snapshot)
    except DataError:  # The rows that keep is there to remove may be unreadable.
        return Exclusions({}, {})
    ids = everyone[spec.id_column]
    is_left_out = ids.notna() & ~ids.duplicated() & ~ids.isin(subjects.values[spec.id_column])
    is_left_out &= has_occurred(everyone[spec.entry].to_numpy(float), cohort.cutoff)
    left_out, kept = everyone[arm][is_left_out], cohort.subjects.frame[arm]
    arms = list(cohort.arms) if spec.arm else sorted(kept.dropna().unique())
    if letters:
        arms.sort(key=letters.__getitem__)
    found = Exclusions(
        *({letters.get(k, k): int((own == k).sum()) for k in arms} for own in (left_out, kept))
    )
    return found if found.count else None
