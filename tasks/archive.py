"""File a signed look, or record that one was refused."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from interlook.archive.keys import Identity
from interlook.archive.store import Archive
from interlook.errors import ArchiveError, DataError
from interlook.schemas.cutoff import Cutoff
from interlook.tasks.sign import SignedLook


def now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


def file_look(archive: Archive, look: SignedLook, identity: Identity) -> None:
    archive.file_look(look.manifest, look.files, identity)


@contextmanager
def recording_refusals(archive: Archive, cutoff: Cutoff, identity: Identity) -> Iterator[None]:
    try:
        yield
    except (DataError, ArchiveError) as refusal:
        # Only the summary: the message may quote data, or reveal that the trial has stopped.
        archive.record_refusal(now(), str(cutoff), refusal.summary, identity)
        raise
