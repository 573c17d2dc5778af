"""The asset `business`."""

from typing import Any

import dagster as dg

from clv_models import workflow
from clv_models.workflow import OK, Attempt, BusinessForecast
from clv_pipeline.platform.refresh import BUSINESS, Refresh
from clv_pipeline.steps.shared import metadata, recording
from clv_pipeline.steps.shared.checks import Check
from clv_pipeline.steps.shared.step import Metadata, step
from clv_pipeline.steps.shared.store import Store
from clv_pipeline.steps.valuation.assets import customer_values
from clv_pipeline.steps.whole_base.assets import catch_up
from clv_pipeline.steps.whole_business import tasks

_HALF_A_CENT = 0.005


def _money_lost(refresh: Refresh) -> list[str]:
    layers, read = refresh.load(BusinessForecast).layers["revenue"], refresh.intake.summary["revenue"]
    if read is None or abs(layers.sum() - read) <= max(_HALF_A_CENT, 1e-12 * layers.abs().sum()):
        return []
    return [f"the cohorts' layers come to {layers.sum():,.2f}, but the input's revenue is {read:,.2f}"]


_ADDS_UP = Check("layers_add_up", "The cohorts' revenue by month adds up to the input's.", _money_lost)


@step("valuation", deps=[customer_values], checks=[_ADDS_UP])
def business(context: dg.AssetExecutionContext, store: Store) -> Metadata:
    """Revenue by month from today's customers and those to come, its backtest, and the cohorts' curves and payback."""
    return _forecast(store)


def catch_up_on_business(store: Store) -> None:
    """A launch that was written for release 1 doesn't name this asset, and may have valued a cohort anew."""
    refresh = store.refresh
    made = refresh.folder.saved_at(BusinessForecast)
    if made is None or any(
        (refresh.of(each.key).saved_at(workflow.CohortTotals) or 0) > made for each in refresh.plan.cohorts
    ):
        _forecast(store)


def _forecast(store: Store) -> dict[str, Any]:
    catch_up(store)
    refresh, compute = store.refresh, store.compute
    with store.step("business", "Forecasting the whole business"):
        compute.run(tasks.forecast_acquisition, refresh)
        compute.run(tasks.backtest, refresh)
        list(compute.map(tasks.follow_part, [(refresh, cohort.key, part) for cohort, part in refresh.plan.parts()]))
        compute.run(tasks.forecast, refresh)
        for done in [compute.map(task, [(refresh,)]) for task in (tasks.plot_ahead, tasks.plot_cohorts)]:
            next(done)
        found, plots = refresh.load(BusinessForecast), refresh.folder.plots(BUSINESS)
        attempt = Attempt(model=f"acquisition_{found.acquisition.method}", status=OK, reason=" ".join(found.warnings))
        tests = [
            {"split": int(row["training_end"].replace("-", "")), **row}
            for row in found.backtest.table.sort_values("training_end").to_dict("records")
        ] or [{}]
        steps = [(attempt, row) for row in [*tests[:-1], tests[-1] | found.totals]]
        run_id = store.tracking.record_steps(refresh.plan.whole.name, BUSINESS, steps, recording.as_files(plots))
    shown: dict[str, Any] = {name: value for name, value in found.totals.items() if value is not None}
    shown |= {"ahead": metadata.image(plots["ahead"]), "backtest": metadata.records(found.backtest.table)}
    return shown | metadata.of_table(found.by_month.astype({"month": str})) | metadata.link(store.tracking, run_id)
