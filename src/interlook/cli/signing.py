"""The options that say who signs, and with which time-stamp service."""

from pathlib import Path
from typing import Annotated

import typer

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
