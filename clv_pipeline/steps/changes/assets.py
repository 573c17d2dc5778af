"""The asset `changes`."""

import dagster as dg
import pandas as pd

from clv_pipeline.platform.records import Changes, Lineage
from clv_pipeline.steps.changes import tasks
from clv_pipeline.steps.shared import metadata
from clv_pipeline.steps.shared.checks import Check
from clv_pipeline.steps.shared.step import Metadata, step
from clv_pipeline.steps.shared.store import Store
from clv_pipeline.steps.valuation.assets import customer_values

_NO_DRIFT = Check(
    "no_drift",
    "The input, the customers' behaviour and the models are much as the previous results would have them.",
    lambda refresh: refresh.load(Changes).warnings,
    blocking=False,
)


@step("publication", deps=[customer_values], checks=[_NO_DRIFT])
def changes(context: dg.AssetExecutionContext, store: Store) -> Metadata:
    """How the earlier snapshots' forecasts have done, and what moved the value since the previous one."""
    refresh = store.refresh
    with store.step("changes", "Comparing with earlier results", is_shown=bool(refresh.load(Lineage).earlier)):
        refresh.save(found := tasks.compare(refresh, store.compute))
    shown = dict(found.moved or {"note": "There are no earlier results."})
    if found.scores:
        shown |= metadata.shown_table("forecast_scores", pd.DataFrame(found.scores))
    return shown
