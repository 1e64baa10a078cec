"""Check a snapshot, and foresee what a look would refuse, without comparing the arms."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from interlook.archive import layout
from interlook.clock import now
from interlook.errors import InterlookError, pointing_to_a_review
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.whole import Plan
from interlook.schemas.stored.results import Filed
from interlook.schemas.stored.validation import Changes
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.checks.changes import Seen, changes_between
from interlook.snapshot.cut import cut
from interlook.snapshot.formats.readers import read_tables
from interlook.tasks.foresee import rehearse
from interlook.tasks.read import read_snapshot
from interlook.tasks.recall import last_seen, recall, verified_manifests
from interlook.tasks.validate import Validated, examine
from interlook.trial.admission import admit
from interlook.trial.continuity import acknowledgement
from interlook.trial.history import History, Unfiled
from interlook.trial.options import LookOptions
from interlook.trial.pending import PendingLook


@dataclass(frozen=True)
class Foresight:
    """`arms` are the true names, the control first. `filed_as` is the look with these inputs."""

    data: Validated
    arms: tuple[str, ...]
    refusals: list[str]
    changes: Changes | None
    filed_as: int | None


def validate_snapshot(plan: Plan, folder: Path, cutoff: Cutoff, archive: Path | None) -> Foresight:
    """Faulty data raise; all else that a look would refuse is among the `refusals`."""
    files, refusals = read_snapshot(plan, folder), list[str]()
    look, filed_as = PendingLook(History([], Unfiled()), cutoff), None
    if archive:
        trial = layout.trial_folder(archive, plan.trial.id)
        look, filed_as = _place(
            recall(trial, verified_manifests(trial)), plan, files, cutoff, refusals
        )
    then = last_seen(look.earlier.filed, look.earlier.evidence)
    snapshot = parse_snapshot(
        plan, read_tables(plan, files), cutoff, then.snapshot if then else None
    )
    data, cohort = examine(plan, snapshot, look, None, files_nothing=True), cut(snapshot)
    changes = changes_between(then, Seen(snapshot, cohort)) if then else None
    if filed_as is None:
        with _noting(refusals):
            acknowledgement(changes, look, cohort)
        with _noting(refusals), pointing_to_a_review():
            rehearse(plan, replace(look, interim=True), data)
    return Foresight(data, cohort.arms, refusals, changes, filed_as)


def _place(
    history: History, plan: Plan, files: Mapping[str, bytes], cutoff: Cutoff, refusals: list[str]
) -> tuple[PendingLook, int | None]:
    """One that is refused is still held against the last look up to its cutoff."""
    with _noting(refusals):
        is_review = any(x.review for x in history.filed if Cutoff.parse(x.cutoff) == cutoff)
        look = admit(history, plan, files, cutoff, LookOptions(review=is_review), now().date())
        if isinstance(look, Filed):
            return PendingLook.again(look, history, plan), look.look
        return look, None
    earlier = [x for x in history.filed if Cutoff.parse(x.cutoff).time <= cutoff.time]
    comparable = [
        x
        for x in earlier
        if x.method == plan.analysis.method and Cutoff.parse(x.cutoff).is_date == cutoff.is_date
    ]
    return PendingLook.after(replace(history, filed=comparable), plan, cutoff), None


@contextmanager
def _noting(refusals: list[str]) -> Iterator[None]:
    try:
        yield
    except InterlookError as refusal:
        refusals.append(str(refusal))
