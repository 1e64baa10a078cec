"""`verify` and `keygen`."""

from pathlib import Path
from typing import Annotated

import typer

from interlook.cli.console import say, warn
from interlook.errors import PlanError, VerificationError


def verify(
    trial: Annotated[
        Path,
        typer.Argument(metavar="TRIAL_DIR", help="A trial's folder, such as reports/UDCA-PBC."),
    ],
    trust: Annotated[
        list[Path] | None,
        typer.Option(metavar="CERT", help="Accept only this signer's certificate. Repeatable."),
    ] = None,
    head: Annotated[
        str | None, typer.Option(metavar="HASH", help="Require this ledger head, kept from a look.")
    ] = None,
) -> None:
    """Check a trial's audit trail: hashes, chain and signatures."""
    from interlook.archive.keys import Signer, read_certificates
    from interlook.archive.verification import audit, head_faults, trust_faults

    if not trial.is_dir():
        raise PlanError(f"{trial}: not a folder. Give a trial's folder in the archive.")
    trusted = {Signer.of(each) for path in trust or () for each in read_certificates(path)}
    try:
        result = audit(trial)
    except OSError as error:
        raise VerificationError(
            f"{error.filename}: {error.strerror}. Verify as a user who may read it."
        ) from None
    if not result.lines and not (trial / "ledger.jsonl").exists() and not result.interrupted:
        raise VerificationError(
            f"{trial / 'ledger.jsonl'}: missing. Give the folder of one trial, or restore the file."
        )
    faults = result.faults + (trust_faults(result, trusted) if trusted else [])
    faults += head_faults(result, head) if head is not None else []
    if not (faults or result.lines or result.interrupted):
        faults.append("ledger.jsonl: empty.")
    if faults:
        raise VerificationError(
            "\n".join(
                [*faults, f"  Fix: restore {trial} from a backup, and find out what happened."]
            )
        )
    if result.interrupted:
        warn("A filing was interrupted. The next look finishes it or discards it.")
    say(f"{trial} is intact. Looks: {len(result.manifests)}. Ledger entries: {len(result.lines)}.")
    for signer in dict.fromkeys(line.signer for line in result.lines):
        say(f"Signed by {signer.name}, certificate SHA-256 {signer.fingerprint}")
    say(f"Ledger head: {result.head}")
    if not trusted:
        say("Who holds these certificates was not checked; use --trust for that.")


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
