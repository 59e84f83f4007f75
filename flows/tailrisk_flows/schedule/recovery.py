"""Picking a deployment up where its last server left it, however that one ended."""

from datetime import UTC, datetime
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import GlobalConcurrencyLimitUpdate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.sorting import FlowRunSort
from prefect.states import Crashed

from tailrisk_flows.schedule.timetable import Timetable

UNDER_WAY = (StateType.PENDING, StateType.RUNNING, StateType.CANCELLING)


def recover(deployment_id: UUID, timetable: Timetable) -> bool:
    """Close the runs that were cut off, and ask for one run now if any was missed. True if one was."""
    with get_client(sync_client=True) as client:
        for run in _runs(client, deployment_id, *UNDER_WAY):
            client.set_flow_run_state(run.id, Crashed(message="The schedule stopped during this run."), force=True)
        # A killed run still holds the deployment's one slot, and every later run would be turned away.
        if limit := client.read_deployment(deployment_id).global_concurrency_limit:
            client.update_global_concurrency_limit(limit.name, GlobalConcurrencyLimitUpdate(active_slots=0))

        done = _runs(client, deployment_id, StateType.COMPLETED, limit=1)
        last_start = done[0].start_time if done else None
        missed = last_start is None or timetable.next_after(last_start) <= datetime.now(UTC)
        if missed:
            # A refresh reads the files as they are now, so one run makes up for any number of missed ones.
            client.create_flow_run_from_deployment(deployment_id, tags=["catch-up"])
        return missed


def _runs(
    client: SyncPrefectClient, deployment_id: UUID, *states: StateType, limit: int | None = None
) -> list[FlowRun]:
    wanted = FlowRunFilter.model_validate(
        {"deployment_id": {"any_": [deployment_id]}, "state": {"type": {"any_": states}}}
    )
    return client.read_flow_runs(flow_run_filter=wanted, sort=FlowRunSort.START_TIME_DESC, limit=limit)
