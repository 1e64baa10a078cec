"""Hold a snapshot against the last look's. Looks are tied together by id and by arm."""

from interlook.archive import layout
from interlook.errors import ArchiveError, DataError
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.stored.validation import Changes
from interlook.snapshot.checks.changes import Seen, changes_between
from interlook.snapshot.cut import cut
from interlook.snapshot.formats.readers import read_tables
from interlook.snapshot.tables import parse_snapshot
from interlook.tasks.history import History
from interlook.tasks.read import read_snapshot

_SHOWN = 20


def last_seen(history: History) -> Seen | None:
    """Each archived snapshot is read in turn, because each spells its labels as the one before."""
    snapshot = None
    for look in history.looks:
        plan = history.plan(look)
        tables = read_tables(plan, read_snapshot(plan, history.path(look) / layout.SNAPSHOT))
        snapshot = parse_snapshot(plan, tables, Cutoff.parse(look.cutoff), snapshot)
    return Seen(snapshot, cut(snapshot)) if snapshot else None


def acknowledged_changes(then: Seen | None, now: Seen, reason: str | None) -> Changes | None:
    changes, source = changes_between(then, now) if then else None, now.cohort.subjects.source
    if not (then and changes and (changes.vanished or changes.changed_arm)):
        if reason:
            raise ArchiveError(
                f"{source}: nobody has vanished or changed arm. Leave out --acknowledge."
            )
        return changes
    unit = now.cohort.unit
    if len(changes.vanished) > len(then.cohort) / 2:
        raise DataError(
            f"{source}: {len(changes.vanished)} of the last look's {len(then.cohort)} {unit}s "
            f"are no longer enrolled, such as {changes.vanished[0]!r}. Ids must stay the same from "
            "look to look; restore them."
        )
    if not reason:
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
    return changes


def change_warnings(changes: Changes | None, reason: str | None) -> list[str]:
    if changes is None:
        return []
    warnings = []
    if reason:
        warnings.append(
            f"Since the last look, {len(changes.vanished)} left the data and "
            f"{len(changes.changed_arm)} changed arm. The reason given: “{reason}”"
        )
    if changes.values:
        warnings.append(
            f"Values that have changed since the last look: {len(changes.values)}. The closed "
            "report lists them under Data checks."
        )
    return warnings


def _listed(ids: list[str]) -> str:
    more = f" and {len(ids) - _SHOWN} more" if len(ids) > _SHOWN else ""
    return ", ".join(map(repr, ids[:_SHOWN])) + more
