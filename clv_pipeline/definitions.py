"""Everything that Dagster loads. `CLV_WORKSPACE` names the workspace."""

import os
from collections.abc import Sequence
from pathlib import Path

import dagster as dg

from clv_pipeline.platform.workspace import WORKSPACE_VARIABLE, Workspace
from clv_pipeline.steps import jobs, triggers
from clv_pipeline.steps.changes import assets as changes
from clv_pipeline.steps.cohorts import assets as cohorts
from clv_pipeline.steps.holdout import assets as holdout
from clv_pipeline.steps.intake import assets as intake
from clv_pipeline.steps.publication import assets as publication
from clv_pipeline.steps.shared.store import Store, StoreResource
from clv_pipeline.steps.valuation import assets as valuation
from clv_pipeline.steps.whole_base import assets as whole_base
from clv_pipeline.steps.whole_business import assets as whole_business


def definitions_for(
    workspace: Workspace, store: Store | None = None, schedules: Sequence[dg.ScheduleDefinition] = ()
) -> dg.Definitions:
    """`store` is that of a caller who holds the workspace's lock."""
    return dg.Definitions(
        assets=[
            intake.orders,
            *(cohorts.cohorts, cohorts.seasons),
            *(whole_base.backtest, whole_base.whole_base_fit),
            *holdout.assets(),
            *(valuation.final_fit, valuation.bootstrap, valuation.customer_values, valuation.new_customers),
            whole_business.business,
            changes.changes,
            publication.report,
        ],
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
