"""A look as a Prefect flow. Importing this imports Prefect."""

from functools import partial

from interlook.flows.look import Confidential, FiledLook, LookRequest, take_look
from interlook.flows.orchestration.runs import run_as_flow, run_as_task
from interlook.tasks.plan import load_plan


def take_look_as_flow(request: LookRequest, rest: Confidential | None = None) -> FiledLook:
    """Call this inside `orchestration.server()`. Prefect sees the request, and not the rest."""
    trial, title = load_plan(request.plan).plan.trial.id, f"look at {request.cutoff}"
    work = partial(take_look, request, run_as_task, rest)
    return run_as_flow("interlook-look", trial, title, work, request=request)
