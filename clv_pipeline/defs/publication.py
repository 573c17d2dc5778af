"""The comparison with earlier results, the snapshot, and where it goes from there."""

import dagster as dg
import pandas as pd

from clv_pipeline import progress
from clv_pipeline.defs import checks, metadata
from clv_pipeline.defs.resources import Store
from clv_pipeline.defs.valuation import customer_values, new_customers
from clv_pipeline.errors import BadInput
from clv_pipeline.report.publish import publish
from clv_pipeline.report.results import gather
from clv_pipeline.snapshots import Snapshot
from clv_pipeline.tasks.changes import compare

_IN_MLFLOW = ("report.html", "summary.json", "benchmark.csv", "parameters.csv", "forecast_scores.csv")


@dg.asset(group_name="publication", deps=[customer_values], check_specs=[checks.NO_DRIFT.spec("changes")])
def changes(store: dg.ResourceParam[Store]) -> dg.MaterializeResult:
    """How the earlier snapshots' forecasts have done, and what moved the value since the previous one."""
    refresh = store.refresh
    report = progress.report if refresh.get("lineage")["earlier"] else lambda *_: None
    report("Comparing with earlier results", 0, 1)
    refresh.put("changes", found := compare(refresh, store.compute))
    report("Comparing with earlier results", 1, 1)
    shown = dict(found["moved"] or {"note": "There are no earlier results."})
    if found["scores"]:
        shown["forecast_scores"] = metadata.records(pd.DataFrame(found["scores"]))
    return dg.MaterializeResult(metadata=shown, check_results=[checks.NO_DRIFT.result(refresh)])


@dg.asset(group_name="publication", deps=[customer_values, new_customers, changes])
def report(context: dg.AssetExecutionContext, store: dg.ResourceParam[Store]) -> dg.MaterializeResult:
    """The output files and `report.html`, published as `reports/latest`, as a registered model and to any table."""
    progress.report("Writing the report", 0, 1)
    refresh, tracking = store.refresh, store.tracking
    refresh.forget()
    snapshot = publish(gather(refresh, context.run.run_id), refresh)
    refresh.put("published", snapshot.name)
    refresh.remove_others()

    run_id, summary = refresh.get("mlflow"), snapshot.summary
    tracking.log(run_id, summary | {f"change.{name}": value for name, value in (summary["changes"] or {}).items()})
    tracking.attach(run_id, *(snapshot.path / name for name in _IN_MLFLOW))
    model = tracking.register(snapshot)
    tracking.end_refresh("FINISHED")
    if tracking.problem:
        context.log.warning(tracking.problem)
    _export(store, snapshot)
    finished = {"refresh": refresh.name} | {name: refresh.input[name] for name in ("fingerprint", "stamps")}
    store.workspace.update(finished=finished)
    progress.report("Writing the report", 1, 1)
    return dg.MaterializeResult(
        metadata=metadata.of_files(snapshot.path / "customers.parquet")
        | {name: value for name, value in summary.items() if name.startswith("total_") or name == "warnings"}
        | {"report": dg.MetadataValue.path(snapshot.path / "report.html"), "model": model}
        | metadata.link(tracking, run_id)
    )


def _export(store: Store, snapshot: Snapshot) -> None:
    settings = store.refresh.settings
    if settings.output.table:
        from clv_pipeline.export import export  # slow to import

        try:
            export(snapshot, str(settings.data.database), settings.output.table)
        except BadInput as error:
            raise BadInput(
                f"{error} The table is as it was, and the results are in {store.workspace.latest}."
            ) from None
