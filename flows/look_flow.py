"""A look as a Prefect flow. Importing this imports Prefect."""

from interlook.flows.look import FiledLook, LookRequest, take_look
from interlook.flows.orchestration import flow, run_as_task, sealed, unsealed


@flow(name="interlook-look", flow_run_name="look at {request.cutoff}", persist_result=False)
def look_flow(request: LookRequest) -> FiledLook:
    return sealed(lambda: take_look(request, run_as_task))


def take_look_as_flow(request: LookRequest) -> FiledLook:
    """Call this inside `orchestration.server()`."""
    return unsealed(lambda: look_flow(request))
