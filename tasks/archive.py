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
from interlook.tasks.sign import SignedLook
from interlook.trial.amendments import for_the_ledger
from interlook.trial.pending import PendingLook


def file_look(archive: Archive, signed: SignedLook, look: PendingLook, identity: Identity) -> None:
    correction = look.corrections[-1].reason if look.revision > 1 else None
    amendment = look.new_amendment and for_the_ledger(look.new_amendment)
    archive.file_look(signed.manifest, signed.files, identity, amendment, correction)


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
