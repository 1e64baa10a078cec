"""Looks are tied together by id and by arm, so nobody may vanish or change arm unexplained."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from interlook.errors import ArchiveError, DataError, name_ids
from interlook.findings import Finding
from interlook.methods.cohort import Cohort
from interlook.schemas.stored.validation import Changes
from interlook.trial.pending import PendingLook
from interlook.trial.protocol import PRIMARY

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
        f"{source}: since the last look, these {what}: {named(ids)}."
        for what, ids, named in (
            (f"{unit}s are no longer enrolled", changes.vanished, _listed),
            (f"{unit}s have another arm or treatment", changes.changed_arm, _as_records),
        )
        if ids
    ]
    fix = "  Fix: Correct the snapshot or, if it is right, give the reason with --acknowledge."
    raise DataError("\n".join([*lines, fix]))


def change_findings(changes: Changes | None, reason: str | None) -> list[Finding]:
    """The findings on the trial as a whole, which count the changed values of every outcome."""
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
    return [*findings, _values_changed(changes)] if changes.values else findings


def secondary_change_findings(changes: Changes, outcome: str) -> list[Finding]:
    """The finding on changed values, said of a secondary outcome that some of them concern."""
    ids = sorted({change.id for change in changes.values if outcome in change.outcomes})
    if not ids:
        return []
    return [replace(_values_changed(changes), outcome=outcome, participants=tuple(ids))]


def comparison_notes(changes: Changes) -> list[str]:
    """Sentences on the secondary outcomes that were not compared with the last look."""
    return [
        *(
            f"{_in_words(name)} was compared with look {look}, the last that could read its data."
            for name, look in changes.compared_with.items()
        ),
        *(
            f"{_in_words(name)} was not compared with an earlier look, as it is new, or its data "
            "could not be read both then and now."
            for name in changes.not_compared
        ),
    ]


def outcomes_in_words(names: Sequence[str]) -> str:
    return _joined(list(map(_in_words, names)))


def _values_changed(changes: Changes) -> Finding:
    counts = Counter(name for change in changes.values for name in change.outcomes)
    concerned = _joined([f"{_in_words(name)} ({count})" for name, count in counts.items()])
    which = "" if set(counts) == {PRIMARY} else f"They concern {concerned}. "
    text = (
        f"Values that have changed since the last look: {len(changes.values)}. {which}The closed "
        "report lists them under Data checks."
    )
    ids = tuple(sorted({change.id for change in changes.values}))
    return Finding("values-changed", text, participants=ids)


def _in_words(outcome: str) -> str:
    return "the primary outcome" if outcome == PRIMARY else f"“{outcome.rstrip()}”"


def _joined(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _inherited(changes: Changes, look: PendingLook) -> str | None:
    """A reason covers those for whom it was given, and nobody else."""
    if not (look.inherits and (old := look.earlier.evidence.changes(look.inherits))):
        return None
    covered = {*changes.vanished} <= {*old.vanished} and {*changes.changed_arm} <= {
        *old.changed_arm
    }
    return look.inherits.acknowledged if covered else None


def _as_records(ids: list[str]) -> str:
    """An override can put an arm right, although it cannot bring anybody back."""
    return name_ids(ids, most=_SHOWN)


def _listed(ids: list[str]) -> str:
    more = f" and {len(ids) - _SHOWN} more" if len(ids) > _SHOWN else ""
    return ", ".join(map(repr, ids[:_SHOWN])) + more
