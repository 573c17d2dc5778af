"""The assets `cohorts` and `seasons`."""

from typing import Any

import dagster as dg
import pandas as pd

from clv_models.workflow import Seasons
from clv_pipeline.steps.cohorts import tasks
from clv_pipeline.steps.shared import metadata, partitions
from clv_pipeline.steps.shared.step import Metadata, step
from clv_pipeline.steps.shared.store import Store


@step("data", deps=["orders"])
def cohorts(context: dg.AssetExecutionContext, store: Store) -> Metadata:
    """Customers grouped by their first purchase, with each cohort's holdout. The cohorts become the partitions."""
    with store.step("cohorts", "Forming cohorts"):
        plan = tasks.form_cohorts(store.refresh, store.compute)
        partitions.register(context.instance, store.deployment, [cohort.key for cohort in plan.cohorts])
        context.instance.add_run_tags(context.run.run_id, {store.deployment.refresh_tag: store.refresh.name})
        store.look_ahead(context, plan.cohorts)
        if store.is_whole_refresh:
            store.tracking.prepare_to_register()
    shown = pd.DataFrame([cohort.model_dump(exclude={"key"}) for cohort in plan.cohorts])
    return metadata.shown_table("cohorts", shown)


@step("data", deps=[cohorts])
def seasons(context: dg.AssetExecutionContext, store: Store) -> Metadata:
    """The whole base's smooth yearly pattern: for each holdout from the data before it, and from all the data."""
    refresh = store.refresh
    with store.step("seasons", "Looking for seasons", is_shown=refresh.business.buys_at_will):
        store.compute.run(tasks.find_seasons, refresh)
        store.compute.run(tasks.plot_base, refresh)
    patterns = refresh.load(Seasons).patterns
    shown: dict[str, Any] = {f"up to {name[:10]}": each.reason or repr(each.season) for name, each in patterns.items()}
    if image := refresh.folder.plots("base").get("season"):
        shown["pattern"] = metadata.image(image)
    return shown
