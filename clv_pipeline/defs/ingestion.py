"""The first run of a refresh: the orders, the cohorts that become the partitions, and the seasons."""

from dataclasses import replace

import dagster as dg
import pandas as pd

from clv_pipeline import progress
from clv_pipeline.defs import checks, metadata, partitions
from clv_pipeline.defs.resources import REFRESH_TAG, Store
from clv_pipeline.ingest.several import with_file_column
from clv_pipeline.request import Request
from clv_pipeline.stages import pictures
from clv_pipeline.stages.candidates import list_candidates
from clv_pipeline.stages.cohorts import form_cohorts
from clv_pipeline.stages.ingest import ingest
from clv_pipeline.stages.seasons import ALL_DATA, Pattern, estimate_patterns, season_warnings

_ORDER_CHECKS = (checks.SCHEMA, checks.ROWS)


class OrdersConfig(dg.Config):
    """The arguments of `clv run`. Left empty, the workspace's last request is run again."""

    folder: str | None = None
    input: str | None = None
    config: str | None = None
    overrides: list[str] = []


@dg.asset(group_name="data", check_specs=[check.spec("orders") for check in _ORDER_CHECKS])
def orders(
    context: dg.AssetExecutionContext, config: OrdersConfig, store: dg.ResourceParam[Store]
) -> dg.MaterializeResult:
    """The export, read and validated. Each row is a purchase, refund or subscription, or is set aside with a reason."""
    progress.report("Validating the input", 0, 1)
    workspace = store.workspace
    if config.input or config.config or config.folder:
        request = Request(config.folder or str(workspace.root), config.input, config.config, tuple(config.overrides))
    else:
        request = workspace.last_request()
        request = replace(request, overrides=(*request.overrides, *config.overrides))
    result = ingest(request.settings())
    settings = result.settings

    refresh = store.begin_refresh()
    refresh.put("settings", settings.model_dump())
    refresh.put("input", {"summary": result.summary, "hash": result.orders.input_hash})
    candidates = list_candidates(
        settings, result.table_columns, result.summary["customers"], result.dataset.is_contractual
    )
    refresh.put("candidates", [each.model_dump() for each in candidates])
    refresh.put_dataset(result.dataset)
    refresh.put_table("set_aside", with_file_column(result.orders.set_aside, result.orders.files))
    refresh.put("mlflow", run_id := store.tracking.start_refresh(refresh))
    workspace.update(refresh=refresh.name)
    context.instance.add_run_tags(context.run.run_id, {REFRESH_TAG: refresh.name})
    progress.report("Validating the input", 1, 1)
    return dg.MaterializeResult(
        metadata=metadata.of_table(result.orders.table)
        | result.summary
        | {"input": str(settings.data.transactions), "mlflow_run": dg.MetadataValue.url(store.tracking.url(run_id))},
        check_results=[check.result(refresh) for check in _ORDER_CHECKS],
    )


@dg.asset(group_name="data", deps=[orders])
def cohorts(context: dg.AssetExecutionContext, store: dg.ResourceParam[Store]) -> dg.MaterializeResult:
    """Customers grouped by their first purchase, with each cohort's holdout. The cohorts become the partitions."""
    progress.report("Forming cohorts", 0, 1)
    refresh = store.refresh
    plan, parts = form_cohorts(refresh.dataset(), refresh.settings)
    for key, dataset in parts.items():
        refresh.of(key).put_dataset(dataset)
    refresh.put("cohorts", plan.model_dump())
    partitions.register(context.instance, [cohort.key for cohort in plan.cohorts])
    context.instance.add_run_tags(context.run.run_id, {REFRESH_TAG: refresh.name})
    progress.report("Forming cohorts", 1, 1)
    shown = pd.DataFrame([cohort.model_dump(exclude={"key"}) for cohort in plan.cohorts])
    return dg.MaterializeResult(metadata={"dagster/row_count": len(shown), "cohorts": metadata.records(shown)})


@dg.asset(group_name="data", deps=[cohorts])
def seasons(store: dg.ResourceParam[Store]) -> dg.MaterializeResult:
    """The whole base's smooth yearly pattern: for each holdout from the data before it, and from all the data."""
    refresh = store.refresh
    if refresh.is_contractual:
        refresh.put("seasons", {"patterns": {ALL_DATA: Pattern().model_dump()}, "warnings": []})
        return dg.MaterializeResult(metadata={"note": "A contract fixes when payments are due."})
    progress.report("Looking for seasons", 0, 1)
    dataset = refresh.dataset()
    base = dataset.since(refresh.settings.data.start).base(refresh.settings, with_covariates=False)
    splits = {cohort.split for cohort in refresh.plan.cohorts if cohort.split}
    if any(each.variant.seasonal for each in refresh.candidates):
        further = {
            each.train.end.isoformat() for cohort in refresh.plan.cohorts for each in refresh.further_holdouts(cohort)
        }
        patterns = estimate_patterns(base, splits | further)
    else:
        patterns = dict.fromkeys([ALL_DATA, *sorted(splits)], Pattern(reason="No model in the settings is seasonal."))
    warnings = season_warnings(
        base, {name: patterns[name] for name in (ALL_DATA, *splits)}, dataset.calendar is not None
    )
    refresh.put(
        "seasons", {"patterns": {name: each.model_dump() for name, each in patterns.items()}, "warnings": warnings}
    )
    refresh.put_plots("base", plots := pictures.base_plots(base, patterns[ALL_DATA].season))
    progress.report("Looking for seasons", 1, 1)
    shown = {f"up to {name[:10]}": each.reason or repr(each.season) for name, each in patterns.items()}
    return dg.MaterializeResult(
        metadata=shown | ({"pattern": metadata.image(plots["season"])} if "season" in plots else {})
    )
