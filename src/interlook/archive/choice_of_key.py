"""Who signs: Interlook's key or the user's own, and with which time-stamp service."""

import codecs
import getpass
import os
import sys
from dataclasses import replace
from pathlib import Path

from interlook.archive.keys import Identity, current_identity
from interlook.archive.own_keys import own_identity
from interlook.errors import PlanError


def chosen_identity(
    key: Path | None, cert: Path | None, passphrase_file: Path | None, timestamp_url: str | None
) -> Identity:
    if key is None and (cert or passphrase_file):
        raise PlanError("--cert and --passphrase-file go with --key. Give that too.")
    if timestamp_url and not timestamp_url.startswith(("http://", "https://")):
        raise PlanError("--timestamp-url must start with http:// or https://.")
    if key is None:
        identity = current_identity()
    else:
        identity = own_identity(key, cert, lambda: _passphrase(key, passphrase_file))
    identity.require_valid()
    return replace(identity, timestamp_url=timestamp_url)


def _passphrase(key: Path, file: Path | None) -> bytes:
    if file:
        try:
            return _without_a_mark(file.read_bytes()).rstrip(b"\r\n")
        except OSError as error:
            raise PlanError(f"{file}: cannot read the passphrase ({error.strerror}).") from None
    if given := os.environ.get("INTERLOOK_PASSPHRASE"):
        return given.encode()
    if not sys.stdin.isatty():
        raise PlanError(
            f"{key}: needs a passphrase, or is not a key. Give --passphrase-file, or set "
            "INTERLOOK_PASSPHRASE."
        )
    return getpass.getpass(f"Passphrase for {key.name}: ").encode()


def _without_a_mark(content: bytes) -> bytes:
    """Notepad marks what it saves, and PowerShell writes UTF-16."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)
