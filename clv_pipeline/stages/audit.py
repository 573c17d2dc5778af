"""Checks that compare the customers' table with the orders that it came from."""

import math

import pandas as pd

from clv_pipeline.ingest.schemas import CUSTOMERS, violations
from clv_pipeline.stages.dataset import Dataset


def unvalued(customers: pd.DataFrame, dataset: Dataset) -> list[str]:
    """What is wrong, unless every customer has exactly one sound row."""
    problems = violations(CUSTOMERS, customers)
    expected = dataset.customer_ids
    if odd := len(expected.symmetric_difference(customers["customer_id"], sort=False)):
        problems.append(f"{odd:,} customers are in only one of the orders and the results")
    if "amount" in dataset.orders and (empty := int(customers["clv"].isna().sum())):
        problems.append(f"{empty:,} customers have no value")
    return problems


def money_lost(customers: pd.DataFrame, dataset: Dataset) -> list[str]:
    """What is wrong, unless the customers' revenue adds up to the orders'."""
    orders = dataset.orders
    if "amount" not in orders:
        return []
    found, expected = customers["revenue"].sum(), orders["amount"].sum()
    if math.isclose(found, expected, rel_tol=0, abs_tol=1e-11 * orders["amount"].abs().sum()):
        return []
    return [f"the customers' revenue is {found:,.2f}, but the orders come to {expected:,.2f}"]
