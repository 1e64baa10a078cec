"""Writes that are on the disk when they return, and private from their first byte."""

import hashlib
import os
from pathlib import Path


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def make_folder(path: Path, *, private: bool = False) -> None:
    """Folders made on the way are private too."""
    if not path.is_dir():
        make_folder(path.parent, private=private)
        path.mkdir(0o700 if private else 0o777)
        _sync_folder(path.parent)


def write_new(path: Path, content: bytes, *, private: bool = False) -> None:
    make_folder(path.parent, private=private)
    mode = 0o600 if private else 0o666
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    _sync_folder(path.parent)


def move(source: Path, target: Path) -> None:
    """Atomic: afterwards `target` is either as it was or all of `source`."""
    source.replace(target)
    _sync_folder(target.parent)


def _sync_folder(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
