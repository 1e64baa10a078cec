"""The ledger's lines: canonical JSON, each signed and holding the hash of the line before."""

import base64
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from interlook.archive.disk import sha256
from interlook.archive.keys import Identity, Signer
from interlook.archive.layout import LEDGER
from interlook.archive.signatures import detached_signer, sign_detached
from interlook.schemas.stored.manifest import Entry


class BadLineError(Exception):
    """A line of the ledger is damaged, forged, out of place or of an unknown format."""


@dataclass(frozen=True)
class Line:
    entry: Entry
    signer: Signer
    sha256: str


def signed_line(entry: Entry, identity: Identity) -> bytes:
    fields = entry.model_dump(mode="json")
    return _line(fields, sign_detached(_canonical(fields), identity))


def read_ledger(content: bytes) -> tuple[list[Line], list[str]]:
    """The lines up to the first faulty one, and its fault."""
    lines: list[Line] = []
    for number, text in enumerate(content.splitlines(keepends=True), start=1):
        try:
            lines.append(read_line(text, lines[-1].sha256 if lines else None, number))
        except BadLineError as fault:
            return lines, [f"{LEDGER}, line {number}: {fault}"]
    return lines, []


def read_line(text: bytes, previous: str | None, number: int) -> Line:
    try:
        fields = dict(json.loads(text))
        signature = base64.b64decode(fields.pop("signature"))
    except (ValueError, TypeError, KeyError, RecursionError):
        raise BadLineError("not a whole ledger entry.") from None
    signer = detached_signer(_canonical(fields), signature)
    if signer is None or text != _line(fields, signature):
        raise BadLineError("changed since it was signed.")
    if fields.get("format") not in (1, 2, 3):
        raise BadLineError("written by a newer Interlook. Upgrade to read it.")
    try:
        entry = Entry.model_validate(fields)
    except ValidationError:
        raise BadLineError("signed, but not a ledger entry.") from None
    if entry.previous != previous or entry.sequence != number:
        raise BadLineError("does not follow the line before; entries were removed or reordered.")
    return Line(entry, signer, sha256(text))


def _line(fields: Mapping[str, Any], signature: bytes) -> bytes:
    return _canonical({**fields, "signature": base64.b64encode(signature).decode()}) + b"\n"


def _canonical(fields: Mapping[str, Any]) -> bytes:
    return json.dumps(fields, sort_keys=True, separators=(",", ":")).encode()
