"""Where the value is, as the report shows it."""

import re
from typing import Any

import pandas as pd

from clv_pipeline.report.customers import Customers

_SHOWN = 10
# Below these chances of being active a customer is as good as gone, and above them not in doubt.
IN_DOUBT = (0.1, 0.7)
_WORDS = {
    "R": ("long quiet", "quiet for a while", "bought lately"),
    "F": ("few purchases", "some purchases", "many purchases"),
    "M": ("small amounts", "middling amounts", "large amounts"),
}


def segments(customers: Customers, contractual: bool) -> list[dict[str, Any]]:
    """The most valuable first."""
    table = customers.by_segment()
    return table.assign(words="" if contractual else table["segment"].astype("str").map(_in_words)).to_dict("records")


def _in_words(segment: str) -> str:
    if segment.startswith("R0"):
        return "No repeat purchase"
    words = [_WORDS[letter][int(third) - 1] for letter, third in re.findall(r"([RFM])(\d)", segment)]
    return ", ".join(words).capitalize()


def best_customers(customers: Customers) -> dict[str, Any]:
    values = customers.columns([customers.value])[customers.value]
    tenth = values.nlargest(max(len(values) // 10, 1)).sum()
    return {"rows": _rows(customers, values), "share_of_tenth": tenth / values.sum() if values.sum() else None}


def at_risk(customers: Customers, contractual: bool) -> dict[str, Any]:
    """Repeat buyers who may have left, or subscribers who may soon, by what is at stake."""
    table = customers.columns([customers.value, "p_alive", "purchases", *["p_leave"] * contractual])
    if contractual:
        stake = (table[customers.value] * table["p_leave"])[table["p_leave"] > 0]
        return {"rows": _rows(customers, stake), "count": table["p_leave"].sum()}
    table = table[table["p_alive"].between(*IN_DOUBT) & (table["purchases"] > 1)]
    if_active = table[customers.value] / table["p_alive"]
    totals = {"count": len(table), "value": table[customers.value].sum(), "if_active": if_active.sum()}
    return totals | {"rows": _rows(customers, if_active - table[customers.value]), "chances": IN_DOUBT}


def _rows(customers: Customers, rank: pd.Series) -> list[dict[str, Any]]:
    return customers.rows(rank.nlargest(_SHOWN).index.to_numpy()).to_dict("records")
