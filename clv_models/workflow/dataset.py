"""The orders or subscriptions with the tables that belong to them, and the bases made from these."""

import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import pandas as pd

from clv_models.errors import InputWarning
from clv_models.workflow.ids import position_in
from clv_models.workflow.options import Options

if TYPE_CHECKING:
    from clv_models.customers.base import CustomerBase

# Columns of `members` that are no covariates.
SEGMENT, SIGNUP, PERIOD, CHANNEL = "_segment", "_signup", "_period", "_channel"
MARGIN = "_margin"
"""The column of `members` with each customer's own margin. A base gets it, and knows it by this name."""

Kind = Literal["orders", "subscriptions"]


@dataclass(frozen=True)
class Dataset:
    """The data of a valuation as plain frames, which can be split by customer and stored. Ids are text.

    Parameters
    ----------
    end : Timestamp
        The last day observed.
    orders : DataFrame
        With ``customer_id``, ``date`` and perhaps ``amount``. Subscriptions have ``end`` and ``period`` too.
    members : DataFrame, optional
        By customer id, whatever is known of customers beyond their orders.
    calendar, panel : DataFrame, optional
        Covariates by ``date``, or by ``customer_id`` and ``date``.
    prices : DataFrame, optional
        A ``date`` and a price level.
    acquisition_spend : DataFrame, optional
        A ``date``, the ``spend`` of its period, and perhaps a column of channels.
    acquisition_plan : DataFrame, optional
        A ``date``, and the new ``customers`` that are planned for its period.
    """

    end: pd.Timestamp
    orders: pd.DataFrame
    members: pd.DataFrame | None = None
    calendar: pd.DataFrame | None = None
    panel: pd.DataFrame | None = None
    prices: pd.DataFrame | None = None
    acquisition_spend: pd.DataFrame | None = None
    acquisition_plan: pd.DataFrame | None = None

    @property
    def kind(self) -> Kind:
        """What the rows are."""
        return "subscriptions" if "end" in self.orders else "orders"

    @property
    def customer_ids(self) -> pd.Index:
        """Everybody who is to be valued."""
        return pd.Index(self.orders["customer_id"].unique()) if self.members is None else self.members.index

    def only(self, ids: pd.Index) -> "Dataset":
        """Keep some of the customers.

        Parameters
        ----------
        ids : Index
            Those to keep.

        Returns
        -------
        Dataset
        """
        members = None if self.members is None else self.members.loc[ids]
        panel = None if self.panel is None else _rows_of(self.panel, ids)
        return replace(self, orders=_rows_of(self.orders, ids), members=members, panel=panel)

    def since(self, start: str | None, keep_lapsed: bool = False) -> "Dataset":
        """Cut the log, as if it began on a later day.

        Parameters
        ----------
        start : str or None
            That day. With None, nothing is cut.
        keep_lapsed : bool
            Whether those who haven't bought since keep their whole history. If not, they are left out.

        Returns
        -------
        Dataset
        """
        if start is None:
            return self
        purchases = self.orders[self.orders["amount"] >= 0] if "amount" in self.orders else self.orders
        active = pd.Index(purchases["customer_id"][purchases["date"] >= start].unique())
        is_active = position_in(self.orders["customer_id"], active) >= 0
        recent = replace(self, orders=self.orders[~is_active | (self.orders["date"] >= start)])
        return recent if keep_lapsed else recent.only(active)

    def base(self, options: Options, with_covariates: bool = True) -> "CustomerBase":
        """Make the base that models take.

        Parameters
        ----------
        options : Options
            They give the time unit, and how the tables are extended.
        with_covariates : bool
            Whether the base gets the tables too.

        Returns
        -------
        CustomerBase or ContractBase
        """
        members = pd.DataFrame() if self.members is None else self.members
        base = self._subscribers(options) if self.kind == "subscriptions" else self._buyers(options, members)
        if not with_covariates:
            return base
        static = members.drop(columns=[SEGMENT, SIGNUP, PERIOD, CHANNEL], errors="ignore")
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # they were given for the whole base
            return base.with_covariates(None if static.empty else static, self.calendar, self.panel, options.extend)

    @property
    def _amount(self) -> str | None:
        return "amount" if "amount" in self.orders else None

    def _buyers(self, options: Options, members: pd.DataFrame) -> "CustomerBase":
        from clv_models.customers.base import CustomerBase  # slow to import

        return CustomerBase.from_transactions(
            self.orders,
            amount=self._amount,
            time_unit=options.time_unit,
            end=self.end,
            signups=members.get(SIGNUP),
            price_index=None if self.prices is None else self.prices.set_index("date").iloc[:, 0],
        )

    def _subscribers(self, options: Options) -> "CustomerBase":
        from clv_models.contracts.base import ContractBase  # slow to import

        return ContractBase.from_subscriptions(
            self.orders,
            start="date",
            end="end",
            price=self._amount,
            period="period",
            as_of=self.end,
            records_start=options.records_start,
            time_unit=options.time_unit,
        )


def _rows_of(table: pd.DataFrame, ids: pd.Index) -> pd.DataFrame:
    return table[position_in(table["customer_id"], ids) >= 0].reset_index(drop=True)


def segment_names(values: pd.DataFrame) -> pd.Series:
    """Name each customer's segment, such as "web / north".

    Parameters
    ----------
    values : DataFrame
        The columns that the cohorts are split by.

    Returns
    -------
    Series of str
    """
    texts = (column.astype("str").fillna("").str.strip() for _, column in values.items())
    first, *others = (text.str.removesuffix(".0").replace("", "(empty)") for text in texts)
    return first.str.cat(others, sep=" / ") if others else first
