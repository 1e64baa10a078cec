"""Read the snapshot's files once, so that the bytes analysed are the bytes archived."""

from pathlib import Path, PurePosixPath

from interlook.errors import DataError, PlanError, suggestion
from interlook.schemas.plan import Plan
from interlook.snapshot.limits import require_size
from interlook.snapshot.names import matches


def read_snapshot(plan: Plan, folder: Path) -> dict[str, bytes]:
    """The files that the plan names, by their own names."""
    require_folder(folder)
    files, faults = {}, []
    for table, spec in plan.tables.items():
        for key, name in (("file", spec.file), ("catalog", spec.catalog)):
            try:
                if name:
                    path = _found(folder, name, f"{table}.{key}")
                    files[path.relative_to(folder).as_posix()] = read_file(folder, path)
            except DataError as fault:
                faults.append(str(fault))
    if faults:
        raise DataError("\n".join(faults))
    return files


def require_folder(folder: Path) -> None:
    if not folder.is_dir():
        raise PlanError(f"{folder}: not a folder. Give the folder that holds the snapshot's files.")


def is_file_within(folder: Path, path: Path) -> bool:
    """Reading a pipe or a device might never end, and a link might lead anywhere."""
    return path.is_file() and path.resolve().is_relative_to(folder.resolve())


def read_file(folder: Path, path: Path) -> bytes:
    try:
        if not is_file_within(folder, path):
            raise DataError(f"{path}: not a file within the snapshot folder. Put a copy there.")
        require_size(str(path), path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise DataError(f"{path}: cannot read the file ({error.strerror}). Check it.") from None


def _found(folder: Path, name: str, key: str) -> Path:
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
