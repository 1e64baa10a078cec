"""`register` and `record`."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from interlook.cli import signing
from interlook.cli.archive import TrialPath
from interlook.cli.console import say, tell, warn
from interlook.cli.looks import ArchivePath, PlanPath
from interlook.errors import ArchiveError


class Choice(StrEnum):
    CONTINUE = "continue"
    MODIFY = "modify"
    STOP = "stop"


@contextmanager
def _refusing(what: str) -> Iterator[None]:
    """The archive's refusals are headed as those of a look, unless told otherwise."""
    try:
        yield
    except ArchiveError as refusal:
        refusal.summary = f"The archive refused the {what}"
        raise


def register(
    plan: PlanPath,
    archive: ArchivePath = Path("reports"),
    amend: Annotated[
        str | None,
        typer.Option(metavar="REASON", help="Why it replaces a registered plan. Not confidential."),
    ] = None,
    key: signing.Key = None,
    cert: signing.Certificate = None,
    passphrase_file: signing.PassphraseFile = None,
    timestamp_url: signing.TimestampUrl = None,
) -> None:
    """Sign and file the plan before any data. The first look is held to it."""
    from interlook.archive.signer import chosen_identity
    from interlook.flows.meetings import register_plan
    from interlook.tasks.plan import load_plan

    source = load_plan(plan)
    identity = chosen_identity(key, cert, passphrase_file, timestamp_url)
    with _refusing("plan"):
        filed = register_plan(source, archive, amend, identity)
    if filed.repeated:
        tell("This plan was registered before, so nothing new was filed.")
    say(f"{source.plan.trial.id}: the plan is registered in {filed.folder}")
    say(f"  Ledger head, to keep for verify --head: {filed.head}")


def record(
    trial: TrialPath,
    recommendation: Annotated[Choice, typer.Option(help="What the committee recommends.")],
    reason: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Why. It stays in the closed folder.")
    ] = None,
    attach: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Such as the minutes. It stays closed. Repeatable."),
    ] = None,
    drop: Annotated[
        list[str] | None,
        typer.Option(metavar="ARM", help="With modify: an arm that leaves the test. Repeatable."),
    ] = None,
    size: Annotated[
        int | None,
        typer.Option(metavar="N", help="The events or participants to aim for."),
    ] = None,
    release_size: Annotated[
        bool, typer.Option("--release-size", help="Name the re-estimated size in the letter.")
    ] = False,
    to_sponsor: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="Words for the letter, such as what is to be modified."),
    ] = None,
    key: signing.Key = None,
    cert: signing.Certificate = None,
    passphrase_file: signing.PassphraseFile = None,
    timestamp_url: signing.TimestampUrl = None,
) -> None:
    """File the committee's recommendation on the latest look, and write the sponsor's letter."""
    from interlook.archive import layout
    from interlook.archive.signer import chosen_identity
    from interlook.flows.meetings import record_recommendation
    from interlook.report.letter import RECOMMENDED, letter_named
    from interlook.tasks.attachments import read_attachments
    from interlook.trial.recommendations import CommitteeAnswer

    answer = CommitteeAnswer(
        recommendation.value,
        reason,
        to_sponsor,
        tuple(dict.fromkeys(drop or ())),
        size,
        release_size,
    )
    attachments = read_attachments(attach or ())
    identity = chosen_identity(key, cert, passphrase_file, timestamp_url)
    with _refusing("recommendation"):
        recorded = record_recommendation(trial, answer, attachments, identity)
    filed, said = recorded.entry, recorded.answer
    for caution in recorded.cautions:
        warn(caution)
    if filed.repeated:
        tell("This recommendation was recorded before, so nothing new was filed.")
    say(f"Look {said.look}: the committee recommends {RECOMMENDED[said.recommendation]}.")
    if size := said.size or said.released_size:
        say(f"  The size is {size:,}; the letter {'names' if said.released_size else 'omits'} it.")
    if old := recorded.replaced:
        say(
            f"  This replaces {letter_named(old)}, which recommended "
            f"{RECOMMENDED[old.recommendation]}. If that was sent, tell the sponsor."
        )
    say(f"  Letter to the sponsor: {filed.folder / layout.LETTER}.pdf")
    say(f"  Closed overview:       {filed.folder / layout.OVERVIEW}")
    say(f"  Ledger head, to keep for verify --head: {filed.head}")
