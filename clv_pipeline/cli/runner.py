"""A whole refresh through Dagster, in this process."""

import os
from dataclasses import asdict
from functools import cache

import dagster as dg
from dagster._core.errors import DagsterAssetCheckFailedError

from clv_pipeline.definitions import definitions_for
from clv_pipeline.errors import BadInput
from clv_pipeline.platform.compute import Compute
from clv_pipeline.platform.records import Lineage
from clv_pipeline.platform.request import Request
from clv_pipeline.platform.workspace import Workspace
from clv_pipeline.steps.holdout.assets import pass_over_idle_families
from clv_pipeline.steps.intake.preparation import Prepared
from clv_pipeline.steps.runs import FROM_COMMAND_TAG, close_killed_commands
from clv_pipeline.steps.shared import partitions
from clv_pipeline.steps.shared.deployment import Deployment
from clv_pipeline.steps.shared.event_log import kept_open
from clv_pipeline.steps.shared.store import Store

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def refresh(
    workspace: Workspace,
    request: Request,
    prepared: list[Prepared],
    compute: Compute,
    allow_shrink: bool = False,
    started: float | None = None,
) -> str | None:
    """Run both jobs, under the workspace's lock. Returns what went wrong with MLflow, if anything did.

    The one item of `prepared` is taken out, so that the input's memory is freed once it is stored.
    """
    os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"  # also where the user's own dagster.yaml says nothing of it
    store = Store(Deployment(workspace), compute, started=started)
    store.prepared, store.is_whole_refresh = prepared.pop(), True
    config = asdict(request) | {"overrides": list(request.overrides), "allow_shrink": allow_shrink}
    with dg.DagsterInstance.from_config(str(workspace.dagster_home)) as instance, kept_open(instance):
        close_killed_commands(instance)
        try:
            _run_jobs(instance, store, request, {"ops": {"orders": {"config": config}}})
        except (KeyboardInterrupt, dg.DagsterExecutionInterruptedError):
            store.give_up("KILLED")
            raise KeyboardInterrupt from None
    return store.tracking.problem


def _run_jobs(instance: dg.DagsterInstance, store: Store, request: Request, arguments: dict[str, object]) -> None:
    definitions, tags = definitions_for(store.workspace, store), {FROM_COMMAND_TAG: "run"}
    try:
        definitions.resolve_job_def("refresh").execute_in_process(_QUIET | arguments, instance, tags=tags)
    except DagsterAssetCheckFailedError:
        if (lineage := store.refresh.load(Lineage)).shrunk:
            raise BadInput(lineage.refusal) from None
        raise
    store.workspace.remember(request)
    tags |= partitions.range_tags(instance, store.deployment, store.refresh)
    # Dagster asks its store for the partitions hundreds of times, and under the workspace's lock they can't change.
    for name in ("get_dynamic_partitions", "has_dynamic_partition"):
        setattr(instance, name, cache(getattr(instance, name)))
    job = definitions.resolve_job_def("value_cohorts")
    needed = job.asset_layer.selected_asset_keys - pass_over_idle_families(instance, store)
    job.execute_in_process(_QUIET, instance, tags=tags, asset_selection=list(needed))
