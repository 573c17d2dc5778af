"""The assets `report` and `customers`."""

from functools import partial
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd

from clv_models.workflow import CUSTOMER_COLUMNS
from clv_pipeline.errors import BadInput
from clv_pipeline.outputs.files import publish
from clv_pipeline.outputs.results import gather
from clv_pipeline.platform.records import MlflowRun, Published
from clv_pipeline.platform.snapshots import Snapshot
from clv_pipeline.platform.workspace import Workspace
from clv_pipeline.registered import describe
from clv_pipeline.steps.changes.assets import changes
from clv_pipeline.steps.shared import metadata
from clv_pipeline.steps.shared.deployment import Deployment
from clv_pipeline.steps.shared.step import Metadata, step
from clv_pipeline.steps.shared.store import Store
from clv_pipeline.steps.valuation.assets import customer_values, new_customers
from clv_pipeline.steps.whole_base.assets import catch_up
from clv_pipeline.steps.whole_business.assets import business, catch_up_on_business

RESULTS = "results"
_IN_MLFLOW = (
    "report.html",
    "summary.json",
    "backtest.csv",
    "benchmark.csv",
    "parameters.csv",
    "forecast_scores.csv",
    "business.csv",
    "payback.csv",
)


@step("publication", deps=[customer_values, new_customers, business, changes])
def report(context: dg.AssetExecutionContext, store: Store) -> Metadata:
    """The output files and `report.html`, published as `reports/latest`, as a registered model and to any table."""
    catch_up(store)
    catch_up_on_business(store)
    refresh, tracking = store.refresh, store.tracking
    with store.step("report", "Writing the report"):
        refresh.forget()
        tracking.finish_writing()  # so that the results can warn of a failure
        snapshot = publish(gather(refresh, context.run.run_id, store.compute), store.seconds_by_step)
        refresh.save(Published(snapshot=snapshot.name))
        refresh.remove_others()
        model = _record(store, snapshot)
        if tracking.problem:
            context.log.warning(tracking.problem)
        _export(store, snapshot)
        intake = refresh.intake
        store.workspace.update(
            finished={"refresh": refresh.name, "fingerprint": intake.fingerprint, "stamps": intake.stamps}
        )
    figures = {
        name: value
        for name, value in snapshot.summary.items()
        if name.startswith(("total_", "business_revenue")) or name == "warnings"
    }
    return (
        metadata.of_customers(snapshot.path / "customers.parquet")
        | figures
        | {"report": dg.MetadataValue.path(snapshot.path / "report.html"), "model": model}
        | metadata.link(tracking, refresh.load(MlflowRun).id)
    )


def customers_asset(deployment: Deployment) -> dg.AssetsDefinition:
    columns = [dg.TableColumn(each.name, each.kind, each.meaning) for each in CUSTOMER_COLUMNS]

    @dg.asset(
        key=deployment.key("customers"),
        group_name=deployment.name("publication"),
        deps=[deployment.key(report.name)],
        tags=deployment.asset_tags,
        metadata={"dagster/column_schema": dg.TableSchema(columns)},
        kinds={"parquet"},
        io_manager_key=deployment.name(RESULTS),
        dagster_type=dg.Any,
    )
    def customers() -> dg.Output[Any]:
        """The latest results' table, with a row for each customer. It loads as a DataFrame in your own assets."""
        file = _latest_table(deployment.workspace)
        place = {"path": dg.MetadataValue.path(file), "as_of": Snapshot(file.parent).summary["as_of"]}
        return dg.Output(None, metadata=metadata.of_customers(file) | place)

    return customers


class ResultsLoader(dg.ConfigurableIOManager):
    """Loads the latest results' table of customers. An input's metadata can name the `columns` that it wants."""

    root: str

    def handle_output(self, context: dg.OutputContext, obj: None) -> None:
        """The asset `report` has published the file already."""

    def load_input(self, context: dg.InputContext) -> pd.DataFrame:
        columns = (context.definition_metadata or {}).get("columns")
        return pd.read_parquet(_latest_table(Workspace(Path(self.root))), columns=columns)


def _latest_table(workspace: Workspace) -> Path:
    if not (latest := Snapshot(workspace.latest.resolve())).is_whole():
        raise BadInput(f"{workspace.root} has no results yet. Refresh it first.")
    return latest.path / "customers.parquet"


def _record(store: Store, snapshot: Snapshot) -> str | None:
    """End the refresh's run in MLflow, with the results. Returns the registered model's address."""
    tracking, run_id, summary = store.tracking, store.refresh.load(MlflowRun).id, snapshot.summary
    moved = {f"change.{name}": value for name, value in (summary["changes"] or {}).items()}
    seconds = {f"seconds.{step}": value for step, value in store.seconds_by_step().items()}
    files = {name: (snapshot.path / name).read_bytes() for name in _IN_MLFLOW}
    tracking.add(run_id, summary | moved | seconds | {"seconds": sum(seconds.values())}, files)
    model = tracking.register(snapshot.name, partial(describe, snapshot, store.refresh.path))
    tracking.end_refresh("FINISHED")
    return model


def _export(store: Store, snapshot: Snapshot) -> None:
    settings = store.refresh.settings
    if settings.output.table:
        from clv_pipeline.outputs.export import export  # slow to import

        try:
            export(snapshot, str(settings.data.database), settings.output.table)
        except BadInput as error:
            raise BadInput(
                f"{error} The table is as it was, and the results are in {store.workspace.latest}."
            ) from None
