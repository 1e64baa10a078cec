"""Add to a trial's archive, whole or not at all.

An entry's files are written to a pending folder. Replacing the ledger commits them, and they are
then moved into place. After a crash, the next run finishes the moves or discards the folder.
"""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from secrets import token_hex
from typing import Literal

from filelock import Timeout

from interlook.archive import disk, layout
from interlook.archive.index import index_page
from interlook.archive.keys import Identity
from interlook.archive.ledger import BadLineError, Line, read_line, signed_line
from interlook.archive.lock import locked
from interlook.archive.notes import write_note
from interlook.archive.verification import (
    audit,
    invalid_stamps,
    misdated_stamps,
    signature_faults,
    signers_of,
)
from interlook.errors import ArchiveError, InterlookError, PassingError, PlanError
from interlook.progress import progress, warn_once
from interlook.schemas.stored.manifest import (
    Amendment,
    ClosedManifest,
    Entry,
    Inputs,
    Manifest,
    Statement,
)


class Archive:
    """One trial's folder, verified, and locked against other runs."""

    def __init__(self, folder: Path, *, allow_open_only: bool = False) -> None:
        self.folder, self._allow_open_only = folder, allow_open_only
        self._load()

    @property
    def head(self) -> str | None:
        return self._audit.head

    @property
    def lines(self) -> list[Line]:
        return self._audit.lines

    @property
    def entries(self) -> list[Entry]:
        return self._audit.entries

    @property
    def next_sequence(self) -> int:
        return len(self.lines) + 1

    @property
    def manifests(self) -> list[Manifest]:
        return self._audit.manifests

    def file_look(
        self,
        manifest: Manifest,
        files: Mapping[str, bytes],
        identity: Identity,
        amendment: Amendment | None = None,
        correction: str | None = None,
    ) -> None:
        """`files` are all of the look's, the manifest and its signature included."""
        folder = layout.look_folder(manifest.look, manifest.revision)
        own = (layout.MANIFEST, layout.MANIFEST_SIGNATURE)
        entry = self._entry(
            event="look",
            reason=correction,
            amendment=amendment,
            files={f"{folder}/{name}": disk.sha256(files[name]) for name in own},
            **manifest.model_dump(
                include={"time", "cutoff", "look", "revision", "review", "meaning"}
            ),
        )
        self._append(entry, {f"{folder}/{name}": files[name] for name in files}, identity)

    def file_closed(
        self,
        event: Literal["registered", "recommendation"],
        files: Mapping[str, bytes],
        identity: Identity,
        **public: object,
    ) -> Path:
        """File a folder of which the ledger shows nothing but the `public` fields of its entry."""
        folder = layout.closed_filing(event, self.next_sequence)
        files = {**files, layout.CLOSED_MANIFEST: closed_manifest(files)}
        digest = {f"{folder}/{layout.CLOSED_MANIFEST}": disk.sha256(files[layout.CLOSED_MANIFEST])}
        entry = self._entry(format=3, event=event, files=digest, **public)
        self._append(entry, {f"{folder}/{name}": files[name] for name in files}, identity)
        return self.folder / folder

    def file_countersignature(
        self, statement: Statement, cutoff: str, signature: bytes, identity: Identity
    ) -> None:
        name = f"signature-{self.next_sequence:02d}/statement"
        files = {f"{name}.json": statement.to_json(), f"{name}.p7s": signature}
        entry = self._entry(
            event="countersigned",
            cutoff=cutoff,
            files={path: disk.sha256(content) for path, content in files.items()},
            **statement.model_dump(include={"time", "look", "revision", "meaning"}),
        )
        self._append(entry, files, identity)

    def record_refusal(
        self,
        time: datetime,
        cutoff: str,
        refusal: InterlookError,
        identity: Identity,
        inputs: Inputs | None = None,
    ) -> None:
        """The message goes into a closed note. The watcher knows a snapshot by its `inputs`."""
        entry = self._entry(time=time, event="refused", cutoff=cutoff, reason=refusal.summary)
        self._append_with_note(entry, f"{refusal.summary}.\n{refusal}", inputs, identity)

    def record_check(self, time: datetime, cutoff: str, identity: Identity, inputs: Inputs) -> None:
        entry = self._entry(time=time, event="checked", cutoff=cutoff)
        self._append_with_note(entry, "No look was due.", inputs, identity)

    def _append_with_note(
        self, entry: Entry, text: str, inputs: Inputs | None, identity: Identity
    ) -> None:
        name, (note, keyed) = (
            layout.note_file(entry.event, entry.sequence),
            write_note(text, inputs),
        )
        entry = entry.model_copy(update={"inputs": keyed, "files": {name: disk.sha256(note)}})
        self._append(entry, {name: note}, identity)

    def _entry(self, **fields: object) -> Entry:
        place = {"sequence": self.next_sequence, "previous": self.head}
        return Entry.model_validate({"trial": layout.composed(self.folder.name), **place, **fields})

    def _append(self, entry: Entry, files: Mapping[str, bytes], identity: Identity) -> None:
        earlier = [(line.entry, line.signer) for line in self._audit.lines]
        authors = [signer for each, signer in earlier if each.event == "look"]
        if entry.event == "look" and authors and authors[-1].key != identity.signer.key:
            progress.warning("The archive's last look was signed with another key than yours.")
        overviews = [name for name in files if name.endswith(f"/{layout.OVERVIEW}")]
        overview = overviews[0] if overviews else self._audit.overview
        index = index_page(entry.trial, [*earlier, (entry, identity.signer)], overview)
        entry = entry.model_copy(update={"files": entry.files | {layout.INDEX: disk.sha256(index)}})
        ledger = self.folder / layout.LEDGER
        _require_sound(line := signed_line(entry, identity), entry, files)
        lines = (ledger.read_bytes() if earlier else b"") + line
        pending = layout.pending_folder(self.folder, entry.sequence)
        try:
            for name, content in {**files, layout.INDEX: index, layout.LEDGER: lines}.items():
                private = layout.is_closed(name)
                disk.make_folder(pending / name.rpartition("/")[0].partition("/")[0])
                disk.write_new(pending / name, content, private=private)
        except OSError:
            shutil.rmtree(pending, ignore_errors=True)
            raise
        disk.move(pending / layout.LEDGER, ledger)
        self._load()

    def _load(self) -> None:
        self._audit = audit(
            self.folder, check_pdf_signatures=False, allow_open_only=self._allow_open_only
        )
        if self._audit.faults:
            fix = self._audit.lost_entries or (
                "Restore it from a backup, or remove the files that were added."
            )
            raise ArchiveError(
                f"{self.folder} does not verify, so nothing can build on it. {fix}\n"
                + "\n".join(self._audit.faults)
            )
        for warning in self._audit.warnings:
            warn_once(warning)
        committed = layout.pending_folder(self.folder, len(self._audit.lines))
        for pending in list(self.folder.glob(f"{layout.PENDING}*")):
            for path in list(pending.iterdir()) if pending == committed else ():
                disk.move(path, self.folder / path.name)
            shutil.rmtree(pending)


