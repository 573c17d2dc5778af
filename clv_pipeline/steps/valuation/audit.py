"""Checks that compare the customers' table with the orders that it came from."""

import pandas as pd

from clv_models.workflow import Dataset
from clv_pipeline.business import BUSINESSES
from clv_pipeline.platform.records import Audit


def audit(customers: pd.DataFrame, dataset: Dataset) -> Audit:
    lost = (
        BUSINESSES[dataset.kind].money_lost(customers["revenue"].sum(), dataset) if "amount" in dataset.orders else []
    )
    return Audit(unvalued=_unvalued(customers, dataset), money_lost=lost)


def _unvalued(customers: pd.DataFrame, dataset: Dataset) -> list[str]:
    """What is wrong, unless every customer has exactly one sound row."""
    from clv_pipeline.outputs.schemas import CUSTOMERS, violations  # slow to import

    problems = violations(CUSTOMERS, customers)
    expected, found = dataset.customer_ids, pd.Index(customers["customer_id"])
    is_same = len(found) == len(expected) and (found.array == expected.array).all()
    if not is_same and (odd := len(expected.symmetric_difference(found, sort=False))):
        problems.append(f"{odd:,} customers are in only one of the orders and the results")
    if "amount" in dataset.orders and (empty := int(customers["clv"].isna().sum())):
        problems.append(f"{empty:,} customers have no value")
    return problems
