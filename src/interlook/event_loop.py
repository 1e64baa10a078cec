"""Call blocking code that cannot run inside an event loop, such as Jupyter's."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")


def outside_event_loop(work: Callable[[], Result]) -> Result:
    """Return what `work` returns. If this thread runs an event loop, another thread calls it."""
    if not _is_running():
        return work()
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(work).result()


def _is_running() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
