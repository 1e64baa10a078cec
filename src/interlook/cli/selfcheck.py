"""`selfcheck`."""

from pathlib import Path
from typing import Annotated

import typer

from interlook.cli import signing
from interlook.cli.console import say
from interlook.errors import VerificationError


def selfcheck(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder. Default: selfcheck-DATE-TIME.")
    ] = None,
    key: signing.Key = None,
    cert: signing.Certificate = None,
    passphrase_file: signing.PassphraseFile = None,
    timestamp_url: signing.TimestampUrl = None,
) -> None:
    """Compare this installation's figures with other programs', and sign the record."""
    from interlook.archive.signer import chosen_identity
    from interlook.clock import now
    from interlook.flows.running.steps import run_directly
    from interlook.flows.selfcheck import selfcheck

    out = out or Path(f"selfcheck-{now():%Y%m%d-%H%M%S}")
    record = selfcheck(
        out, chosen_identity(key, cert, passphrase_file, timestamp_url), run_directly
    )
    for topic in record.topics:
        agreeing, count = sum(each.agrees for each in topic.figures), len(topic.figures)
        say(f"{topic.title}: {agreeing} of {count} agree. {topic.failure or ''}".strip())
    say(f"Signed record: {out / 'selfcheck.pdf'}", style="bold")
    if not record.agrees:
        raise VerificationError(
            "This installation does not give the reference figures. Take no look with it; install "
            "Interlook again in a new environment, and run the check there."
        )
