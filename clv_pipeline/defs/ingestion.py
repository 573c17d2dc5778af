"""The first run of a refresh: the orders, and the cohorts that become the partitions."""

from dataclasses import replace

import dagster as dg
import pandas as pd

from clv_pipeline import progress
from clv_pipeline.defs import checks, metadata, partitions
from clv_pipeline.defs.resources import REFRESH_TAG, Session
from clv_pipeline.request import Request
from clv_pipeline.stages.cohorts import form_cohorts
from clv_pipeline.stages.ingest import ingest

_ORDER_CHECKS = (checks.SCHEMA, checks.ROWS)


class OrdersConfig(dg.Config):
    """The arguments of `clv run`. Left empty, the workspace's last request is run again."""

    folder: str | None = None
    input: str | None = None
    config: str | None = None
    overrides: list[str] = []  # noqa: RUF012 (a pydantic field)


@dg.asset(group_name="data", check_specs=[check.spec("orders") for check in _ORDER_CHECKS])
def orders(
    context: dg.AssetExecutionContext, config: OrdersConfig, session: dg.ResourceParam[Session]
) -> dg.MaterializeResult:
    """The export, read and validated. Each row is a purchase or a refund, or is set aside with its reason."""
    progress.report("Validating the orders", 0, 1)
    workspace = session.workspace
    if config.input or config.config or config.folder:
        request = Request(config.folder or str(workspace.root), config.input, config.config, tuple(config.overrides))
    else:
        request = workspace.last_request()
        request = replace(request, overrides=(*request.overrides, *config.overrides))
    settings = request.settings()
    result = ingest(settings)

    refresh = session.begin_refresh()
    refresh.put("settings", settings.model_dump())
    refresh.put("input", {"summary": result.summary, "hash": result.orders.input_hash, "end": str(result.orders.end)})
    refresh.put_table("orders", result.orders.table)
    refresh.put_table("set_aside", result.orders.set_aside)
    refresh.put("mlflow", run_id := session.tracking.start_refresh(refresh))
    workspace.update(refresh=refresh.name)
    context.instance.add_run_tags(context.run.run_id, {REFRESH_TAG: refresh.name})
    progress.report("Validating the orders", 1, 1)
    return dg.MaterializeResult(
        metadata=metadata.of_table(result.orders.table)
        | result.summary
        | {"input": str(settings.data.transactions), "mlflow_run": dg.MetadataValue.url(session.tracking.url(run_id))},
        check_results=[check.result(refresh) for check in _ORDER_CHECKS],
    )


@dg.asset(group_name="data", deps=[orders])
def cohorts(context: dg.AssetExecutionContext, session: dg.ResourceParam[Session]) -> dg.MaterializeResult:
    """Customers grouped by their first purchase, with each cohort's holdout. The cohorts become the partitions."""
    progress.report("Forming cohorts", 0, 1)
    refresh = session.refresh
    table = refresh.table("orders")
    plan, position = form_cohorts(table, refresh.settings, pd.Timestamp(refresh.input["end"]))
    for number, rows in table.groupby(position):
        refresh.of(plan.cohorts[number].key).put_table("orders", rows.reset_index(drop=True))
    refresh.put("cohorts", plan.model_dump())
    partitions.register(context.instance, [cohort.key for cohort in plan.cohorts])
    context.instance.add_run_tags(context.run.run_id, {REFRESH_TAG: refresh.name})
    progress.report("Forming cohorts", 1, 1)
    shown = pd.DataFrame([cohort.model_dump(exclude={"key"}) for cohort in plan.cohorts])
    return dg.MaterializeResult(metadata={"dagster/row_count": len(shown), "cohorts": metadata.records(shown)})
