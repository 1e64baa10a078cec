"""A simulation as a Prefect flow whose tasks run on Dask. Importing this imports both."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.metadata import version
from typing import Any

from interlook.errors import InterlookError, PlanError
from interlook.flows.orchestration.runs import as_task, run_as_flow
from interlook.flows.orchestration.server import server
from interlook.flows.orchestration.settings import configure_prefect
from interlook.flows.running.steps import Result
from interlook.progress import progress
from interlook.simulation.replicates import Replicates
from interlook.simulation.scenario import Scenario
from interlook.tasks.replicate import BlockRunner, run_block

try:
    import distributed
    from prefect_dask.task_runners import DaskTaskRunner
except ImportError:
    raise PlanError(
        '--dask needs an extra. In the repository, run: pip install ".[dask]"'
    ) from None

_SECONDS_TO_CONNECT = 20


def on_dask(address: str, trial: str, work: Callable[[BlockRunner], Result]) -> Result:
    """Dask runs a lost worker's blocks again elsewhere, and their seeds make that harmless."""
    runner = DaskTaskRunner(address=address)
    with _prepared_cluster(address), server():
        return run_as_flow(
            "interlook-simulate", trial, "simulation", partial(work, _submit), task_runner=runner
        )


def _block(work: Callable[[], tuple[range, Replicates]]) -> tuple[range, Replicates] | str:
    """A fault of the plan comes back as its message, which Prefect would else store."""
    try:
        return work()
    except PlanError as error:
        return str(error)


def _submit(
    scenario: Scenario, seed: int, blocks: Sequence[range]
) -> Iterable[tuple[range, Replicates]]:
    task = as_task(_block, "Replicates")
    futures: list[Any] = [task.submit(partial(run_block, scenario, seed, b)) for b in blocks]
    try:
        for future in futures:
            if isinstance(answer := future.result(), str):
                raise PlanError(answer)
            yield answer
    except (OSError, RuntimeError, distributed.KilledWorker, distributed.CancelledError) as error:
        raise InterlookError(
            f"Dask lost the work ({type(error).__name__}). Check that the scheduler runs and that "
            "its workers reach PREFECT_API_URL, then run the same command to resume."
        ) from None
    finally:
        for future in futures:
            future.wrapped_future.cancel()


class _Configured(distributed.WorkerPlugin):
    """Runs on every worker, present or future, before a task makes it import Prefect."""

    name = "interlook"

    def setup(self, worker: Any) -> None:
        configure_prefect()


def _prepared_cluster(address: str) -> Any:
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError):
        raise PlanError(
            f"--dask {address}: no Dask scheduler answers. Give its address, as tcp://HOST:8786."
        ) from None
    try:
        client.run_on_scheduler(configure_prefect)
        theirs = set(client.run(version, "interlook").values())
    except Exception:  # Whatever a missing package raises on the other side.
        theirs = {"none"}
    if theirs - {version("interlook")}:
        client.close()
        raise PlanError(
            f"--dask {address}: the scheduler and each worker need Interlook "
            f"{version('interlook')} with its dask extra. Install it there."
        )
    if not theirs:
        progress.warning("The Dask cluster has no worker yet; waiting for one.")
    client.register_plugin(_Configured())
    return client
