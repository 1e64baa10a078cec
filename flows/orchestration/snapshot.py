"""The watcher's work on one snapshot as a Prefect flow. Importing this imports Prefect."""

from collections.abc import Callable

from httpx import HTTPError

from interlook.errors import PassingError
from interlook.flows.orchestration.runs import flow, run_as_task, sealed, unsealed
from interlook.flows.running.steps import StepRunner


def run_as_flow(cutoff: str, work: Callable[[StepRunner], None]) -> None:
    """Call this inside `orchestration.server()`."""

    @flow(name="interlook-snapshot", flow_run_name=f"snapshot of {cutoff}", persist_result=False)
    def snapshot_flow() -> None:
        sealed(lambda: work(run_as_task))

    try:
        unsealed(snapshot_flow)
    except HTTPError:
        raise PassingError("The Prefect server has stopped answering.") from None
