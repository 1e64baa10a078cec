"""One run at a time on a trial, whichever account it is."""

import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from interlook.progress import progress

LOCK_SECONDS = 120.0


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Raises Timeout if another run keeps it."""
    with ExitStack() as stack:
        try:
            stack.enter_context(_lock(path, 0))
        except Timeout:
            progress.info("Waiting for another run on this trial")
            stack.enter_context(_lock(path, LOCK_SECONDS))
        yield


def _lock(path: Path, seconds: float) -> AbstractContextManager[object]:
    if os.name == "posix" and path.exists() and not os.access(path, os.W_OK):
        return _lock_for_reading(path, seconds)
    return FileLock(path, seconds, mode=0o666)  # It is empty, and any reader could hold it anyway.


@contextmanager
def _lock_for_reading(path: Path, seconds: float) -> Iterator[None]:
    """The same lock, on another account's file. Unlike filelock, flock needs no writing."""
    import fcntl

    deadline = time.monotonic() + seconds
    with path.open("rb") as file:
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() >= deadline:
                    raise Timeout(str(path)) from None
                time.sleep(0.05)
        yield
