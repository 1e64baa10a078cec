"""The closed note on a snapshot that was refused or checked, and how the watcher knows it again."""

import hmac
import secrets
from pathlib import Path

from interlook.archive import layout
from interlook.schemas.stored.manifest import Entry, Inputs


def write_note(text: str, digests: Inputs | None) -> tuple[bytes, Inputs | None]:
    """The note, and any `digests` for the ledger. A random reference makes both unguessable."""
    reference = secrets.token_hex(32)
    note = f"{text}\n\nReference: {reference}\n".encode(errors="backslashreplace")
    return note, digests and _keyed(digests, reference.encode())


def as_entered(digests: Inputs, entry: Entry, trial: Path) -> Inputs:
    """What `entry` would hold, had it been made for these `digests`."""
    if entry.format == 1:
        return digests
    note = trial / layout.note_file(entry.event, entry.sequence)
    return _keyed(digests, note.read_bytes().split()[-1])


def _keyed(digests: Inputs, key: bytes) -> Inputs:
    return Inputs(**{name: hmac.new(key, x.encode(), "sha256").hexdigest() for name, x in digests})