def closed_manifest(files: Mapping[str, bytes]) -> bytes:
    """The salted list of those files that are closed. Its own hash can be public."""
    closed = (name for name in sorted(files) if name.startswith(layout.CLOSED))
    digests = {name: disk.sha256(files[name]) for name in closed}
    return ClosedManifest(salt=token_hex(32), files=digests).to_json()


def _require_sound(text: bytes, entry: Entry, files: Mapping[str, bytes]) -> None:
    """What is committed stays for good, so it must verify first."""
    try:
        line = read_line(text, entry.previous, entry.sequence)
    except BadLineError:
        faults = [f"{layout.LEDGER}: the new line's signature does not verify."]
    else:
        signers = signers_of(line, files.get)
        faults = signature_faults(line, signers)
        if stamps := [*invalid_stamps(signers), *misdated_stamps(entry, signers)]:
            raise PassingError(
                f"Nothing was filed, because of its time stamp. {stamps[0]} Check this machine's "
                "clock and --timestamp-url, and run the same command again."
            )
    if faults:
        raise PassingError(f"Nothing was filed. {faults[0]} Check the key and its certificate.")


def warn_if_modes_are_ignored(root: Path) -> None:
    if disk.python_ignores_modes():
        warn_once(
            "On Windows, this version of Python cannot make a folder private, so closed reports "
            "and the signing key get the permissions of the folder above them. Use Python 3.11.10, "
            "3.12.4 or later, or limit who can read those folders."
        )
    if disk.ignores_modes(next(path for path in (root, *root.absolute().parents) if path.is_dir())):
        warn_once(
            f"{root}: this drive ignores file permissions, so closed reports and participants' "
            "data filed here are readable by other accounts. Give --archive a folder on another "
            "drive, or limit who can reach this one."
        )


@contextmanager
def open_trial(trial: Path, *, allow_open_only: bool = False) -> Iterator[Archive]:
    """The archive of a trial that is given by its own folder."""
    if not (trial / layout.LEDGER).is_file():
        raise PlanError(f"{trial}: not a trial's folder. Give one that holds {layout.LEDGER}.")
    trial = trial.resolve()
    with open_archive(trial.parent, trial.name, allow_open_only=allow_open_only) as archive:
        yield archive


def finish_interrupted_filing(trial: Path) -> None:
    """For a command that only reads. An entry that was committed has its files put in place."""
    if (trial / layout.LEDGER).is_file() and any(trial.glob(f"{layout.PENDING}*")):
        # Verification comes next, and says more about a fault.
        with suppress(ArchiveError), open_trial(trial):
            pass


@contextmanager
def open_archive(root: Path, trial: str, *, allow_open_only: bool = False) -> Iterator[Archive]:
    for folder in (root, *root.resolve().parents):
        if os.path.isfile(folder / layout.LEDGER):  # noqa: PTH113  (It never raises.)
            raise PlanError(
                f"--archive {root}: that is, or lies in, one trial's folder. Give the folder above "
                f"it, {folder.resolve().parent}."
            )
    try:
        disk.make_folder(root)
        with locked(root / f".{layout.composed(trial)}.lock"):
            yield Archive(layout.trial_folder(root, trial), allow_open_only=allow_open_only)
    except Timeout:
        raise PassingError(
            f"{root / trial}: another run is still using it. Try again when that has ended."
        ) from None
    except OSError as error:
        raise PassingError(
            f"{error.filename or root}: {error.strerror}. Free space or correct the permissions, "
            "then run the same command again; no look is lost or counted twice."
        ) from None
