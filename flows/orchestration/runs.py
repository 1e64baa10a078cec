"""Run steps under Prefect without letting it see data or results.

Prefect stores parameters and exception messages in plain text. Tasks therefore take no
parameters, and an error crosses Prefect sealed, with a message that reveals nothing.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from httpx import HTTPError, HTTPStatusError

from interlook.errors import InterlookError, PlanError
from interlook.flows.orchestration.settings import configure_prefect
from interlook.flows.running.steps import Result, run_directly
from interlook.progress import progress

configure_prefect()

from prefect import flow, get_client, task  # noqa: E402
from prefect.cache_policies import NO_CACHE  # noqa: E402
from prefect.settings import get_current_settings  # noqa: E402

__all__ = ["flow", "has_server", "require_reachable", "run_as_task", "sealed", "server", "unsealed"]


class SealedError(Exception):
    def __init__(self, error: Exception) -> None:
        known = isinstance(error, InterlookError)
        super().__init__(getattr(error, "summary", "") if known else type(error).__name__)
        self.error = error

    def __reduce__(self) -> tuple[type[Exception], tuple[str]]:
        """Prefect pickles a failed run's exception into its storage; the contents stay out."""
        return RuntimeError, (str(self),)


def sealed(work: Callable[[], Result]) -> Result:
    try:
        return work()
    except Exception as error:
        envelope = SealedError(error)
    # Raised outside the handler, so that no traceback chains to the original.
    raise envelope from None


def unsealed(work: Callable[[], Result]) -> Result:
    try:
        return work()
    except SealedError as envelope:
        error = envelope.error
    raise error


def run_as_task(name: str, step: Callable[[], Result], /) -> Result:
    results: list[Result] = []

    @task(name=name, cache_policy=NO_CACHE, persist_result=False)
    def run() -> None:
        results.append(sealed(lambda: run_directly(name, step)))

    unsealed(run)
    return results[0]


@contextmanager
def server() -> Iterator[None]:
    """Use the configured Prefect server, or a temporary one on this machine."""
    if has_server():
        require_reachable()
        yield
        return
    from prefect.server.api.server import SubprocessASGIServer
    from prefect.settings import PREFECT_API_URL, temporary_settings

    progress.info("Start a temporary Prefect server (--direct runs a look without one)")
    temporary = SubprocessASGIServer()
    try:
        try:
            with _output_discarded():
                temporary.start()
        except RuntimeError:
            raise PlanError(
                "The temporary Prefect server did not start. Run the look with --direct, or "
                f"delete {get_current_settings().home}, which holds no part of any archive."
            ) from None
        with temporary_settings({PREFECT_API_URL: temporary.api_url}):
            yield
    finally:
        _flush()
        temporary.stop()


def has_server() -> bool:
    return bool(get_current_settings().api.url)


def require_reachable() -> None:
    place = "The Prefect server named by PREFECT_API_URL or your Prefect profile"
    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)  # Its health check answers without the password.
    except (HTTPError, RuntimeError) as error:
        if isinstance(error, HTTPStatusError) and error.response.status_code in (401, 403):
            raise PlanError(
                f"{place} refuses the password. Set PREFECT_API_AUTH_STRING to its user:password."
            ) from None
        raise PlanError(f"{place} does not answer. Start it, or run with --direct.") from None


def _flush() -> None:
    """Deliver what Prefect's background threads hold, while the server still listens."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)


@contextmanager
def _output_discarded() -> Iterator[None]:
    """A process started here inherits no terminal; the server prints tracebacks as it stops."""
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        try:
            for descriptor in saved:
                os.dup2(nowhere.fileno(), descriptor)
            yield
        finally:
            for descriptor, copy in saved.items():
                os.dup2(copy, descriptor)
                os.close(copy)
