"""The asset `orders`."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import dagster as dg
import pandas as pd

from clv_pipeline.platform.records import Lineage, MlflowRun
from clv_pipeline.platform.refresh import Refresh
from clv_pipeline.platform.request import Request
from clv_pipeline.steps.intake import preparation, tasks
from clv_pipeline.steps.intake.tasks import Inspection
from clv_pipeline.steps.shared import metadata
from clv_pipeline.steps.shared.checks import Check
from clv_pipeline.steps.shared.deployment import Deployment
from clv_pipeline.steps.shared.store import STORE, Store, store_of

_DESCRIPTION = "The export, validated. Each row is a purchase, refund or subscription, or is set aside with a reason."


def _rows_lost(refresh: Refresh) -> list[str]:
    read, found = refresh.intake.summary["rows_read"], refresh.load(Inspection).rows
    return [] if read == found else [f"{read:,} rows were read, but {found:,} were kept or set aside"]


_CHECKS = (
    Check("schema", "The orders satisfy their pandera schema.", lambda refresh: refresh.load(Inspection).violations),
    Check("rows_accounted_for", "Every row that was read is either used or set aside with a reason.", _rows_lost),
    Check(
        "not_shrunk",
        "The input has lost no more than refresh.max_shrink of its rows, customers, purchases or revenue.",
        lambda refresh: refresh.load(Lineage).shrunk,
    ),
)


class OrdersConfig(dg.Config):
    """The arguments of `clv run`. By default those of the definitions, or else of the workspace's last request."""

    folder: str | None = None
    input: str | None = None
    config: str | None = None
    overrides: list[str] = []
    only_if_changed: bool = False
    allow_shrink: bool = False


def orders_asset(deployment: Deployment) -> dg.AssetsDefinition:
    key = deployment.key("orders")
    output = dg.AssetOut(
        key=key,
        dagster_type=dg.Nothing,
        group_name=deployment.name("data"),
        description=_DESCRIPTION,
        tags=deployment.asset_tags,
        is_required=False,
    )

    # In this form, the asset and its checks may give no result, which skips the rest of the run.
    @dg.multi_asset(
        name=key.to_python_identifier(),
        outs={"orders": output},
        deps=[each for each in deployment.deps if each != deployment.orders],
        ins={"table": dg.AssetIn(deployment.orders, dagster_type=pd.DataFrame)} if deployment.orders else None,
        check_specs=[check.spec(key) for check in _CHECKS],
        required_resource_keys={deployment.name(STORE)},
        can_subset=True,
    )
    def orders(
        context: dg.AssetExecutionContext, config: OrdersConfig, **upstream: Any
    ) -> Iterator[dg.MaterializeResult]:
        store = store_of(context, deployment)
        with store.step("orders", "Validating the input"):
            if store.prepared is None:
                store.prepared = _prepared(_request(config, deployment, upstream.get("table")), config, store)
            if store.prepared is None:
                context.log.info("The input and the settings are as they were for the latest results.")
                return
            results = _take_in(store, config.allow_shrink)
            context.instance.add_run_tags(context.run.run_id, {deployment.refresh_tag: store.refresh.name})
        refresh, selected = store.refresh, {each.name for each in context.selected_asset_check_keys}
        yield dg.MaterializeResult(
            asset_key=key,
            metadata=metadata.of_files(*refresh.path.glob("log/*/orders.parquet"))
            | refresh.intake.summary
            | {"input": str(refresh.settings.data.transactions)}
            | metadata.link(store.tracking, refresh.load(MlflowRun).id),
            check_results=[each for each in results if each.check_name in selected],
        )

    return orders


def _request(config: OrdersConfig, deployment: Deployment, table: pd.DataFrame | None) -> Request:
    workspace = deployment.workspace
    if config.input or config.config or config.folder:
        return Request(config.folder or str(workspace.root), config.input, config.config, tuple(config.overrides))
    request = deployment.request()
    if table is not None:
        request = replace(request, input=str(tasks.store_upstream_table(workspace, table)))
    return replace(request, overrides=(*request.overrides, *config.overrides))


def _prepared(request: Request, config: OrdersConfig, store: Store) -> preparation.Prepared | None:
    if prepared := preparation.prepare(store.workspace, request.settings(), store.connect, config.only_if_changed):
        preparation.warm_up(store.workspace, prepared, store.connect(prepared.ingested.settings.compute))
    return prepared


def _take_in(store: Store, allow_shrink: bool) -> list[dg.AssetCheckResult]:
    """Begin a refresh with the store's prepared input, whose memory is then freed."""
    assert store.prepared is not None
    refresh = store.begin_refresh(store.prepared.name)
    tasks.take_in(refresh, store.prepared, allow_shrink)
    store.prepared = None
    refresh.save(tasks.inspect(refresh, store.compute))
    refresh.save(MlflowRun(id=store.tracking.start_refresh()))
    results = [check.result(refresh) for check in _CHECKS]
    if all(each.passed for each in results):
        store.workspace.update(refresh=refresh.name)
    else:
        store.give_up()
    refresh.remove_others()
    return results
