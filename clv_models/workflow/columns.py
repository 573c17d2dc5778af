"""The columns of the customers' table. The files, their schema and the manual's table all follow from this list."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd


@dataclass(frozen=True)
class Column:
    """One column of the customers' table.

    Parameters
    ----------
    name : str
        As it is published.
    kind : {"id", "label", "date", "count", "number", "chance", "money", "balance"}
        What its values are. Only a balance may be negative, and only money and balances may be empty.
    meaning : str
        For the manual.
    only_for : {"orders", "subscriptions"}, optional
        The kind of business that has it, if not both.
    is_optional : bool
        Whether it is there only with some settings.
    """

    name: str
    kind: Literal["id", "label", "date", "count", "number", "chance", "money", "balance"]
    meaning: str
    only_for: Literal["orders", "subscriptions"] | None = None
    is_optional: bool = False


CUSTOMER_COLUMNS = (
    Column("customer_id", "id", "The customer, as the input spells the id"),
    Column("cohort", "label", "The cohort, by the time of the first purchase"),
    Column("model", "label", "The purchase model that valued the customer"),
    Column("first_purchase", "date", "The date of the first purchase"),
    Column("last_purchase", "date", "The date of the last"),
    Column("purchases", "count", "The days with a purchase so far, the first included"),
    Column("revenue", "balance", "What was paid so far, net of refunds"),
    Column(
        "p_alive",
        "chance",
        "The chance of still being a customer. BG/NBD gives 1 to every one-time buyer, and the NBD to everybody. "
        "A blend averages its members'.",
    ),
    Column("expected_purchases", "number", "Within `prediction.horizon`, undiscounted"),
    Column(
        "expected_spend",
        "money",
        "On one purchase. In the Markov model it depends on the state, and is the mean over the discounted purchases.",
    ),
    Column("expected_revenue", "money", "Within the horizon, undiscounted and before the margin"),
    Column("p_leave", "chance", "For subscriptions, the chance of leaving within the horizon", "subscriptions"),
    Column("clv", "money", "margin × `expected_spend` × `discounted_purchases`"),
    Column("clv_low", "money", "The low end of the bootstrap interval of that expected value"),
    Column("clv_high", "money", "Its high end"),
    Column("note", "label", "A borrowed model, a fit at a limit, or why a figure is empty or negative"),
    Column("p_purchase", "chance", "The chance of at least one purchase within the horizon"),
    Column("purchases_low", "count", "The low end of the interval for the purchases within the horizon"),
    Column("purchases_high", "count", "Its high end"),
    Column("revenue_low", "money", "The low end of the interval for the revenue within the horizon"),
    Column("revenue_high", "money", "Its high end"),
    Column("discounted_purchases", "number", "For life, or within `prediction.clv_horizon`"),
    Column(
        "segment",
        "label",
        "Such as `R3F2M1`: the third of all repeat buyers, by how recently and how often they bought and by their mean "
        "repeat amount, where 3 is the best. Ties share a third. One-time buyers are `R0F0M0`. "
        "Subscribers go by tenure.",
    ),
    Column(
        "next_purchase",
        "date",
        "The date by which a purchase is as likely as not. It is empty if that is past the horizon.",
    ),
    Column("status", "label", "`new`, `loyal`, `occasional`, `at risk` or `lost`"),
    Column("value_so_far", "balance", "margin × `revenue`, undiscounted. `clv` is the value to come."),
    Column("margin", "balance", "The customer's own margin, where the input gives one", is_optional=True),
)

HISTORY = ["first_purchase", "last_purchase", "purchases", "revenue"]
SUMMARY = ["_x", "_t_x", "_T", "_mean_spend"]
"""They are kept beside the values for the segments, and are not published."""


def as_published(values: pd.DataFrame, segments: pd.Categorical) -> pd.DataFrame:
    """The declared columns that these values have, in their order."""
    table = values.assign(segment=pd.Series(segments, values.index).astype("str"))
    return table[[each.name for each in CUSTOMER_COLUMNS if each.name in table]]
