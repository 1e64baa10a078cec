"""Verify a trial's folder, and word what is wrong with it."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from interlook.archive.keys import Signer, read_certificates
from interlook.archive.verification import Audit, audit, head_faults, trust_faults
from interlook.errors import PlanError, VerificationError

Warn = Callable[[str], None]


def verified(
    trial: Path, trust: Sequence[Path], head: str | None, warn: Warn, *, whole: bool
) -> Audit:
    trusted = {Signer.of(each) for path in trust for each in read_certificates(path)}
    if head is not None and not re.fullmatch(r"\s*[0-9a-fA-F]{64}\s*", str(head)):
        raise VerificationError(
            f"--head {head!r} is not a whole hash, so nothing was checked. Give all 64 characters "
            "that the look printed."
        )
    result = audited(trial, whole=whole)
    result.faults += head_faults(result, head) if head is not None else []
    require_sound(trial, result, warn)
    if trusted and (strangers := trust_faults(result, trusted)):
        fix = (
            "  Fix: if that person may sign, add their certificate with --trust; else investigate."
        )
        raise VerificationError("\n".join([*strangers, fix]))
    require_true_dates(result)
    return result


def audited(trial: Path, *, whole: bool) -> Audit:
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


def require_true_dates(result: Audit) -> None:
    if result.misdated:
        fix = (
            "  No file has changed, but a clock was wrong or an entry was back-dated. Find out "
            "which, and tell the committee. Later looks can still be filed."
        )
        raise VerificationError("\n".join([*result.misdated, fix]))


def require_sound(trial: Path, result: Audit, warn: Warn) -> None:
    for warning in result.warnings:
        warn(warning)
    if result.faults:
        fix = f"  Fix: restore {trial} from a backup, and find out what happened."
        if result.has_only_added_files:
            fix = (
                "  Fix: close any program that has the archive's files open, and move stray files "
                f"out. If they belong to a look, restore {trial} from a backup."
            )
        if result.lost_entries:
            fix = f"  Fix: {result.lost_entries}"
        raise VerificationError("\n".join([*result.faults, fix]))
    if result.interrupted:
        warn("A filing was interrupted. The next filing finishes it or discards it.")
    if result.open_only:
        warn("Closed folders that are not here, or that you may not read, were not checked.")
