"""A business's runs that have yet to start, and those that never will."""

import time

import dagster as dg

from clv_pipeline.steps.jobs import Jobs
from clv_pipeline.steps.shared.deployment import Deployment

FROM_COMMAND_TAG = "clv/command"


def waiting(instance: dg.DagsterInstance, deployment: Deployment, jobs: Jobs) -> list[dg.RunRecord]:
    # In the workspace's own instance the name is enough, and runs of release 1 have no tag.
    tags = None if deployment.is_own_instance(instance) else deployment.job_tags
    statuses = [dg.DagsterRunStatus.QUEUED, dg.DagsterRunStatus.STARTING]
    return [
        record
        for job in jobs
        for record in instance.get_run_records(dg.RunsFilter(job_name=job.name, statuses=statuses, tags=tags))
    ]


def close_abandoned(instance: dg.DagsterInstance, deployment: Deployment, jobs: Jobs) -> bool:
    """Fail the runs whose process was ended as it started, as Dagster's run monitoring would. Were there any?"""
    patience = instance.run_monitoring_start_timeout_seconds
    since = time.time() - patience if patience > 0 else 0.0
    if deployment.is_own_instance(instance):  # its runs end with `clv ui`
        since = max(since, deployment.workspace.service_started())
    starting = [each.dagster_run for each in waiting(instance, deployment, jobs)]
    abandoned = [
        run
        for run in starting
        if run.status == dg.DagsterRunStatus.STARTING and (instance.get_run_stats(run.run_id).launch_time or 0) < since
    ]
    for run in abandoned:
        instance.report_run_failed(run, "It never started. Its process was most likely ended.")
    return bool(abandoned)


def close_killed_commands(instance: dg.DagsterInstance) -> None:
    """Call it with the workspace's lock, which a run of `clv run` would hold if it went on."""
    unfinished = [dg.DagsterRunStatus.NOT_STARTED, dg.DagsterRunStatus.STARTED]
    for run in instance.get_runs(dg.RunsFilter(statuses=unfinished, tags={FROM_COMMAND_TAG: "run"})):
        instance.report_run_failed(run, "Its process was ended.")
