"""A whole refresh through Dagster, in this process."""

import json
import os
from dataclasses import asdict
from typing import Any

import dagster as dg

from clv_pipeline.definitions import definitions_for
from clv_pipeline.defs import partitions
from clv_pipeline.defs.holdout import idle_families
from clv_pipeline.defs.resources import REFRESH_TAG
from clv_pipeline.defs.sensors import FROM_COMMAND_TAG
from clv_pipeline.request import Request
from clv_pipeline.resources.storage import Refresh
from clv_pipeline.workspace import Workspace

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def refresh(workspace: Workspace, request: Request) -> dict[str, Any]:
    """Run both jobs, and return the published summary."""
    workspace.create()
    os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"  # also where the user's own dagster.yaml says nothing of it
    definitions = definitions_for(workspace.root)
    arguments = {"ops": {"orders": {"config": asdict(request) | {"overrides": list(request.overrides)}}}}
    tags = {FROM_COMMAND_TAG: "run"}
    with dg.DagsterInstance.from_config(str(workspace.dagster_home)) as instance:
        first = definitions.resolve_job_def("refresh").execute_in_process(_QUIET | arguments, instance, tags=tags)
        workspace.remember(request)
        run = instance.get_run_by_id(first.run_id)
        assert run is not None
        tags |= partitions.range_tags(instance, run.tags[REFRESH_TAG])
        job = definitions.resolve_job_def("value_cohorts")
        needed = job.asset_layer.selected_asset_keys - idle_families(Refresh(workspace, run.tags[REFRESH_TAG]))
        job.execute_in_process(_QUIET, instance, tags=tags, asset_selection=list(needed))
    return json.loads((workspace.latest / "summary.json").read_text(encoding="utf-8"))
