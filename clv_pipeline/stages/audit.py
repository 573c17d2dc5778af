"""Checks that compare the customers' table with the orders that it came from."""

import math

import numpy as np
import pandas as pd

from clv_models.contracts.billing import Period
from clv_pipeline.ingest.schemas import CUSTOMERS, violations
from clv_pipeline.stages.dataset import Dataset


def unvalued(customers: pd.DataFrame, dataset: Dataset) -> list[str]:
    """What is wrong, unless every customer has exactly one sound row."""
    problems = violations(CUSTOMERS, customers)
    expected = dataset.customer_ids
    found = pd.Index(customers["customer_id"])
    is_same = len(found) == len(expected) and (found.array == expected.array).all()
    if not is_same and (odd := len(expected.symmetric_difference(found, sort=False))):
        problems.append(f"{odd:,} customers are in only one of the orders and the results")
    if "amount" in dataset.orders and (empty := int(customers["clv"].isna().sum())):
        problems.append(f"{empty:,} customers have no value")
    return problems


def money_lost(customers: pd.DataFrame, dataset: Dataset) -> list[str]:
    """What is wrong, unless the customers' revenue adds up to the orders'."""
    orders = dataset.orders
    if "amount" not in orders:
        return []
    if dataset.is_contractual:
        return _payments_lost(customers["revenue"].sum(), dataset)
    found, expected = customers["revenue"].sum(), orders["amount"].sum()
    if math.isclose(found, expected, rel_tol=0, abs_tol=1e-11 * orders["amount"].abs().sum()):
        return []
    return [f"the customers' revenue is {found:,.2f}, but the orders come to {expected:,.2f}"]


def _payments_lost(found: float, dataset: Dataset) -> list[str]:
    """Reckoned apart from the library's calendar, in months of equal length, so only to within a few days."""
    rows, after = dataset.orders, dataset.end + pd.Timedelta(days=1)
    days = (rows["end"].fillna(after).clip(upper=after) - rows["date"]).dt.days
    length = rows["period"].map({name: Period.of(name).length for name in rows["period"].unique()})
    least, most = ((np.ceil((days + slack) / length).clip(lower=1) * rows["amount"]).sum() for slack in (-4, 4))
    if least * (1 - 1e-9) <= found <= most * (1 + 1e-9):
        return []
    return [f"the customers' revenue is {found:,.2f}, but the subscriptions come to {least:,.2f} to {most:,.2f}"]
