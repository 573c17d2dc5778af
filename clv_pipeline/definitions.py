"""Everything that Dagster loads. `CLV_WORKSPACE` names the workspace."""

import os
from collections.abc import Sequence
from pathlib import Path

import dagster as dg

from clv_pipeline.defs import holdout, ingestion, jobs, publication, triggers, valuation
from clv_pipeline.defs.resources import Store, StoreResource
from clv_pipeline.workspace import WORKSPACE_VARIABLE, Workspace


def definitions_for(
    workspace: Workspace, store: Store | None = None, schedules: Sequence[dg.ScheduleDefinition] = ()
) -> dg.Definitions:
    """`store` is that of a caller who holds the workspace's lock."""
    return dg.Definitions(
        assets=dg.load_assets_from_modules([ingestion, holdout, valuation, publication]),
        jobs=[jobs.refresh, jobs.value_cohorts],
        schedules=schedules,
        sensors=triggers.sensors_for(workspace),
        resources={"store": store or StoreResource(root=str(workspace.root))},
        executor=dg.in_process_executor,  # a process for each step would spend seconds on imports
    )


@dg.definitions
def defs() -> dg.Definitions:
    workspace = Workspace(Path(os.environ.get(WORKSPACE_VARIABLE, ".")).resolve())
    settings = workspace.last_request().settings() if workspace.has_request() else None
    schedules = [triggers.schedule_for(settings)] if settings and settings.refresh.schedule else []
    return definitions_for(workspace, schedules=schedules)
