"""Decide whether the archive can take this look."""

from collections.abc import Iterator, Mapping
from typing import Any

from interlook.archive import layout
from interlook.archive.disk import sha256
from interlook.archive.store import Archive
from interlook.errors import ArchiveError
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.loading import parse_plan
from interlook.schemas.plan import Plan
from interlook.schemas.results import Results
from interlook.tasks.history import History
from interlook.tasks.sequel import Sequel


def admit(
    history: History,
    plan: Plan,
    files: Mapping[str, bytes],
    cutoff: Cutoff,
    final: bool,
    sequel: Sequel,
) -> Results | None:
    """The archived result if this very look has been taken, or None if it can be taken now."""
    archive, earlier = history.archive, history.looks
    if not earlier:
        if sequel:
            raise ArchiveError(f"{archive.folder}: no look yet. Leave out --go-on and --overrun.")
        return None
    last = earlier[-1]
    _require_same_plan(archive, last.look, plan)
    for look in earlier:
        if Cutoff.parse(look.cutoff) == cutoff:
            _require_same_inputs(archive, look, files, final)
            return look
    last_cutoff = Cutoff.parse(last.cutoff)
    if cutoff.is_date != last_cutoff.is_date or cutoff.time < last_cutoff.time:
        raise ArchiveError(
            f"{archive.folder}: the cutoff {cutoff} is not later than that of look {last.look}, "
            f"{last_cutoff}. Looks go forward in time; give a later cutoff."
        )
    _require_not_ended(history, plan, sequel)
    return None


def _require_not_ended(history: History, plan: Plan, sequel: Sequel) -> None:
    last = history.looks[-1]
    deciding = history.deciding_look(futility_binds=plan.monitoring.binding)
    place = f"{history.archive.folder}: look {last.look}"
    if last.overrun:
        raise ArchiveError(f"{place} was the overrun analysis, and no look can follow it.")
    if last.decision == "continue" and sequel:
        raise ArchiveError(f"{place} did not stop the trial. Leave out --go-on and --overrun.")
    if sequel.overrun:
        return
    if last.final:
        raise ArchiveError(f"{place} was the final look. Late data can be added with --overrun.")
    # A look after the deciding one was admitted with the reason, which serves for the rest too.
    if deciding is last and not sequel:
        raise ArchiveError(
            f"{place} crossed a stopping boundary, so the test is decided. If the committee goes "
            "on regardless, give its reason with --go-on; to add late data once, give --overrun."
        )


def _require_same_plan(archive: Archive, look: int, plan: Plan) -> None:
    """Comments and layout may change; no value may."""
    path = archive.path(look) / layout.PLAN
    archived = parse_plan(path.read_bytes(), str(path))
    if changes := list(_changes(archived.model_dump(mode="json"), plan.model_dump(mode="json"))):
        raise ArchiveError(
            f"{archive.folder}: the plan has changed since look {look}: {'; '.join(changes)}. "
            f"The boundaries hold only under one plan; use {path}."
        )


def _changes(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changes(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif old != new:
        was, now = ("absent" if value is None else repr(value) for value in (old, new))
        yield f"{key} was {was} and is now {now}"


def _require_same_inputs(
    archive: Archive, look: Results, files: Mapping[str, bytes], final: bool
) -> None:
    taken = f"{archive.folder}: look {look.look} already used the cutoff {look.cutoff}"
    archived = archive.looks[look.look - 1].files
    if other := [name for name in files if archived[layout.SNAPSHOT + name] != sha256(files[name])]:
        raise ArchiveError(
            f"{taken}, with other data in {', '.join(other)}. A look cannot be taken twice; give "
            "the new data a later cutoff."
        )
    if final != look.final and (final or look.final_requested):
        raise ArchiveError(
            f"{taken}, {'with' if look.final else 'without'} --final. Repeat it as it was, or give "
            "a later cutoff."
        )
