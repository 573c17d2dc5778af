"""Shopify's order export: a row for each line of an order, with the order's own figures on its first."""

from collections.abc import Callable

import pandas as pd

from clv_pipeline.config import Data
from clv_pipeline.ingest.values import as_text

_ORDER, _STATUS, _TOTAL, _REFUNDED, _CANCELLED = "Name", "Financial Status", "Total", "Refunded Amount", "Cancelled at"
_NEVER_PAID = ("voided", "expired")


def is_export(columns: list[str], data: Data) -> bool:
    """Unless the user asks for another amount, such as the lines' own."""
    return (
        {_ORDER, _STATUS, _TOTAL, "Created at"} <= set(columns) and data.amount in (None, _TOTAL) and not data.quantity
    )


def with_roles(data: Data) -> Data:
    return data.model_copy(update={"date": data.date or "Created at", "amount": _TOTAL})


def columns_needed(columns: list[str]) -> list[str]:
    return [name for name in (_ORDER, _STATUS, "Created at", _REFUNDED, _CANCELLED) if name in columns]


def no_purchases(raw: pd.DataFrame) -> dict[str, pd.Series]:
    """The rows to set aside, by reason."""
    order = as_text(raw[_ORDER])
    order = order.where(order == "", order + as_text(raw["Created at"]))  # two shops can share order numbers
    status, has_total = as_text(raw[_STATUS]).str.lower(), as_text(raw[_TOTAL]) != ""
    cancelled = status.isin(_NEVER_PAID) | (as_text(raw[_CANCELLED]) != "" if _CANCELLED in raw else False)
    # Some tools fill the order's figures down its lines, and exports of two periods can overlap.
    first = has_total & ~(order.where(has_total).duplicated() & (order != ""))
    names = as_text(raw[_ORDER])
    return {"further line of an order": ~first & names.isin(names[first]), "voided or cancelled order": cancelled}


def net_of_refunds(raw: pd.DataFrame, totals: pd.Series, parse: Callable[[pd.Series], pd.Series]) -> pd.Series:
    """The export doesn't date a refund, so it is taken off its order."""
    refunded = pd.Series(0.0, totals.index)
    if _REFUNDED in raw:
        given = raw[_REFUNDED][totals.index]
        refunded = parse(given).where(as_text(given) != "", 0.0).abs()
    whole = (as_text(raw[_STATUS][totals.index]).str.lower() == "refunded") & (refunded == 0)
    return (totals - refunded.mask(whole, totals)).clip(lower=0)


def warnings(raw: pd.DataFrame) -> list[str]:
    if _REFUNDED in raw or not as_text(raw[_STATUS]).str.lower().eq("partially_refunded").any():
        return []
    return [f"Some orders were partly refunded, but there is no column {_REFUNDED!r}, so they count in full."]
