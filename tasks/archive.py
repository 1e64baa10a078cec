"""File a signed look, or record that one was refused."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from interlook.archive.keys import Identity
from interlook.archive.store import Archive
from interlook.clock import now
from interlook.errors import ArchiveError, DataError, InterlookError, PassingError
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.stored.manifest import Inputs
from interlook.tasks.admit import Turn
from interlook.tasks.sign import SignedLook


def file_look(archive: Archive, look: SignedLook, turn: Turn, identity: Identity) -> None:
    correction = turn.corrections[-1].reason if turn.revision > 1 else None
    archive.file_look(look.manifest, look.files, identity, turn.new_amendment, correction)


def record_refusal(
    archive: Archive,
    cutoff: Cutoff,
    refusal: InterlookError,
    identity: Identity,
    inputs: Inputs | None = None,
) -> None:
    """The ledger gets the summary only: the message may quote data, or reveal a stop."""
    try:
        archive.record_refusal(now(), str(cutoff), refusal, identity, inputs)
    except PassingError:  # The time-stamp service is down; the record matters more.
        unstamped = replace(identity, timestamp_url=None)
        archive.record_refusal(now(), str(cutoff), refusal, unstamped, inputs)


@contextmanager
def recording_refusals(archive: Archive, cutoff: Cutoff, identity: Identity) -> Iterator[None]:
    try:
        yield
    except (DataError, ArchiveError) as refusal:
        record_refusal(archive, cutoff, refusal, identity)
        raise
