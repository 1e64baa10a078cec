"""Run steps under Prefect without letting it see data or results.

Prefect stores parameters and exception messages in plain text. Tasks therefore take no
parameters, and an error crosses Prefect sealed, with a message that reveals nothing.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from httpx import HTTPError, HTTPStatusError

from interlook.errors import InterlookError, PlanError
from interlook.event_loop import outside_event_loop
from interlook.flows.orchestration.settings import configure_prefect
from interlook.flows.running.steps import Result, run_directly

configure_prefect()

from prefect import flow, get_client, task  # noqa: E402
from prefect.cache_policies import NO_CACHE  # noqa: E402
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings  # noqa: E402

__all__ = [
    "configured_url",
    "flow",
    "reporting_to",
    "require_reachable",
    "run_as_task",
    "sealed",
    "unsealed",
]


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
def reporting_to(url: str) -> Iterator[None]:
    with temporary_settings({PREFECT_API_URL: url}):
        try:
            yield
        finally:
            outside_event_loop(_flush)  # Within a loop, Prefect would not wait.


def configured_url() -> str | None:
    return get_current_settings().api.url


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
