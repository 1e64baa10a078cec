"""Add to a trial's archive, whole or not at all.

An entry's files are written to a pending folder. Replacing the ledger commits them, and they are
then moved into place. After a crash, the next run finishes the moves or discards the folder.
"""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from interlook.archive import disk, layout
from interlook.archive.index import index_page
from interlook.archive.keys import Identity
from interlook.archive.ledger import signed_line
from interlook.archive.verification import audit
from interlook.errors import ArchiveError
from interlook.progress import progress
from interlook.schemas.manifest import Entry, Manifest

LOCK_SECONDS = 120


class Archive:
    """One trial's folder, verified, and locked against other runs."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._load()

    @property
    def head(self) -> str | None:
        return self._audit.head

    @property
    def looks(self) -> list[Manifest]:
        return list(self._audit.manifests.values())

    def path(self, look: int) -> Path:
        return self.folder / layout.look_folder(look)

    def read(self, look: int, name: str) -> bytes:
        return (self.path(look) / name).read_bytes()

    def file_look(self, manifest: Manifest, files: Mapping[str, bytes], identity: Identity) -> None:
        """`files` are all of the look's, the manifest and its signature included."""
        folder = layout.look_folder(manifest.look)
        own = (layout.MANIFEST, layout.MANIFEST_SIGNATURE)
        entry = self._entry(
            manifest.time,
            event="look",
            cutoff=manifest.cutoff,
            look=manifest.look,
            files={f"{folder}/{name}": disk.sha256(files[name]) for name in own},
        )
        self._append(entry, {f"{folder}/{name}": files[name] for name in files}, identity)

    def record_refusal(self, time: datetime, cutoff: str, reason: str, identity: Identity) -> None:
        self._append(self._entry(time, event="refused", cutoff=cutoff, reason=reason), {}, identity)

    def _entry(self, time: datetime, **fields: object) -> Entry:
        place = {"sequence": len(self._audit.lines) + 1, "previous": self.head}
        return Entry.model_validate({"trial": self.folder.name, "time": time, **place, **fields})

    def _append(self, entry: Entry, files: Mapping[str, bytes], identity: Identity) -> None:
        earlier = [(line.entry, line.signer) for line in self._audit.lines]
        if earlier and earlier[-1][1] != identity.signer:
            progress.warning("The archive's last entry was signed with another key than yours.")
        index = index_page(entry.trial, [*earlier, (entry, identity.signer)])
        entry = entry.model_copy(update={"files": entry.files | {layout.INDEX: disk.sha256(index)}})
        ledger = self.folder / layout.LEDGER
        lines = (ledger.read_bytes() if earlier else b"") + signed_line(entry, identity)
        pending = layout.pending_folder(self.folder, entry.sequence)
        try:
            for name, content in {**files, layout.INDEX: index, layout.LEDGER: lines}.items():
                private = name.partition("/")[2].startswith(layout.CLOSED)
                disk.make_folder(pending / name.rpartition("/")[0].partition("/")[0])
                disk.write_new(pending / name, content, private=private)
        except OSError:
            shutil.rmtree(pending, ignore_errors=True)
            raise
        disk.move(pending / layout.LEDGER, ledger)
        self._load()

    def _load(self) -> None:
        self._audit = audit(self.folder, check_pdf_signatures=False)
        if self._audit.faults:
            raise ArchiveError(
                f"{self.folder} does not verify, so nothing can build on it. Restore it from a "
                "backup, or remove the files that were added.\n" + "\n".join(self._audit.faults)
            )
        committed = layout.pending_folder(self.folder, len(self._audit.lines))
        for pending in list(self.folder.glob(f"{layout.PENDING}*")):
            for path in list(pending.iterdir()) if pending == committed else ():
                disk.move(path, self.folder / path.name)
            shutil.rmtree(pending)


@contextmanager
def open_archive(root: Path, trial: str) -> Iterator[Archive]:
    lock = FileLock(root / f".{trial}.lock")
    try:
        root.mkdir(parents=True, exist_ok=True)
        with suppress(Timeout):
            lock.acquire(blocking=False)
        if not lock.is_locked:
            progress.info("Waiting for another run on this trial")
            lock.acquire(timeout=LOCK_SECONDS)
        yield Archive(root / trial)
    except Timeout:
        raise ArchiveError(
            f"{root / trial}: another run is still using it. Try again when that has ended."
        ) from None
    except OSError as error:
        raise ArchiveError(
            f"{error.filename or root}: {error.strerror}. Free space or correct the permissions, "
            "then run the same command again; no look is lost or counted twice."
        ) from None
    finally:
        lock.release()
