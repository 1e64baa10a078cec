"""Read the snapshot's files once, so that the bytes analysed are the bytes archived."""

from collections.abc import Collection
from pathlib import Path, PurePosixPath

from interlook.errors import DataError, suggestion
from interlook.schemas.plan.plan_file import Plan
from interlook.snapshot.formats.readers import read_file, require_folder
from interlook.snapshot.names import matches


def read_snapshot(
    plan: Plan, folder: Path, only: Collection[str] | None = None
) -> dict[str, bytes]:
    """The files that the plan names, by their own names; or `only` those of some tables."""
    require_folder(folder)
    files, faults = {}, []
    for table, spec in plan.files.items():
        for key, name in (("file", spec.file), ("catalog", spec.catalog)):
            try:
                if name and (only is None or table in only):
                    path = locate(folder, name, f"{table}.{key}")
                    files[path.relative_to(folder).as_posix()] = read_file(folder, path)
            except DataError as fault:
                faults.append(str(fault))
    if faults:
        raise DataError("\n".join(faults))
    return files


def locate(folder: Path, name: str, key: str) -> Path:
    path = folder
    for part in PurePosixPath(name).parts:
        present = sorted(each.name for each in path.glob("*"))
        if len(alike := matches(part, present)) > 1:
            raise DataError(
                f"{path}: both {alike[0]!r} and {alike[1]!r} could be {key}. Remove one of them."
            )
        if not alike:
            hint = suggestion(part, present) or " Add it to the snapshot."
            raise DataError(f"{folder / name}: cannot read the file that {key} names.{hint}")
        path /= alike[0]
    return path
