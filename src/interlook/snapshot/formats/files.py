"""Read a file of a snapshot's folder, and nothing outside it."""

from pathlib import Path

from interlook.errors import DataError, PlanError
from interlook.snapshot.formats.limits import require_size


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
