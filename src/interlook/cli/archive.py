"""The commands that check an archive: `verify`, `review` and `reproduce`."""

import os
import sys
import webbrowser
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from interlook.cli.console import say, warn
from interlook.errors import PlanError, VerificationError

if TYPE_CHECKING:
    from interlook.archive.verification import Audit

TrialPath = Annotated[
    Path, typer.Argument(metavar="TRIAL_DIR", help="A trial's folder, such as reports/UDCA-PBC.")
]


def verify(
    trial: TrialPath,
    trust: Annotated[
        list[Path] | None,
        typer.Option(metavar="CERT", help="Accept only this signer's certificate. Repeatable."),
    ] = None,
    head: Annotated[
        str | None, typer.Option(metavar="HASH", help="Require this ledger head, kept from a look.")
    ] = None,
    whole: Annotated[bool, typer.Option("--whole", help="Require the closed folders too.")] = False,
) -> None:
    """Check a trial's audit trail: hashes, chain and signatures."""
    from interlook.archive.keys import Signer, read_certificates
    from interlook.archive.verification import head_faults, to_keep_back, trust_faults

    trusted = {Signer.of(each) for path in trust or () for each in read_certificates(path)}
    result = _audited(trial, whole=whole)
    result.faults += head_faults(result, head) if head is not None else []
    _require_sound(trial, result)
    if trusted and (strangers := trust_faults(result, trusted)):
        fix = (
            "  Fix: if that person may sign, add their certificate with --trust; else investigate."
        )
        raise VerificationError("\n".join([*strangers, fix]))
    _require_true_dates(result)
    what = f"The open parts of {trial} are" if result.open_only else f"{trial} is"
    looks = len({manifest.look for manifest in result.manifests})
    say(f"{what} intact. Looks: {looks}. Ledger entries: {len(result.lines)}.")
    for signer in dict.fromkeys(line.signer for line in result.lines):
        say(f"Signed by {signer.name}, certificate SHA-256 {signer.fingerprint}")
    for line in result.lines:
        if (stamp := line.signer.stamp) and stamp.time:
            say(
                f"Time-stamped by {stamp.authority} at {stamp.time:%Y-%m-%d %H:%M:%S} UTC: entry "
                f"{line.entry.sequence}, dated {line.entry.time:%Y-%m-%d %H:%M:%S} UTC"
            )
    say(f"Ledger head: {result.head}")
    if not trusted:
        say("Who holds these certificates was not checked; use --trust for that.")
    if names := to_keep_back(result):
        warn(
            f"Keep back from everyone who must stay blind: {', '.join(names)}. Interlook 0.1.0 put "
            "plain hashes of closed files there, from which results by arm can be worked out. Give "
            "them the open/ folders alone; each PDF carries its own signature."
        )


def review(trial: TrialPath) -> None:
    """List a trial's looks with their verification status, and open its index page."""
    from interlook.archive import layout

    result = _audited(trial, whole=False)
    for line in result.lines:
        entry, when = line.entry, f"{line.entry.time:%Y-%m-%d %H:%M} UTC"
        what = f"{entry.meaning} by {line.signer.name}, {when}"
        if entry.event == "refused":
            say(f"attempt  cutoff {entry.cutoff}  {when}: {entry.reason}")
        elif entry.event == "checked":
            say(f"checked  cutoff {entry.cutoff}  {when}: No look was due")
        elif entry.event == "look":
            folder = layout.folder_of(entry)
            failed = any(fault.startswith((f"{folder}/", layout.LEDGER)) for fault in result.faults)
            status = (
                "FAILED" if failed else "open part verified" if result.open_only else "verified"
            )
            say(f"{folder}  cutoff {entry.cutoff}  {what}: {status}")
        else:
            say(f"{layout.folder_of(entry)}  {what}")
    _require_sound(trial, result)
    _require_true_dates(result)
    say(f"Index page: {trial / layout.INDEX}")
    if sys.stdout.isatty() or os.environ.get("BROWSER"):
        webbrowser.open((trial / layout.INDEX).resolve().as_uri())


def reproduce(
    trial: TrialPath,
    look: Annotated[int | None, typer.Option(metavar="N", help="Default: every look.")] = None,
) -> None:
    """Compute looks again from the archive alone, and compare with the archived results."""
    from interlook.archive import layout
    from interlook.flows.reproduce import reproduce

    result = _audited(trial, whole=True)
    _require_sound(trial, result)
    if not (chosen := [each for each in result.manifests if look in (None, each.look)]):
        raise PlanError(f"{trial} has no look {look or 'yet'}. `interlook review` lists them.")
    faults = []
    for manifest in chosen:
        folder = layout.look_folder(manifest.look, manifest.revision)
        found = reproduce(trial, result.manifests, manifest)
        say(f"{folder}: {'DIFFERS' if found.numbers else 'reproduced'}.")
        for change in found.versions:
            say(f"  {change}")
        shown = found.unexplained[:20] or found.numbers[:5]
        faults += [f"{folder}/{layout.RESULTS}: {difference}" for difference in shown]
        if found.errata:
            extent = "other differences than these" if found.unexplained else "the differences"
            faults.append(_corrected(folder, found.errata, found.release, extent))
    if faults:
        fix = "  Fix: install the versions in that look's closed/environment.json, and try again."
        raise VerificationError("\n".join([*faults, fix]))


def _corrected(folder: str, errata: list[str], release: str, extent: str) -> str:
    return (
        f"{folder}: corrections since then can explain {extent}: {'; '.join(errata)} (see "
        f"CHANGELOG.md). Interlook {release} gives the archived figures."
    )


def _audited(trial: Path, *, whole: bool) -> "Audit":
    from interlook.archive.verification import audit

    if not trial.is_dir():
        raise PlanError(f"{trial}: not a folder. Give a trial's folder in the archive.")
    try:
        result = audit(trial, allow_open_only=not whole)
    except OSError as error:
        raise VerificationError(
            f"{error.filename}: {error.strerror}. Verify as a user who may read it."
        ) from None
    if not (result.lines or result.interrupted or (trial / "ledger.jsonl").exists()):
        raise VerificationError(
            f"{trial / 'ledger.jsonl'}: missing. Give the folder of one trial, or restore the file."
        )
    if not (result.faults or result.lines or result.interrupted):
        result.faults.append("ledger.jsonl: empty.")
    return result


def _require_true_dates(result: "Audit") -> None:
    if result.misdated:
        fix = (
            "  No file has changed, but a clock was wrong or an entry was back-dated. Find out "
            "which, and tell the committee. Later looks can still be filed."
        )
        raise VerificationError("\n".join([*result.misdated, fix]))


def _require_sound(trial: Path, result: "Audit") -> None:
    for warning in result.warnings:
        warn(warning)
    if result.faults:
        fix = f"  Fix: restore {trial} from a backup, and find out what happened."
        if result.has_only_added_files:
            fix = (
                "  Fix: close any program that has the archive's files open, and move stray files "
                f"out. If they belong to a look, restore {trial} from a backup."
            )
        raise VerificationError("\n".join([*result.faults, fix]))
    if result.interrupted:
        warn("A filing was interrupted. The next look finishes it or discards it.")
    if result.open_only:
        warn("Closed folders that are not here, or that you may not read, were not checked.")
