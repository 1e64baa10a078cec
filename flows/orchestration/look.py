"""A look as a Prefect flow. Importing this imports Prefect."""

from contextvars import ContextVar

from interlook.flows.look import Confidential, FiledLook, LookRequest, take_look
from interlook.flows.orchestration.runs import flow, run_as_task, sealed, unsealed

# Not a parameter of the flow, which Prefect would store.
_rest: ContextVar[Confidential | None] = ContextVar("rest", default=None)


@flow(name="interlook-look", flow_run_name="look at {request.cutoff}", persist_result=False)
def look_flow(request: LookRequest) -> FiledLook:
    return sealed(lambda: take_look(request, run_as_task, _rest.get()))


def take_look_as_flow(request: LookRequest, rest: Confidential | None = None) -> FiledLook:
    """Call this inside `orchestration.server()`."""
    token = _rest.set(rest)
    try:
        return unsealed(lambda: look_flow(request))
    finally:
        _rest.reset(token)
