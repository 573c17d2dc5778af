"""Where the value is, as the report shows it."""

import re
from typing import Any

import pandas as pd

from clv_models.workflow import STATUSES, pooled_effects
from clv_pipeline.business import Business
from clv_pipeline.outputs.results import Results

_SHOWN = 10
_MOST_EFFECTS = 20


def segments(results: Results, business: Business) -> list[dict[str, Any]]:
    """The most valuable first."""
    customers, value = results.customers, results.value
    rows = customers.columns(["p_alive", value]).groupby(customers.segments, observed=True)
    table = rows.agg(customers=(value, "size"), active=("p_alive", "mean"), value=(value, "sum"))
    table["share"] = table["value"] / table["value"].sum()
    table = table.sort_values("value", ascending=False).rename_axis("segment").reset_index()
    return table.assign(words=table["segment"].astype("str").map(business.segment_in_words)).to_dict("records")


def statuses(results: Results) -> list[dict[str, Any]]:
    rows = results.customers.columns(["status", "value_so_far", results.value]).groupby("status")
    table = rows.agg(customers=("status", "size"), so_far=("value_so_far", "sum"), value=(results.value, "sum"))
    table = table.reindex([each for each in STATUSES if each in table.index])
    return table.assign(share=table["value"] / table["value"].sum()).reset_index().to_dict("records")


def best_customers(results: Results) -> dict[str, Any]:
    values = results.customers.columns([results.value])[results.value]
    tenth = values.nlargest(max(len(values) // 10, 1)).sum()
    return {"rows": _rows(results, values), "share_of_tenth": tenth / values.sum() if values.sum() else None}


def at_risk(results: Results, business: Business) -> dict[str, Any]:
    found = business.at_risk(results.customers, results.value)
    return found.figures | {"rows": _rows(results, found.stakes)}


def _rows(results: Results, rank: pd.Series) -> list[dict[str, Any]]:
    return results.customers.rows(rank.nlargest(_SHOWN).index.to_numpy()).to_dict("records")


def effects(results: Results) -> list[dict[str, Any]]:
    table = pooled_effects(results.valuation).head(_MOST_EFFECTS)
    return table.assign(term=table["term"].map(_term_in_words)).to_dict("records")


def _term_in_words(term: str) -> str:
    level = re.fullmatch(r"(?:C\()?([^\[\]():]+)\)?\[T\.(.*)\]", term)
    return f"{level[1]}: {level[2]}" if level else f"{term}, for each unit more"
