"""The assets `cohorts` and `seasons`."""

from typing import Any

import dagster as dg
import pandas as pd

from clv_models.workflow import Seasons
from clv_pipeline.steps.cohorts import tasks
from clv_pipeline.steps.intake.assets import orders
from clv_pipeline.steps.shared import metadata, partitions
from clv_pipeline.steps.shared.store import REFRESH_TAG, Store


@dg.asset(group_name="data", deps=[orders])
def cohorts(context: dg.AssetExecutionContext, store: dg.ResourceParam[Store]) -> dg.MaterializeResult:
    """Customers grouped by their first purchase, with each cohort's holdout. The cohorts become the partitions."""
    with store.step("cohorts", "Forming cohorts"):
        plan = tasks.form_cohorts(store.refresh, store.compute)
        partitions.register(context.instance, [cohort.key for cohort in plan.cohorts])
        context.instance.add_run_tags(context.run.run_id, {REFRESH_TAG: store.refresh.name})
        store.look_ahead(context, plan.cohorts)
    shown = pd.DataFrame([cohort.model_dump(exclude={"key"}) for cohort in plan.cohorts])
    return dg.MaterializeResult(metadata={"dagster/row_count": len(shown), "cohorts": metadata.records(shown)})


@dg.asset(group_name="data", deps=[cohorts])
def seasons(store: dg.ResourceParam[Store]) -> dg.MaterializeResult:
    """The whole base's smooth yearly pattern: for each holdout from the data before it, and from all the data."""
    refresh = store.refresh
    with store.step("seasons", "Looking for seasons", is_shown=refresh.business.buys_at_will):
        store.compute.run(tasks.find_seasons, refresh)
        store.compute.run(tasks.plot_base, refresh)
    patterns = refresh.load(Seasons).patterns
    shown: dict[str, Any] = {f"up to {name[:10]}": each.reason or repr(each.season) for name, each in patterns.items()}
    if image := refresh.folder.plots("base").get("season"):
        shown["pattern"] = metadata.image(image)
    return dg.MaterializeResult(metadata=shown)
