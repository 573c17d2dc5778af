"""The first run of a refresh: the orders, the cohorts that become the partitions, and the seasons."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import dagster as dg
import pandas as pd

from clv_pipeline import preparation, progress
from clv_pipeline.defs import checks, metadata, partitions
from clv_pipeline.defs.resources import REFRESH_TAG, Store
from clv_pipeline.request import Request
from clv_pipeline.resources.mlflow_store import import_mlflow
from clv_pipeline.tasks import cohorts as tasks
from clv_pipeline.tasks import intake

_ORDERS = "The export, validated. Each row is a purchase, refund or subscription, or is set aside with a reason."
_ORDER_CHECKS = (checks.SCHEMA, checks.ROWS, checks.NOT_SHRUNK)


class OrdersConfig(dg.Config):
    """The arguments of `clv run`. Left empty, the workspace's last request is run again."""

    folder: str | None = None
    input: str | None = None
    config: str | None = None
    overrides: list[str] = []
    only_if_changed: bool = False
    allow_shrink: bool = False


def _prepared(config: OrdersConfig, store: Store) -> preparation.Prepared | None:
    prepared, store.prepared, workspace = store.prepared, None, store.workspace
    if prepared is not None:
        return prepared
    if config.input or config.config or config.folder:
        request = Request(config.folder or str(workspace.root), config.input, config.config, tuple(config.overrides))
    else:
        request = workspace.last_request()
        request = replace(request, overrides=(*request.overrides, *config.overrides))
    return preparation.prepare(workspace, request.settings(), store.connect, config.only_if_changed)


# In this form, the asset and its checks may give no result, which skips the rest of the run.
@dg.multi_asset(
    specs=[dg.AssetSpec("orders", group_name="data", description=_ORDERS, skippable=True)],
    check_specs=[check.spec("orders") for check in _ORDER_CHECKS],
    can_subset=True,
)
def orders(
    context: dg.AssetExecutionContext, config: OrdersConfig, store: dg.ResourceParam[Store]
) -> Iterator[dg.MaterializeResult]:
    progress.report("Validating the input", 0, 1)
    if (prepared := _prepared(config, store)) is None:
        context.log.info("The input and the settings are as they were for the latest results.")
        return
    refresh = store.begin_refresh(prepared.name)
    with ThreadPoolExecutor(1) as writer:
        stored = writer.submit(intake.take_in, refresh, prepared, config.allow_shrink)
        import_mlflow()
        stored.result()
    del prepared
    intake.inspect(refresh, store.compute)
    refresh.put("mlflow", run_id := store.tracking.start_refresh())
    results = [check.result(refresh) for check in _ORDER_CHECKS]
    if all(each.passed for each in results):
        store.workspace.update(refresh=refresh.name)
    else:
        store.give_up()
    refresh.remove_others()
    context.instance.add_run_tags(context.run.run_id, {REFRESH_TAG: refresh.name})
    progress.report("Validating the input", 1, 1)
    selected = {key.name for key in context.selected_asset_check_keys}
    yield dg.MaterializeResult(
        asset_key="orders",
        metadata=metadata.of_files(*refresh.path.glob("log/*/orders.parquet"))
        | refresh.input["summary"]
        | {"input": str(refresh.settings.data.transactions)}
        | metadata.link(store.tracking, run_id),
        check_results=[each for each in results if each.check_name in selected],
    )


@dg.asset(group_name="data", deps=[orders])
def cohorts(context: dg.AssetExecutionContext, store: dg.ResourceParam[Store]) -> dg.MaterializeResult:
    """Customers grouped by their first purchase, with each cohort's holdout. The cohorts become the partitions."""
    progress.report("Forming cohorts", 0, 1)
    plan = tasks.form(store.refresh, store.compute)
    partitions.register(context.instance, [cohort.key for cohort in plan.cohorts])
    context.instance.add_run_tags(context.run.run_id, {REFRESH_TAG: store.refresh.name})
    progress.report("Forming cohorts", 1, 1)
    shown = pd.DataFrame([cohort.model_dump(exclude={"key"}) for cohort in plan.cohorts])
    return dg.MaterializeResult(metadata={"dagster/row_count": len(shown), "cohorts": metadata.records(shown)})


@dg.asset(group_name="data", deps=[cohorts])
def seasons(store: dg.ResourceParam[Store]) -> dg.MaterializeResult:
    """The whole base's smooth yearly pattern: for each holdout from the data before it, and from all the data."""
    refresh = store.refresh
    if refresh.is_contractual:
        tasks.do_without_seasons(refresh)
        return dg.MaterializeResult(metadata={"note": "A contract fixes when payments are due."})
    progress.report("Looking for seasons", 0, 1)
    seasonal = refresh.plan.cohorts if any(each.variant.seasonal for each in refresh.candidates) else []
    further = {split for _, splits in store.each(tasks.further_splits, seasonal) for split in splits}
    patterns = store.compute.run(tasks.find_seasons, refresh, further)
    progress.report("Looking for seasons", 1, 1)
    shown = {f"up to {name[:10]}": each.reason or repr(each.season) for name, each in patterns.items()}
    plots = refresh.plots("base")
    return dg.MaterializeResult(
        metadata=shown | ({"pattern": metadata.image(plots["season"])} if "season" in plots else {})
    )
