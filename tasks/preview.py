"""Read for a preview, and write it."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import pandas as pd

from interlook.archive import disk, layout
from interlook.archive.store import warn_if_modes_are_ignored
from interlook.errors import DataError, PlanError
from interlook.findings import Finding
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.plan_file import Plan
from interlook.snapshot.formats.readers import read_tables
from interlook.snapshot.formats.text_table import TextTable
from interlook.tasks.load_history import verified_archive
from interlook.tasks.read import locate, read_snapshot

_SIDES = ("open", "closed")


def read_what_has_arrived(plan: Plan, folder: Path) -> tuple[dict[str, TextTable], list[Finding]]:
    """A joined table that is not there has no columns; and a finding for each such."""
    absent = {}
    for name, spec in plan.joins.items():
        try:
            locate(folder, spec.file, f"{name}.file")
        except DataError:
            absent[name] = TextTable(
                spec.file, (), pd.DataFrame(columns=[*spec.id, *spec.keep], dtype="str")
            )
    present = {name: spec for name, spec in plan.files.items() if name not in absent}
    tables = read_tables(plan, read_snapshot(plan, folder, present), present)
    return tables | absent, [
        Finding("file-absent", f"{table.source} is not in the snapshot, and a look needs it.")
        for table in absent.values()
    ]


def cutoffs_so_far(archive: Path, trial: str, before: Cutoff) -> list[Cutoff]:
    """From the public manifests."""
    manifests = verified_archive(layout.trial_folder(archive, trial), open_only=True).manifests
    latest = {
        manifest.look: Cutoff.parse(manifest.cutoff)
        for manifest in manifests
        if not manifest.review
    }
    return [x for x in latest.values() if x.is_date == before.is_date and x.time < before.time]


def require_own_folder(out: Path) -> None:
    """It may replace an earlier preview, and nothing else."""
    if any((each / layout.LEDGER).exists() for each in (out, *out.resolve().parents)):
        raise PlanError(f"--out {out} lies in a trial's archive. Give a folder of its own.")
    with suppress(OSError, ValueError, AttributeError):
        if json.loads((out / layout.RESULTS).read_bytes()).get("preview"):
            return
    if taken := [out / side for side in _SIDES if (out / side).exists()]:
        raise PlanError(f"{taken[0]} exists and is no preview. Give --out another folder.")


def write(out: Path, files: Mapping[str, bytes]) -> None:
    """The closed part is private, since the dummy arms add up to the true pooled outcomes."""
    warn_if_modes_are_ignored(out)
    try:
        disk.make_folder(out)
        for name in sorted(
            files, key=lambda name: name != layout.RESULTS
        ):  # That marks it as ours.
            (out / name).unlink(missing_ok=True)
            disk.write_new(out / name, files[name], private=name.startswith(layout.CLOSED))
    except OSError as error:
        raise PlanError(f"{error.filename}: {error.strerror}. Give --out another folder.") from None
