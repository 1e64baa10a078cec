"""The watcher's work on one snapshot as a Prefect flow. Importing this imports Prefect."""

from collections.abc import Callable
from functools import partial

from interlook.flows.orchestration import runs
from interlook.flows.running.steps import StepRunner


def run_as_flow(trial: str, cutoff: str, work: Callable[[StepRunner], None]) -> None:
    """Call this inside `orchestration.server()`."""
    title = f"snapshot of {cutoff}"
    runs.run_as_flow("interlook-snapshot", trial, title, partial(work, runs.run_as_task))
