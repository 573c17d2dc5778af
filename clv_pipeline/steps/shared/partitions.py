"""Cohorts as dynamic partitions."""

from collections.abc import Sequence

import dagster as dg

from clv_models.workflow import Cohort, Plan
from clv_pipeline.platform.refresh import Refresh
from clv_pipeline.steps.shared.deployment import Deployment

_COHORT = "cohort"


def cohorts_of(deployment: Deployment) -> dg.DynamicPartitionsDefinition:
    return dg.DynamicPartitionsDefinition(name=deployment.name(_COHORT))


def register(instance: dg.DagsterInstance, deployment: Deployment, keys: list[str]) -> None:
    """Make these the business's partitions, in this order, which is the order of a range."""
    name, workspace = deployment.name(_COHORT), deployment.workspace
    ours = known = list(instance.get_dynamic_partitions(name))
    # Without a prefix, another instance may have partitions of its own under this name.
    if is_shared := not (deployment.prefix or deployment.is_own_instance(instance)):
        ours = [key for key in known if key in workspace.state().get("partitions", [])]
    new = [key for key in keys if key in ours or key not in known]
    if ours != new:
        for key in ours:
            instance.delete_dynamic_partition(name, key)
        if is_shared:
            workspace.update(partitions=new)
        instance.add_dynamic_partitions(name, new)


def range_tags(instance: dg.DagsterInstance, deployment: Deployment, refresh: Refresh) -> dict[str, str]:
    """The tags of a run that covers every cohort of a refresh."""
    cohorts = cohorts_among(instance.get_dynamic_partitions(deployment.name(_COHORT)), refresh.plan)
    return {
        "dagster/asset_partition_range_start": cohorts[0].key,
        "dagster/asset_partition_range_end": cohorts[-1].key,
        deployment.refresh_tag: refresh.name,
    }


def cohorts_among(keys: Sequence[str], plan: Plan) -> list[Cohort]:
    """Keys that are no cohort's are passed over. If all are, the plan refuses the first by name."""
    planned = {each.key: each for each in plan.cohorts}
    return [planned[key] for key in keys if key in planned] or [plan.cohort(keys[0])]
