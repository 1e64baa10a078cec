"""The options that say who signs, and with which time-stamp service."""

import getpass
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from interlook.errors import PlanError

if TYPE_CHECKING:
    from interlook.archive.keys import Identity

Key = Annotated[
    Path | None,
    typer.Option(
        envvar="INTERLOOK_KEY", help="Sign with this PEM or PKCS#12 key, not Interlook's."
    ),
]
Certificate = Annotated[
    Path | None, typer.Option(envvar="INTERLOOK_CERT", help="Its certificate, if not in that file.")
]
PassphraseFile = Annotated[
    Path | None,
    typer.Option(
        envvar="INTERLOOK_PASSPHRASE_FILE",
        help="Holds its passphrase. Otherwise INTERLOOK_PASSPHRASE does, or you are asked.",
    ),
]
TimestampUrl = Annotated[
    str | None,
    typer.Option(envvar="INTERLOOK_TIMESTAMP_URL", metavar="URL", help="An RFC 3161 service."),
]


def chosen_identity(
    key: Path | None, cert: Path | None, passphrase_file: Path | None, timestamp_url: str | None
) -> "Identity":
    from interlook.archive.keys import current_identity
    from interlook.archive.own_keys import own_identity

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
            return file.read_bytes().rstrip(b"\r\n")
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
