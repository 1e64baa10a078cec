"""Worker processes that end with the process that started them, even if that is killed.

Left to themselves they would go on computing, with participants' data in their memory.
"""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_SECONDS = 0.5


def in_workers(
    work: Callable[[Item], Result], items: Iterable[Item], workers: int, *, ordered: bool = True
) -> Iterator[Result]:
    """Map `work` over the items in that many processes: -1 is one for each core, 1 is this one."""
    from joblib import Parallel, delayed

    parallel = Parallel(
        workers,
        return_as="generator" if ordered else "generator_unordered",
        batch_size=1,
        initializer=end_with_parent,
        initargs=(os.getpid(),),
    )
    yield from parallel(map(delayed(work), items))


def end_with_parent(parent: int) -> None:
    """A worker's initializer. It is given the parent's id, as the parent may be gone already."""
    if os.getpid() != parent:  # A user's joblib configuration may make the workers threads.
        threading.Thread(target=_wait_and_exit, args=(parent,), daemon=True).start()


def _wait_and_exit(parent: int) -> None:
    process = multiprocessing.parent_process()
    if process is None:
        return
    if process.sentinel is not None:  # On Windows, where an orphan keeps its parent's id.
        process.join()
    else:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
    os._exit(1)
