"""The asset `orders`."""

from collections.abc import Iterator
from dataclasses import replace

import dagster as dg

from clv_pipeline.platform.records import Lineage, MlflowRun
from clv_pipeline.platform.refresh import Refresh
from clv_pipeline.platform.request import Request
from clv_pipeline.steps.intake import preparation, tasks
from clv_pipeline.steps.intake.tasks import Inspection
from clv_pipeline.steps.shared import metadata
from clv_pipeline.steps.shared.checks import Check
from clv_pipeline.steps.shared.store import REFRESH_TAG, Store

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
    if prepared := preparation.prepare(workspace, request.settings(), store.connect, config.only_if_changed):
        preparation.warm_up(workspace, prepared, store.connect(prepared.ingested.settings.compute))
    return prepared


# In this form, the asset and its checks may give no result, which skips the rest of the run.
@dg.multi_asset(
    specs=[dg.AssetSpec("orders", group_name="data", description=_DESCRIPTION, skippable=True)],
    check_specs=[check.spec("orders") for check in _CHECKS],
    can_subset=True,
)
def orders(
    context: dg.AssetExecutionContext, config: OrdersConfig, store: dg.ResourceParam[Store]
) -> Iterator[dg.MaterializeResult]:
    with store.step("orders", "Validating the input"):
        if (prepared := _prepared(config, store)) is None:
            context.log.info("The input and the settings are as they were for the latest results.")
            return
        refresh = store.begin_refresh(prepared.name)
        tasks.take_in(refresh, prepared, config.allow_shrink)
        del prepared
        refresh.save(tasks.inspect(refresh, store.compute))
        refresh.save(run := MlflowRun(id=store.tracking.start_refresh()))
        results = [check.result(refresh) for check in _CHECKS]
        if all(each.passed for each in results):
            store.workspace.update(refresh=refresh.name)
        else:
            store.give_up()
        refresh.remove_others()
        context.instance.add_run_tags(context.run.run_id, {REFRESH_TAG: refresh.name})
    selected = {key.name for key in context.selected_asset_check_keys}
    yield dg.MaterializeResult(
        asset_key="orders",
        metadata=metadata.of_files(*refresh.path.glob("log/*/orders.parquet"))
        | refresh.intake.summary
        | {"input": str(refresh.settings.data.transactions)}
        | metadata.link(store.tracking, run.id),
        check_results=[each for each in results if each.check_name in selected],
    )
