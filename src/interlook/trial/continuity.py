"""One export must follow from the last: nobody, and nothing serious, may vanish unexplained."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from interlook.errors import ArchiveError, DataError, in_a_list, name_ids
from interlook.findings import Finding
from interlook.methods.cohort import Cohort
from interlook.schemas.stored.validation import Changes, RemovedParticipant
from interlook.trial.pending import PendingLook
from interlook.trial.protocol import PRIMARY

_SHOWN = 20
# A table has lost many rows if they are more than this number, and more than this share.
_MANY_ROWS, _MANY = 5, 0.1


class Break(NamedTuple):
    """A change of data that needs a reason, with the `subjects` that such a reason then covers."""

    code: str
    text: str
    subjects: frozenset[tuple[str | None, ...]]
    participants: Sequence[str] = ()


def acknowledgement(changes: Changes | None, look: PendingLook, cohort: Cohort) -> str | None:
    """The reason for which these `changes` since the last look are accepted, if they need one."""
    if look.inherits and look.inherits.revision == look.revision:
        return look.inherits.acknowledged  # A filed look is a fact, whichever rules let it in.
    source, unit = cohort.subjects.source, cohort.unit
    breaks = list(_breaks(changes, source, unit)) if changes else []
    if look.review or look.overrun:  # No alpha is spent on an old export, so a warning will do.
        breaks = [one for one in breaks if one.code != "stale-export" or look.acknowledged]
    if not (changes and breaks):
        if look.acknowledged:
            raise ArchiveError(
                f"{source}: nobody has vanished or changed arm, and no record is lost. Leave out "
                "--acknowledge."
            )
        return None
    if len(changes.vanished) > (before := look.earlier.looks[-1].enrolled) / 2:
        raise DataError(
            f"{source}: {len(changes.vanished)} of the last look's {before} {unit}s "
            f"are no longer enrolled, such as {changes.vanished[0]!r}. Ids must stay the same from "
            "look to look; restore them."
        )
    if reason := look.acknowledged or _inherited(breaks, look):
        return reason
    fix = "  Fix: Correct the snapshot or, if it is right, give the reason with --acknowledge."
    raise DataError("\n".join([*(one.text for one in breaks), fix]))


def _breaks(changes: Changes, source: str, unit: str) -> Iterator[Break]:
    def of_people(what: str, ids: list[str], named: str) -> Iterator[Break]:
        if ids:
            text = f"{source}: since the last look, these {unit}s {what}: {named}."
            yield Break("participants-changed", text, frozenset((what, x) for x in ids), ids)

    yield from of_people("are no longer enrolled", changes.vanished, _listed(changes.vanished))
    # An override can put an arm right, although it cannot bring anybody back.
    switched = name_ids(changes.changed_arm, most=_SHOWN)
    yield from of_people("have another arm or treatment", changes.changed_arm, switched)
    if dead := [death.id for death in changes.deaths]:
        text = f"{source}: deaths that the last look had are no longer there, for {_listed(dead)}."
        yield Break("deaths-gone", text, frozenset(("death", x) for x in dead), dead)
    for table in changes.tables:
        if ids := sorted({event.id for event in table.serious}):
            text = (
                f"{table.file}: serious adverse events that the last look had are no longer there, "
                f"or no longer serious: {len(table.serious)}, for {_listed(ids)}."
            )
            yield Break(
                "saes-gone", text, frozenset((x.id, x.what, x.date) for x in table.serious), ids
            )
        if table.gone > max(_MANY_ROWS, _MANY * table.rows):
            text = (
                f"{table.file}: {table.gone:,} of the {table.rows:,} rows of {table.title.lower()} "
                "that the last look had are no longer there. An export must hold all data so far."
            )
            yield Break("rows-gone", text, frozenset([(table.title, str(table.gone))]))
    if changes.stale:
        text = f"{source}: this export looks stale. {changes.stale} An old one may have been sent."
        yield Break("stale-export", text, frozenset([("stale",)]))


def change_findings(changes: Changes | None, reason: str | None, cohort: Cohort) -> list[Finding]:
    """The findings on the trial as a whole, which count the changed values of every outcome."""
    if changes is None:
        return []
    findings, given = [], f" The reason given: “{reason}”" if reason else ""
    if ids := (*changes.vanished, *changes.changed_arm):
        text = (
            f"Since the last look, {len(changes.vanished)} left the data and "
            f"{len(changes.changed_arm)} changed arm.{given}"
        )
        findings.append(Finding("participants-changed", text, participants=ids))
    findings += [
        Finding(one.code, one.text + given, participants=tuple(one.participants))
        for one in _breaks(changes, cohort.subjects.source, cohort.unit)
        if one.code != "participants-changed"
    ]
    if changes.unchanged:
        text = f"This export is no newer than the last look's. {changes.unchanged}"
        findings.append(Finding("export-not-newer", text))
    return [*findings, _values_changed(changes)] if changes.values else findings


def removal_findings(removed: Sequence[RemovedParticipant], look: int) -> list[Finding]:
    """Those who went at this `look` have a finding already."""
    if all(one.look == look for one in removed):
        return []
    arms = [f"{count} on {arm}" for arm, count in sorted(Counter(x.arm for x in removed).items())]
    text = (
        f"Randomised participants who have been removed from the data, and are in no figure here: "
        f"{in_a_list(arms)}. The table “Removed from the data” lists them."
    )
    return [Finding("participants-removed", text, participants=tuple(x.id for x in removed))]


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
    return in_a_list(list(map(_in_words, names)))


def _values_changed(changes: Changes) -> Finding:
    counts = Counter(name for change in changes.values for name in change.outcomes)
    concerned = in_a_list([f"{_in_words(name)} ({count})" for name, count in counts.items()])
    which = "" if set(counts) == {PRIMARY} else f"They concern {concerned}. "
    text = (
        f"Values that have changed since the last look: {len(changes.values)}. {which}The closed "
        "report lists them under Data checks."
    )
    ids = tuple(sorted({change.id for change in changes.values}))
    return Finding("values-changed", text, participants=ids)


def _in_words(outcome: str) -> str:
    return "the primary outcome" if outcome == PRIMARY else f"“{outcome.rstrip()}”"


def _inherited(breaks: Sequence[Break], look: PendingLook) -> str | None:
    """A reason covers those for whom it was given, and nobody else."""
    if not (look.inherits and (old := look.earlier.evidence.changes(look.inherits))):
        return None
    covered = {subject for one in _breaks(old, "", "") for subject in one.subjects}
    return look.inherits.acknowledged if all(one.subjects <= covered for one in breaks) else None


def _listed(ids: list[str]) -> str:
    more = f" and {len(ids) - _SHOWN} more" if len(ids) > _SHOWN else ""
    return ", ".join(map(repr, ids[:_SHOWN])) + more
