"""A run needs its partitions before it starts, so a refresh is two runs."""

from typing import Any, NamedTuple

import dagster as dg

from clv_pipeline.errors import explained
from clv_pipeline.steps.shared.deployment import Deployment
from clv_pipeline.steps.shared.store import STORE, store_of


class Jobs(NamedTuple):
    # Dagster doesn't export the type that `define_asset_job` gives.
    refresh: Any
    value_cohorts: Any


def jobs_for(deployment: Deployment) -> Jobs:
    @dg.failure_hook(name=deployment.name("mark_refresh_failed"), required_resource_keys={deployment.name(STORE)})
    def mark_refresh_failed(context: dg.HookContext) -> None:
        store_of(context, deployment).give_up()
        message = explained(context.op_exception) or f"Dagster's run {context.run_id} has the cause."
        deployment.workspace.update(failure={"run": context.run_id, "message": message})

    ours = dg.AssetSelection.tag(*deployment.asset_tags.popitem())

    def job(name: str, groups: list[str], description: str) -> Any:
        return dg.define_asset_job(
            deployment.name(name),
            dg.AssetSelection.groups(*map(deployment.name, groups)) & ours,
            description=description,
            tags=deployment.job_tags,
            executor_def=dg.in_process_executor,  # a process for each step would spend seconds on imports
            hooks={mark_refresh_failed},
        )

    return Jobs(
        job(
            "refresh",
            ["data", "whole_base"],
            "Refreshes everything: the orders, the cohorts and the whole base. "
            f"`{deployment.name('value_cohorts')}` follows.",
        ),
        job(
            "value_cohorts",
            ["holdout", "valuation", "publication"],
            "Fits, tests and values cohorts, and publishes the report. One partition reruns one cohort.",
        ),
    )
