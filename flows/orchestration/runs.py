"""Run steps under Prefect without letting it see data or results.

Prefect stores parameters and exception messages in plain text. Tasks therefore take no
parameters, and an error crosses Prefect sealed, with a message that reveals nothing.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from interlook.errors import InterlookError, PassingError
from interlook.event_loop import outside_event_loop
from interlook.flows.orchestration.settings import load_prefect
from interlook.flows.running.steps import Result, run_directly
from interlook.progress import progress

load_prefect()

from prefect import Flow, flow, settings, tags, task  # noqa: E402
from prefect.cache_policies import NO_CACHE  # noqa: E402
from prefect.context import TagsContext  # noqa: E402

# These are given outright, or the user's defaults would apply: a retry enters a refusal in the
# ledger twice, and a stored result or a logged line may hold data.
_RUN_OPTIONS: dict[str, Any] = {
    "retries": 0,
    "persist_result": False,
    "result_serializer": "pickle",
    "log_prints": False,
}
# The user's own values are for their own server. A temporary one that has died stays dead, and
# with Prefect's five retries the result of a look would wait for minutes.
_TEMPORARY_SETTINGS: dict[Any, object] = {
    settings.PREFECT_API_SSL_CERT_FILE: "",
    settings.PREFECT_API_REQUEST_TIMEOUT: 60,
    settings.PREFECT_CLIENT_MAX_RETRIES: 2,
}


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


def run_name(trial: str, title: str) -> str:
    return f"{trial}: {title}"


def as_flow(
    body: Callable[..., None], name: str, trial: str, title: str, task_runner: Any = None
) -> Flow[..., None]:
    """A flow whose runs are named by the trial's id and the title."""
    # Not the user's default storage, which may lie elsewhere or be unknown to this server.
    storage = settings.get_current_settings().results.local_storage_path
    made: Flow[..., None] = flow(
        name=name,
        flow_run_name=lambda: run_name(trial, title),
        task_runner=task_runner,
        result_storage=storage,
        **_RUN_OPTIONS,
    )(body)
    return made


def as_task(body: Callable[..., Any], name: str) -> Any:
    return task(name=name, cache_policy=NO_CACHE, **_RUN_OPTIONS)(body)


def run_as_flow(
    name: str,
    trial: str,
    title: str,
    work: Callable[[], Result],
    *,
    request: object = None,
    task_runner: Any = None,
) -> Result:
    """Do the work as a run that is tagged with the trial's id. Call this inside `server()`.

    Prefect stores the `request`. What came of the work stands, even if Prefect cannot record it.
    """
    results: list[Result] = []
    errors: list[Exception] = []
    users_tags = TagsContext.get().current_tags

    def body(request: Any) -> None:
        # A task with a tag would ask the server for a concurrency slot before each step.
        with TagsContext(current_tags=users_tags):
            try:
                results.append(sealed(work))
            except SealedError as envelope:
                errors.append(envelope.error)
                raise

    try:
        with tags(trial):
            as_flow(body, name, trial, title, task_runner)(request)
    except SealedError:
        pass
    except Exception as fault:
        if not (results or errors):
            raise PassingError(
                f"Prefect could not start the run ({type(fault).__name__}). Check that its server "
                "still answers, or run with --direct."
            ) from None
        progress.warning("Prefect could not record the end of the run (%s).", type(fault).__name__)
    if errors:
        raise errors[0]
    return results[0]


def run_as_task(name: str, step: Callable[[], Result], /) -> Result:
    results: list[Result] = []

    def run() -> None:
        results.append(sealed(lambda: run_directly(name, step)))

    unsealed(as_task(run, name))
    return results[0]


@contextmanager
def reporting_to(url: str) -> Iterator[None]:
    """Report to the temporary server at this address."""
    own: dict[Any, object] = {settings.PREFECT_API_URL: url, **_TEMPORARY_SETTINGS}
    with settings.temporary_settings(own):
        try:
            yield
        finally:
            outside_event_loop(_flush)  # Within a loop, Prefect would not wait.


def configured_url() -> str | None:
    return settings.get_current_settings().api.url


def _flush() -> None:
    """Deliver what Prefect's background threads hold, while the server still listens."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)
