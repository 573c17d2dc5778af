"""Everything that Dagster loads. `CLV_WORKSPACE` names the workspace."""

import os
from pathlib import Path

import dagster as dg

from clv_pipeline.defs import holdout, ingestion, jobs, sensors, valuation
from clv_pipeline.defs.resources import StoreResource
from clv_pipeline.workspace import WORKSPACE_VARIABLE


def definitions_for(root: Path) -> dg.Definitions:
    return dg.Definitions(
        assets=dg.load_assets_from_modules([ingestion, holdout, valuation]),
        jobs=[jobs.refresh, jobs.value_cohorts],
        sensors=[sensors.value_new_cohorts],
        resources={"store": StoreResource(root=str(root))},
        executor=dg.in_process_executor,  # a process for each step would spend seconds on imports
    )


defs = definitions_for(Path(os.environ.get(WORKSPACE_VARIABLE, ".")).resolve())
