"""End at once on SIGTERM or Ctrl-C. A look is filed whole or not at all, so none need finish."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from interlook.progress import progress

_asked = threading.Event()


class _Stop(BaseException):
    pass


@contextmanager
def until_stopped() -> Iterator[None]:
    _asked.clear()
    before = {each: signal.signal(each, _ask) for each in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield
    except BaseException:
        # Libraries turn an interruption into errors of their own, as in the middle of an import.
        if not _asked.is_set():
            raise
        progress.info("Stopped. Whatever was not filed is taken up at the next start.")
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


def pause(seconds: float) -> None:
    """Sleep; or stop, if the signal's own exception was swallowed on its way."""
    if _asked.is_set():
        raise _Stop
    time.sleep(seconds)


def _ask(*_: object) -> None:
    _asked.set()
    raise _Stop
