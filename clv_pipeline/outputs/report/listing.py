"""The most valuable customers, as data for the page's script to search, sort and save."""

from typing import Any

import pandas as pd

from clv_pipeline.outputs.results import Results
from clv_pipeline.outputs.table_files import without_noise

MOST_LISTED = 3000
_COLUMNS = [
    *("customer_id", "status", "segment", "cohort", "last_purchase", "purchases", "p_alive", "next_purchase"),
    *("expected_purchases", "value_so_far", "clv"),
]


def listing(results: Results) -> dict[str, Any]:
    """The `columns` and the `rows`, with the most valuable first."""
    values = results.customers.columns([results.value])[results.value]
    positions = values.nlargest(MOST_LISTED).index.to_numpy()
    table = results.customers.rows(positions).assign(segment=results.customers.segments[positions].astype("str"))
    table = table[_COLUMNS if results.value == "clv" else _COLUMNS[:-2]]
    labels = {each.name: each.label for each in results.refresh.plan.cohorts}
    dates = {name: table[name].dt.strftime("%Y-%m-%d") for name in ("last_purchase", "next_purchase")}
    numbers = {name: without_noise(own.round(4)) for name, own in table.select_dtypes("float").items()}
    table = table.assign(cohort=table["cohort"].replace(labels), **dates, **numbers).astype(object)
    return {"columns": list(table), "rows": table.where(pd.notna(table), None).to_numpy().tolist()}
