"""A business whose customers buy when they like."""

import math
import re
from typing import TYPE_CHECKING, Any

import pandas as pd

import clv_models as clv
from clv_models.workflow import Dataset
from clv_pipeline.business.protocol import AtRisk, Business, Found
from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput, counted
from clv_pipeline.ingest import other_tables
from clv_pipeline.ingest.files import name_of
from clv_pipeline.ingest.findings import input_warnings
from clv_pipeline.ingest.orders import Orders

if TYPE_CHECKING:
    from clv_models.workflow import CustomerTable

_WORDS = {
    "R": ("long quiet", "quiet for a while", "bought lately"),
    "F": ("few purchases", "some purchases", "many purchases"),
    "M": ("small amounts", "middling amounts", "large amounts"),
}


class OrdersBusiness(Business):
    kind, purchase, baseline_title = "orders", "purchase", "Past rate goes on"

    def settled(self, settings: Settings, orders: Orders, dataset: Dataset) -> Settings:
        return settings

    def examine(self, orders: Orders, dataset: Dataset, settings: Settings) -> Found:
        file, profile = name_of(settings.data.transactions), orders.profile
        customers = profile.customers
        if customers["second"].isna().all() and not settings.data.signup:
            other_tables.refuse_if_known(file, orders.reading.columns)
            raise BadInput(
                f"{file} has no repeat purchase: each of the {counted(len(customers), 'customer')} in "
                f"{orders.roles.id!r} bought on one day only. If that column names the order, export one that names "
                "the buyer, and set data.id to it. If the file has a row for each customer, export a row for each "
                "order. Or export a longer period."
            )
        if (recent := settings.data.start) and customers["second_since"].isna().all():
            raise BadInput(
                f"data.start is {recent}, and {file} has no repeat purchase from then on. Set an earlier date."
            )
        return Found(int(profile.purchases.sum()), profile.revenue, customers["first"].min(), input_warnings(orders))

    def rows_for_cohorts(self, rows: Any) -> pd.DataFrame:
        return pd.DataFrame()

    def money_lost(self, revenue: float, dataset: Dataset) -> list[str]:
        amounts = dataset.orders["amount"]
        if math.isclose(revenue, amounts.sum(), rel_tol=0, abs_tol=1e-11 * amounts.abs().sum()):
            return []
        return [f"the customers' revenue is {revenue:,.2f}, but the orders come to {amounts.sum():,.2f}"]

    def at_risk(self, customers: "CustomerTable", value: str) -> AtRisk:
        """Repeat buyers who may have left."""
        table = customers.columns([value, "p_alive", "status"]).query("status == 'at risk'")
        if_active = table[value] / table["p_alive"]
        figures = {
            "count": len(table),
            "value": table[value].sum(),
            "if_active": if_active.sum(),
            "chances": clv.workflow.IN_DOUBT,
        }
        return AtRisk(if_active - table[value], figures)

    def segment_in_words(self, segment: str) -> str:
        if segment.startswith("R0"):
            return "No repeat purchase"
        words = [_WORDS[letter][int(third) - 1] for letter, third in re.findall(r"([RFM])(\d)", segment)]
        return ", ".join(words).capitalize()
