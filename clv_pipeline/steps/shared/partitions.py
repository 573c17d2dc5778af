"""Cohorts as dynamic partitions, and assets that cover any range of them in one run."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dagster as dg

from clv_models.workflow import Cohort
from clv_pipeline.platform.refresh import Refresh
from clv_pipeline.steps.shared.checks import Check
from clv_pipeline.steps.shared.store import REFRESH_TAG, Store

warnings.filterwarnings("ignore", "Parameter `backfill_policy`", dg.BetaWarning)

COHORTS = dg.DynamicPartitionsDefinition(name="cohort")

Shown = Iterator[dict[str, Any]]
CohortStep = Callable[[Store, list[Cohort]], Shown]


def register(instance: dg.DagsterInstance, keys: list[str]) -> None:
    """Make these the partitions, in this order, which is the order of a range."""
    if (known := instance.get_dynamic_partitions("cohort")) != keys:
        for key in known:
            instance.delete_dynamic_partition("cohort", key)
        instance.add_dynamic_partitions("cohort", keys)


def range_tags(instance: dg.DagsterInstance, refresh: str) -> dict[str, str]:
    """The tags of a run that covers every cohort of a refresh."""
    keys = instance.get_dynamic_partitions("cohort")
    return {
        "dagster/asset_partition_range_start": keys[0],
        "dagster/asset_partition_range_end": keys[-1],
        REFRESH_TAG: refresh,
    }


def cohort_asset(
    name: str,
    group: str,
    doing: str,
    deps: Sequence[Any],
    checks: Sequence[Check] = (),
    description: str | None = None,
    is_needed: Callable[[Refresh], bool] = lambda refresh: True,
) -> Callable[[CohortStep], dg.AssetsDefinition]:
    """Make an asset of a function that does the cohorts' work, and yields each one's metadata."""

    def decorate(step: CohortStep) -> dg.AssetsDefinition:
        @dg.asset(
            name=name,
            description=description or step.__doc__,
            group_name=group,
            deps=deps,
            partitions_def=COHORTS,
            backfill_policy=dg.BackfillPolicy.single_run(),
            check_specs=[check.spec(name) for check in checks],
        )
        def asset(context: dg.AssetExecutionContext, store: dg.ResourceParam[Store]) -> dg.MaterializeResult:
            cohorts = [store.refresh.plan.cohort(key) for key in context.partition_keys]
            with store.step(name, doing, is_needed(store.refresh), len(cohorts)) as report:
                store.look_ahead(context, cohorts)
                for done, (cohort, shown) in enumerate(zip(cohorts, step(store, cohorts), strict=True), 1):
                    context.add_asset_metadata(shown, partition_key=cohort.key)
                    report(done)
            return dg.MaterializeResult(check_results=[check.result(store.refresh) for check in checks])

        return asset

    return decorate
