"""`keygen` and `countersign`."""

from enum import StrEnum
from typing import Annotated

import typer

from interlook.cli import signing
from interlook.cli.archive import TrialPath
from interlook.cli.console import say


class Meaning(StrEnum):
    REVIEWED = "reviewed"
    APPROVED = "approved"


def keygen(
    name: Annotated[
        str | None, typer.Option(help="The signer's name. Default: your account's name.")
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Retire the present key, keeping a copy.")
    ] = False,
) -> None:
    """Make a signing key and its certificate."""
    from interlook.archive.keys import certificate_path, generate_identity

    signer = generate_identity(name, replace=replace).signer
    say(f"Made a signing key for {signer.name}, certificate SHA-256 {signer.fingerprint}")
    say(f"Give this certificate to those who verify your reports: {certificate_path()}")


def countersign(
    trial: TrialPath,
    look: Annotated[int, typer.Option(metavar="N", help="The look to sign.")],
    meaning: Annotated[Meaning, typer.Option(help="What your signature says.")],
    key: signing.Key = None,
    cert: signing.Certificate = None,
    passphrase_file: signing.PassphraseFile = None,
    timestamp_url: signing.TimestampUrl = None,
) -> None:
    """Add a second person's signature to a look, without changing any of its files."""
    from interlook.archive.countersign import countersign
    from interlook.archive.signer import chosen_identity

    identity = chosen_identity(key, cert, passphrase_file, timestamp_url)
    head = countersign(trial, look, meaning.value, identity)
    say(f"Look {look} is {meaning.value} by {identity.signer.name}.")
    say(f"Ledger head, to keep for verify --head: {head}")
