"""Run a reader in a process of its own, where its C code may crash or hang on a damaged file."""

from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from functools import cache
from typing import Any, TypeVar

from interlook.errors import DataError

Result = TypeVar("Result")

_MOST_SECONDS = 300
_IDLE_SECONDS = 10


def isolated(name: str, read: Callable[[], Result]) -> Result:
    try:
        result: Result = _worker().submit(read).result(_MOST_SECONDS)
    except (BrokenExecutor, TimeoutError):
        _worker().shutdown(kill_workers=True)
        _worker.cache_clear()
        raise DataError(
            f"{name}: the reader gave up on this file, which is probably damaged. Copy or export "
            "it again."
        ) from None
    return result


@cache
def _worker() -> Any:
    from joblib.externals.loky import ProcessPoolExecutor

    # Unless this is set, loky prints a crash's stack.
    return ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env={"PYTHONFAULTHANDLER": ""})
