"""The commands that check an archive: `verify`, `review` and `reproduce`."""

import os
import sys
import webbrowser
from collections.abc import Callable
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
TrialOrAll = Annotated[
    Path,
    typer.Argument(metavar="TRIAL_DIR", help="A trial's folder, or the folder of all trials."),
]


def verify(
    trial: TrialOrAll,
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
    from interlook.archive.layout import trials_in
    from interlook.archive.soundness import verified
    from interlook.archive.verification import to_keep_back

    if trials := trials_in(trial):
        if head is not None:
            raise PlanError(f"--head is that of one trial's ledger. Give its folder in {trial}.")
        _list_trials(trials, lambda one: verified(one, trust or (), None, warn, whole=whole))
        if not trust:
            say("Who signed was not checked. Use --trust, or verify one trial to see its signers.")
        return
    result = verified(trial, trust or (), head, warn, whole=whole)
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
    if not trust:
        say("Who holds these certificates was not checked; use --trust for that.")
    if names := to_keep_back(result):
        warn(
            f"Keep back from everyone who must stay blind: {', '.join(names)}. Interlook 0.1.0 put "
            "plain hashes of closed files there, from which results by arm can be worked out. Give "
            "them the open/ folders alone; each PDF carries its own signature."
        )


def _list_trials(trials: list[Path], check: "Callable[[Path], Audit]") -> None:
    """One that fails does not keep the others from being listed."""
    from interlook.archive.verification import to_keep_back
    from interlook.flows.status import TrialStatus

    faults = []
    for trial in trials:
        try:
            result = check(trial)
        except VerificationError as fault:
            say(f"{trial.name}: FAILED", style="bold red")
            faults.append(f"{trial}:\n{fault}")
            continue
        say(
            f"{trial.name}: {'its open parts are ' if result.open_only else ''}intact", style="bold"
        )
        for what, words in TrialStatus(trial, result).rows():
            say(f"  {what}: {words}")
        if to_keep_back(result):
            warn(f"{trial} has public files that can unblind. Verify it alone to see which.")
    if faults:
        raise VerificationError("\n".join(faults))


def review(trial: TrialOrAll) -> None:
    """List a trial's looks with their verification status, and open its index page.

    Given the folder of all trials, list each with its last look and what is outstanding.
    """
    from interlook.archive import layout, soundness

    if trials := layout.trials_in(trial):
        _list_trials(trials, lambda one: soundness.verified(one, (), None, warn, whole=False))
        return
    result = soundness.audited(trial, whole=False)
    for line in result.lines:
        entry, when = line.entry, f"{line.entry.time:%Y-%m-%d %H:%M} UTC"
        what = f"{entry.meaning} by {line.signer.name}, {when}"
        if entry.event == "refused":
            say(f"attempt  cutoff {entry.cutoff}  {when}: {entry.reason}")
        elif entry.event == "checked":
            say(f"checked  cutoff {entry.cutoff}  {when}: No look was due")
        elif entry.event == "registered":
            say(f"plan registered by {line.signer.name}, {when}")
        elif entry.event == "recommendation":
            say(f"{layout.folder_of(entry)}  recommendation recorded by {line.signer.name}, {when}")
        elif entry.event == "look":
            folder = layout.folder_of(entry)
            failed = any(fault.startswith((f"{folder}/", layout.LEDGER)) for fault in result.faults)
            status = (
                "FAILED" if failed else "open part verified" if result.open_only else "verified"
            )
            say(f"{folder}  cutoff {entry.cutoff}  {what}: {status}")
        else:
            say(f"{layout.folder_of(entry)}  {what}")
    soundness.require_sound(trial, result, warn)
    soundness.require_true_dates(result)
    say(f"Index page: {trial / layout.INDEX}")
    if sys.stdout.isatty() or os.environ.get("BROWSER"):
        webbrowser.open((trial / layout.INDEX).resolve().as_uri())


def reproduce(
    trial: TrialPath,
    look: Annotated[int | None, typer.Option(metavar="N", help="Default: every look.")] = None,
) -> None:
    """Compute looks again from the archive alone, and compare with the archived results."""
    from interlook.archive import layout, soundness
    from interlook.archive.store import finish_interrupted_filing
    from interlook.flows.reproduce import reproduce
    from interlook.tasks.load_history import load_history

    finish_interrupted_filing(trial)
    result = soundness.audited(trial, whole=True)
    soundness.require_sound(trial, result, warn)
    if not (chosen := [each for each in result.manifests if look in (None, each.look)]):
        raise PlanError(f"{trial} has no look {look or 'yet'}. `interlook review` lists them.")
    faults, is_explained = [], True
    history = load_history(trial, result.manifests, result.entries)
    for manifest in chosen:
        folder = layout.look_folder(manifest.look, manifest.revision)
        found = reproduce(trial, history, manifest)
        say(f"{folder}: {'DIFFERS' if found.numbers else 'reproduced'}.")
        for change in found.versions:
            say(f"  {change}")
        shown = found.unexplained[:20] or found.numbers[:5]
        faults += [f"{folder}/{layout.RESULTS}: {difference}" for difference in shown]
        is_explained &= not found.unexplained
        if found.errata:
            extent = "other differences than these" if found.unexplained else "the differences"
            faults.append(_corrected(folder, found.errata, found.release, extent))
    if faults:
        fix = "  Fix: install the versions in that look's closed/environment.json, and try again."
        if is_explained:
            fix = "  The archive is intact. Tell the committee if a figure that it saw has changed."
        raise VerificationError("\n".join([*faults, fix]))


def _corrected(folder: str, errata: list[str], release: str, extent: str) -> str:
    return (
        f"{folder}: corrections since then can explain {extent}: {'; '.join(errata)} (see "
        f"CHANGELOG.md). Interlook {release} gives the archived figures."
    )
