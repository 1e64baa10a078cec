"""Writes that are on the disk when they return, and private from their first byte."""

import errno
import hashlib
import os
import secrets
import stat
import sys
from contextlib import suppress
from itertools import islice
from pathlib import Path

_GROUP_FOLDER = stat.S_ISGID | stat.S_IWGRP
# How a share says that it cannot sync a folder. The files in it are synced all the same.
_UNSUPPORTED = {
    errno.EINVAL,
    errno.ENOTSUP,
    errno.EOPNOTSUPP,
    errno.ENOSYS,
    errno.EBADF,
    errno.EACCES,
    errno.EPERM,
}


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def make_folder(path: Path, *, private: bool = False) -> None:
    """Folders made on the way are private too."""
    if not path.is_dir():
        make_folder(path.parent, private=private)
        path.mkdir(0o700 if private else 0o777, exist_ok=True)
        if not private:
            _share(path, stat.S_IRWXG)
        _sync_folder(path.parent)


def write_new(path: Path, content: bytes, *, private: bool = False) -> None:
    make_folder(path.parent, private=private)
    mode = 0o600 if private else 0o666
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    if not private:
        _share(path, stat.S_IRGRP)
    _sync_folder(path.parent)


def move(source: Path, target: Path) -> None:
    """Atomic: afterwards `target` is either as it was or all of `source`."""
    source.replace(target)
    _sync_folder(target.parent)


def is_open_to_others(path: Path) -> bool:
    return os.name == "posix" and bool(path.stat().st_mode & 0o077)


def ignores_modes(folder: Path) -> bool:
    """Whether a private folder made here would be open to others, as on some shares."""
    probe = _probe_in(folder)
    try:
        probe.mkdir(0o700)
        return is_open_to_others(probe)
    except OSError:  # Nothing can be filed here either, and that has its own error.
        return False
    finally:
        with suppress(OSError):
            probe.rmdir()


def python_ignores_modes() -> bool:
    """On Windows, older versions make a private folder like any other."""
    version = tuple(sys.version_info[:3])
    return sys.platform.startswith("win") and (
        version < (3, 11, 10) or (3, 12) <= version < (3, 12, 4)
    )


def can_list(folder: Path) -> bool:
    """By trying, since os.access knows nothing of Windows' permissions."""
    try:
        with os.scandir(folder) as entries:
            for entry in islice(entries, 1):
                Path(entry.path).lstat()
    except PermissionError:
        return False
    return True


def can_write_in(folder: Path) -> bool:
    probe = _probe_in(folder)
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError:
        return False
    return True


def state_of(folder: Path) -> str:
    """Changes whenever anything in the folder does, and takes no reading of files."""
    found = []
    for root, folders, files in os.walk(folder):
        for path in (Path(root, name) for name in (*folders, *files)):
            with suppress(OSError):
                s = path.stat()
                found.append((str(path), s.st_size, s.st_mtime_ns, s.st_ctime_ns, s.st_ino))
    return sha256(ascii(sorted(found)).encode())


def _probe_in(folder: Path) -> Path:
    return folder / f".probe-{secrets.token_hex(8)}"


def _share(path: Path, rights: int) -> None:
    """In a group's folder, other members must be able to read and add, whatever the umask."""
    if path.parent.stat().st_mode & _GROUP_FOLDER == _GROUP_FOLDER:
        with suppress(OSError):
            path.chmod(path.stat().st_mode | rights)


def _sync_folder(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
        finally:
            os.close(descriptor)
