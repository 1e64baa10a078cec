"""Looks are tied together by id and by arm, so nobody may vanish or change arm unexplained."""

from interlook.errors import ArchiveError, DataError
from interlook.findings import Finding
from interlook.methods.cohort import Cohort
from interlook.schemas.stored.validation import Changes
from interlook.trial.pending import PendingLook

_SHOWN = 20


def acknowledgement(changes: Changes | None, look: PendingLook, cohort: Cohort) -> str | None:
    """The reason for which these `changes` since the last look are accepted, if they need one."""
    source, unit = cohort.subjects.source, cohort.unit
    if not (changes and (changes.vanished or changes.changed_arm)):
        if look.acknowledged:
            raise ArchiveError(
                f"{source}: nobody has vanished or changed arm. Leave out --acknowledge."
            )
        return None
    if len(changes.vanished) > (before := look.earlier.looks[-1].enrolled) / 2:
        raise DataError(
            f"{source}: {len(changes.vanished)} of the last look's {before} {unit}s "
            f"are no longer enrolled, such as {changes.vanished[0]!r}. Ids must stay the same from "
            "look to look; restore them."
        )
    if reason := look.acknowledged or _inherited(changes, look):
        return reason
    lines = [
        f"{source}: since the last look, these {what}: {_listed(ids)}."
        for what, ids in (
            (f"{unit}s are no longer enrolled", changes.vanished),
            (f"{unit}s have another arm or treatment", changes.changed_arm),
        )
        if ids
    ]
    fix = "  Fix: Correct the snapshot or, if it is right, give the reason with --acknowledge."
    raise DataError("\n".join([*lines, fix]))


def change_findings(changes: Changes | None, reason: str | None) -> list[Finding]:
    if changes is None:
        return []
    findings = []
    if reason:
        text = (
            f"Since the last look, {len(changes.vanished)} left the data and "
            f"{len(changes.changed_arm)} changed arm. The reason given: “{reason}”"
        )
        ids = (*changes.vanished, *changes.changed_arm)
        findings.append(Finding("participants-changed", text, participants=ids))
    if changes.values:
        text = (
            f"Values that have changed since the last look: {len(changes.values)}. The closed "
            "report lists them under Data checks."
        )
        ids = tuple(sorted({change.id for change in changes.values}))
        findings.append(Finding("values-changed", text, participants=ids))
    return findings


def _inherited(changes: Changes, look: PendingLook) -> str | None:
    """A reason covers those for whom it was given, and nobody else."""
    if not (look.inherits and (old := look.earlier.evidence.changes(look.inherits))):
        return None
    covered = {*changes.vanished} <= {*old.vanished} and {*changes.changed_arm} <= {
        *old.changed_arm
    }
    return look.inherits.acknowledged if covered else None


def _listed(ids: list[str]) -> str:
    more = f" and {len(ids) - _SHOWN} more" if len(ids) > _SHOWN else ""
    return ", ".join(map(repr, ids[:_SHOWN])) + more
