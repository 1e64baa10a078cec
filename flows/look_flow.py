"""A look as a Prefect flow. Importing this imports Prefect."""

from contextvars import ContextVar

from interlook.flows.look import FiledLook, LookRequest, take_look
from interlook.flows.orchestration import flow, run_as_task, sealed, unsealed
from interlook.tasks.sequel import Sequel

# Not a parameter of the flow, which Prefect would store.
_sequel: ContextVar[Sequel | None] = ContextVar("sequel", default=None)


@flow(name="interlook-look", flow_run_name="look at {request.cutoff}", persist_result=False)
def look_flow(request: LookRequest) -> FiledLook:
    return sealed(lambda: take_look(request, run_as_task, _sequel.get() or Sequel()))


def take_look_as_flow(request: LookRequest, sequel: Sequel | None = None) -> FiledLook:
    """Call this inside `orchestration.server()`."""
    token = _sequel.set(sequel)
    try:
        return unsealed(lambda: look_flow(request))
    finally:
        _sequel.reset(token)
