"""Find the snapshots that are ready, and tell from the archive which are still to be taken up."""

import json
import os
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from interlook.archive import layout
from interlook.archive.disk import file_sha256, sha256
from interlook.archive.store import Archive
from interlook.errors import PlanError
from interlook.progress import progress
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.stored.manifest import Inputs, Manifest
from interlook.snapshot.formats.files import is_file_within

READY = "READY"


@dataclass(frozen=True)
class Delivery:
    """`files` maps each path in the folder to its SHA-256."""

    cutoff: Cutoff
    folder: Path
    files: dict[str, str]

    def inputs(self, plan: bytes) -> Inputs:
        listing = json.dumps(self.files, sort_keys=True).encode()
        return Inputs(snapshot=sha256(listing), plan=sha256(plan))

    def is_settled(self, archive: Archive, plan: bytes) -> bool:
        """A refusal stands until the files change; or the plan, while a look could still follow."""
        if any(map(self._is_that_of, archive.manifests)):
            return True
        inputs = self.inputs(plan)
        overtaken = any(Cutoff.parse(m.cutoff).time >= self.cutoff.time for m in archive.manifests)
        return any(
            entry.event == "checked" or overtaken or entry.inputs == inputs
            for entry in (line.entry for line in archive.lines)
            if entry.cutoff == str(self.cutoff)
            and entry.inputs
            and entry.inputs.snapshot == inputs.snapshot
        )

    def _is_that_of(self, look: Manifest) -> bool:
        return look.cutoff == str(self.cutoff) and all(
            self.files.get(name.removeprefix(layout.SNAPSHOT)) == digest
            for name, digest in look.files.items()
            if name.startswith(layout.SNAPSHOT)
        )


def deliveries(inbox: Path) -> list[Delivery]:
    """In order of cutoff."""
    try:
        folders = sorted(inbox.iterdir())
    except OSError as error:
        raise PlanError(
            f"{inbox}: cannot read the inbox ({error.strerror}). Give the folder into which "
            "snapshots are dropped, readable by this user."
        ) from None
    found = [Delivery(cutoff, f, _digests(f)) for f in folders if (cutoff := _ready_cutoff(f))]
    return sorted(found, key=lambda delivery: delivery.cutoff.time)


def _ready_cutoff(folder: Path) -> Cutoff | None:
    try:
        if not (folder / READY).is_file():
            return None
        cutoff = Cutoff.parse(folder.name)
    except OSError as error:
        _warn_once(f"{folder}: passed over ({error.strerror}). Let this user read it.")
    except PlanError:
        _warn_once(f"{folder}: passed over, as its name is no cutoff. Name it like 2026-03-31.")
    else:
        # A slip in the year would count everyone as fully followed, and block every later look.
        tomorrow = Cutoff.parse(datetime.now(UTC).date()).time + 1
        if not (cutoff.is_date and cutoff.time > tomorrow):
            return cutoff
        _warn_once(f"{folder}: waits, as its cutoff lies in the future. Check its name.")
    return None


def _digests(folder: Path) -> dict[str, str]:
    paths = (Path(root, name) for root, _, names in os.walk(folder) for name in names)
    return {p.relative_to(folder).as_posix(): _digest(folder, p) for p in paths if p.name != READY}


def _digest(folder: Path, path: Path) -> str:
    """Empty for what a look would refuse to read, so that mending it counts as a change."""
    try:
        return file_sha256(path) if is_file_within(folder, path) else ""
    except OSError:
        return ""


@cache
def _warn_once(text: str) -> None:
    progress.warning("%s", text)
