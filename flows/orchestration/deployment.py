"""Serve the watcher as a Prefect deployment. Importing this imports Prefect.

The server keeps the schedule, and its runs are executed in this process. Prefect's own runner would
start whatever code and parameters the server names, beside the signing key and unblinded data.
"""

from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NoReturn
from uuid import UUID

from interlook.flows.orchestration.configured import require_reachable, with_its_proxy
from interlook.flows.orchestration.cron import prefect_schedule
from interlook.flows.orchestration.runs import as_flow, run_name, sealed, unsealed
from interlook.flows.running.schedule import POLL_SECONDS, Health, next_time
from interlook.flows.running.stopping import pause
from interlook.progress import progress

# isort: split
from httpx import HTTPError
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas import FlowRun, StateType, filters
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.exceptions import Abort, ObjectNotFound
from prefect.flow_engine import run_flow
from prefect.states import Cancelled, Crashed

_FLOW, _TITLE = "interlook-watch", "pass over the inbox"
# If the server has scheduled no run by then, whatever the cause, the watcher asks for one.
_GRACE = timedelta(seconds=60)
# The last three come of parsing another answer than the server's, such as a sign-in page.
_SERVER_FAULTS = (HTTPError, ObjectNotFound, ValueError, TypeError, KeyError)


def serve(cycle: Callable[[], None], trial: str, cron: str, health: Health) -> NoReturn:
    deployment = _Deployment(cycle, trial, cron)
    with with_its_proxy():
        try:
            while True:
                deployment.poll(health)
                pause(POLL_SECONDS)
        finally:
            deployment.suspend()


class _Deployment:
    def __init__(self, cycle: Callable[[], None], trial: str, cron: str) -> None:
        self.trial, self.cron = trial, cron
        self.id: UUID | None = None
        self.is_scheduled, self.overdue = False, datetime.now(UTC)

        def watch_flow() -> None:
            sealed(cycle)

        self.flow = as_flow(watch_flow, _FLOW, trial, _TITLE)

    def poll(self, health: Health) -> None:
        """If the server or the deployment is gone, the next poll makes that again."""
        if self.id is None:
            health.attempt(self._start)
            return
        try:
            run = self._due_run(self.id)
        except _SERVER_FAULTS:
            self.id = run = None
        if run:
            health.attempt(lambda: self._execute(run))
            self._expect_a_run()
        health.beat()

    def suspend(self) -> None:
        """Else the server would go on scheduling runs that nobody takes."""
        with suppress(*_SERVER_FAULTS), get_client(sync_client=True) as client:
            if self.id:
                client.pause_deployment(self.id)

    def _start(self) -> None:
        require_reachable()
        schedule = prefect_schedule(self.cron)
        self.is_scheduled = schedule is not None
        schedules = [DeploymentScheduleCreate(schedule=schedule)] if schedule else []
        with get_client(sync_client=True) as client:
            flow_id = client.create_flow_from_name(_FLOW)
            self.id = client.create_deployment(
                flow_id, self.trial, schedules=schedules, tags=[self.trial], paused=False
            )
            own = filters.DeploymentFilter(id=filters.DeploymentFilterId(any_=[self.id]))
            running = client.read_flow_runs(deployment_filter=own, flow_run_filter=_running())
            _close_abandoned(client, running)
            client.create_flow_run_from_deployment(self.id)
        self._expect_a_run()

    def _expect_a_run(self) -> None:
        self.overdue = next_time(self.cron, datetime.now(UTC)) + _GRACE * self.is_scheduled

    def _due_run(self, deployment: UUID) -> FlowRun | None:
        """One pass serves for all the runs that fell due during the last."""
        with get_client(sync_client=True) as client:
            # One that was deleted just has no runs; this raises.
            is_paused = client.read_deployment(deployment).paused
            if is_paused:
                progress.warning(
                    "The deployment was paused, and is resumed. To pause, stop the watcher."
                )
                client.resume_deployment(deployment)
            if is_paused or datetime.now(UTC) > self.overdue:
                client.create_flow_run_from_deployment(deployment)
                self._expect_a_run()
            due = client.get_scheduled_flow_runs_for_deployments([deployment], datetime.now(UTC))
            for late in due[:-1]:
                client.set_flow_run_name(late.id, run_name(self.trial, _TITLE))
                client.set_flow_run_state(late.id, Cancelled(message="A later run served for it."))
            return client.read_flow_run(due[-1].id) if due else None

    def _execute(self, run: FlowRun) -> None:
        with suppress(Abort):  # It was cancelled meanwhile, or another watcher took it.
            unsealed(lambda: run_flow(self.flow, run.model_copy(update={"parameters": {}})))


def _close_abandoned(client: SyncPrefectClient, runs: list[FlowRun]) -> None:
    """A watcher that was killed could not say so."""
    for run in runs:
        parent = filters.FlowRunFilterParentFlowRunId(any_=[run.id])
        _close_abandoned(client, client.read_flow_runs(flow_run_filter=_running(parent)))
        client.set_flow_run_state(run.id, Crashed(message="The watcher was killed."), force=True)


def _running(parent: filters.FlowRunFilterParentFlowRunId | None = None) -> filters.FlowRunFilter:
    state = filters.FlowRunFilterState(
        type=filters.FlowRunFilterStateType(any_=[StateType.RUNNING])
    )
    return filters.FlowRunFilter(state=state, parent_flow_run_id=parent)
