"""What starts runs: a schedule, new data, and the end of a refresh's first run."""

import time
from typing import Any

import dagster as dg

from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput
from clv_pipeline.platform.refresh import Refresh
from clv_pipeline.steps import runs
from clv_pipeline.steps.intake import watching
from clv_pipeline.steps.jobs import Jobs
from clv_pipeline.steps.shared import partitions
from clv_pipeline.steps.shared.deployment import Deployment


def _if_changed(deployment: Deployment) -> dict[str, Any]:
    return {"ops": {deployment.key("orders").to_python_identifier(): {"config": {"only_if_changed": True}}}}


def require_cron(settings: Settings) -> None:
    try:
        dg.ScheduleDefinition(job_name="refresh", cron_schedule=settings.refresh.schedule)
    except dg.DagsterInvalidDefinitionError as error:
        raise BadInput(
            f"refresh.schedule is {settings.refresh.schedule!r}, which is no time for cron. "
            'Write it like "0 6 * * 1", for Mondays at 6.'
        ) from error


def schedule_for(deployment: Deployment, jobs: Jobs, settings: Settings) -> dg.ScheduleDefinition:
    require_cron(settings)
    return dg.ScheduleDefinition(
        deployment.name("scheduled_refresh"),
        job=jobs.refresh,
        cron_schedule=settings.refresh.schedule,
        execution_timezone=settings.refresh.timezone,
        run_config=_if_changed(deployment),
        default_status=dg.DefaultScheduleStatus.RUNNING,
        description="Refreshes at the times in refresh.schedule, unless nothing has changed.",
    )


def new_data_sensor(deployment: Deployment, jobs: Jobs) -> dg.SensorDefinition:
    workspace = deployment.workspace

    @dg.sensor(
        name=deployment.name("new_data"),
        job=jobs.refresh,
        default_status=dg.DefaultSensorStatus.RUNNING,
        minimum_interval_seconds=5,
        description="Refreshes once the input or the settings have changed, and the input is complete.",
    )
    def new_data(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        seen = watching.Seen.model_validate_json(context.cursor or "{}")
        if runs.close_abandoned(context.instance, deployment, jobs):
            seen = watching.Seen()  # what that run was to refresh is still to do
        if workspace.is_busy() or runs.waiting(context.instance, deployment, jobs):
            reason: str | None = "A refresh is under way."
        elif not deployment.has_request():
            reason = "No input has been named yet."
        elif deployment.upstream:
            seen, reason = watching.look_upstream(deployment.request, seen, _versions(context.instance, deployment))
        else:
            seen, reason = watching.look(workspace, seen, time.time(), deployment.request)
        requests = [] if reason else [dg.RunRequest(run_config=_if_changed(deployment))]
        return dg.SensorResult(requests, reason, seen.model_dump_json())

    return new_data


def _versions(instance: dg.DagsterInstance, deployment: Deployment) -> list[int | None]:
    """For each upstream asset, the id of its latest materialisation."""
    latest = [instance.fetch_materializations(key, limit=1).records for key in deployment.upstream]
    return [records[0].storage_id if records else None for records in latest]


def new_cohorts_sensor(deployment: Deployment, jobs: Jobs) -> dg.SensorDefinition:
    workspace = deployment.workspace

    @dg.run_status_sensor(
        name=deployment.name("value_new_cohorts"),
        run_status=dg.DagsterRunStatus.SUCCESS,
        request_job=jobs.value_cohorts,
        default_status=dg.DefaultSensorStatus.RUNNING,
        minimum_interval_seconds=3,
        description="Values every cohort once a run has formed them. `clv run` does that itself.",
    )
    def value_new_cohorts(context: dg.RunStatusSensorContext) -> dg.RunRequest | dg.SkipReason:
        run, instance = context.dagster_run, context.instance
        if runs.FROM_COMMAND_TAG in run.tags or (name := run.tags.get(deployment.refresh_tag)) is None:
            return dg.SkipReason("That run left no cohorts to value.")
        events = instance.all_logs(run.run_id, dg.DagsterEventType.ASSET_MATERIALIZATION)
        made = {event.asset_materialization.asset_key for event in events if event.asset_materialization}
        if deployment.key("cohorts") not in made or deployment.key("report") in made:
            return dg.SkipReason("That run left no cohorts to value.")
        if name != workspace.state().get("refresh"):
            return dg.SkipReason("A later refresh has overtaken that one.")
        return dg.RunRequest(run.run_id, tags=partitions.range_tags(instance, deployment, Refresh(workspace, name)))

    return value_new_cohorts
