"""What starts the second run of a refresh that was launched in the UI."""

import dagster as dg

from clv_pipeline.defs import jobs, partitions
from clv_pipeline.defs.resources import REFRESH_TAG

FROM_COMMAND_TAG = "clv/command"


@dg.run_status_sensor(
    run_status=dg.DagsterRunStatus.SUCCESS,
    request_job=jobs.value_cohorts,
    default_status=dg.DefaultSensorStatus.RUNNING,
    minimum_interval_seconds=3,
    description="Values every cohort once a run has formed them. `clv run` does that itself.",
)
def value_new_cohorts(context: dg.RunStatusSensorContext) -> dg.RunRequest | dg.SkipReason:
    run = context.dagster_run
    events = context.instance.all_logs(run.run_id, dg.DagsterEventType.ASSET_MATERIALIZATION)
    made = {event.asset_materialization.asset_key for event in events if event.asset_materialization}
    if FROM_COMMAND_TAG in run.tags or dg.AssetKey("cohorts") not in made or dg.AssetKey("report") in made:
        return dg.SkipReason("That run left no cohorts to value.")
    return dg.RunRequest(run_key=run.run_id, tags=partitions.range_tags(context.instance, run.tags[REFRESH_TAG]))
