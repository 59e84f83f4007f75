"""The sweep as a Prefect flow: a task for each stage. The blocks within a stage are plain Dask futures, which cost
a fiftieth of a task."""

from prefect import flow, get_run_logger, task
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from tailrisk_flows.briefing import as_markdown
from tailrisk_flows.run import Outcome, Run, Stage

ARTIFACT_KEY = "tailrisk-morning"


def _run_name() -> str:
    # Prefect takes the name for a template.
    return str(flow_run.parameters["run"].folder.path.name).replace("{", "(").replace("}", ")")


@flow(name="tailrisk-sweep", flow_run_name=_run_name, validate_parameters=False, persist_result=False)
def sweep(run: Run) -> Outcome:
    """Compute what is new in a study, backtest it, and publish it."""
    return perform_as_tasks(run)


def perform_as_tasks(run: Run) -> Outcome:
    """The body of a flow."""
    outcome = run.perform(_as_task)
    if outcome.morning:
        description = f"Morning report as of {outcome.morning.as_of}"
        create_markdown_artifact(as_markdown(outcome.morning), key=ARTIFACT_KEY, description=description)
    return outcome


def _as_task(stage: Stage) -> None:
    # The store is the cache, and the only place for results.
    @task(name=stage.__name__, task_run_name=stage.__name__, cache_policy=NO_CACHE, persist_result=False)
    def logged() -> None:
        get_run_logger().info("%s", stage())

    logged()
