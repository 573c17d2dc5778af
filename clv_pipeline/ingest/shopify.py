"""Shopify's order export: a row for each line of an order, with the order's own figures on its first."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from clv_pipeline.config import Data
from clv_pipeline.ingest.roles import Roles, plain
from clv_pipeline.ingest.values import as_text

_HEADERS = ("name", "financialstatus", "total", "createdat", "refundedamount", "cancelledat")
_OF_A_LINE = "lineitem"
_BEFORE_REFUNDS = ("total", "subtotal")
_NEVER_PAID = ("voided", "expired")


@dataclass(frozen=True)
class Export:
    """Its columns, as the file spells them."""

    order: str
    status: str
    total: str
    created: str
    refunded: str | None
    cancelled: str | None

    @classmethod
    def of(cls, columns: list[str]) -> "Export | None":
        spelt = {plain(name): name for name in reversed(columns)}
        order, status, total, created, refunded, cancelled = map(spelt.get, _HEADERS)
        if not (order and status and total and created):
            return None
        # In other spellings, these are ordinary names.
        if (order, status) != ("Name", "Financial Status") and not any(each.startswith(_OF_A_LINE) for each in spelt):
            return None
        return cls(order, status, total, created, refunded, cancelled)

    @property
    def columns(self) -> list[str]:
        return list(filter(None, vars(self).values()))

    def with_roles(self, data: Data) -> Data:
        has_money = data.amount is not None or data.quantity or data.unit_price
        return data.model_copy(
            update={"date": data.date or self.created} | ({} if has_money else {"amount": self.total})
        )

    def no_purchases(self, raw: pd.DataFrame, roles: Roles) -> dict[str, pd.Series]:
        """The rows to set aside, by reason. Further lines stay where the amount is the line's own."""
        cancelled = self._status(raw).isin(_NEVER_PAID)
        if self.cancelled:
            cancelled |= self._of_order(raw, self.cancelled) != ""
        if self._is_by_line(raw, roles):
            return {"voided or cancelled order": cancelled}
        order, names, has_total = self._orders(raw), as_text(raw[self.order]), as_text(raw[self.total]) != ""
        # Some tools fill the order's figures down its lines, and exports of two periods can overlap.
        first = has_total & ~(order.where(has_total).duplicated() & (order != ""))
        return {"further line of an order": ~first & names.isin(names[first]), "voided or cancelled order": cancelled}

    def net_of_refunds(self, raw: pd.DataFrame, gross: pd.Series, parse: Callable[[pd.Series], pd.Series]) -> pd.Series:
        """The export doesn't date a refund, so it is taken off its order, and off a part of that in proportion."""
        totals, refunded = parse(self._of_order(raw, self.total)[gross.index]), pd.Series(0.0, gross.index)
        if self.refunded:
            given = self._of_order(raw, self.refunded)[gross.index]
            refunded = parse(given).where(given != "", 0.0).abs()
        whole = (self._status(raw)[gross.index] == "refunded") & (refunded == 0)
        taken = (refunded * (gross / totals.where(totals > 0)).fillna(0.0)).mask(whole, gross)
        return (gross - taken).clip(lower=0)

    def warnings(self, raw: pd.DataFrame) -> list[str]:
        if self.refunded or not as_text(raw[self.status]).str.lower().eq("partially_refunded").any():
            return []
        return ["Some orders were partly refunded, but there is no column 'Refunded Amount', so they count in full."]

    def is_gross(self, roles: Roles) -> bool:
        """Whether the amount is known to be before refunds. A column that the user added may be net of them."""
        name = plain(roles.money[0])
        return len(roles.money) == 2 or name in _BEFORE_REFUNDS or name.startswith(_OF_A_LINE)

    def _is_by_line(self, raw: pd.DataFrame, roles: Roles) -> bool:
        if not roles.money or plain(roles.money[0]) in _BEFORE_REFUNDS:
            return False
        if self.is_gross(roles):
            return True
        amounts = as_text(raw[roles.money[0]])
        is_further = (amounts != "") & (as_text(raw[self.total]) == "")
        return bool(is_further.any() or (amounts[amounts != ""].groupby(self._orders(raw)).nunique() > 1).any())

    def _orders(self, raw: pd.DataFrame) -> pd.Series:
        names = as_text(raw[self.order])
        return names.where(names == "", names + as_text(raw[self.created]))  # two shops can share order numbers

    def _status(self, raw: pd.DataFrame) -> pd.Series:
        return self._of_order(raw, self.status).str.lower()

    def _of_order(self, raw: pd.DataFrame, column: str) -> pd.Series:
        """The column's text, with the order's own on the lines that have none."""
        text, order = as_text(raw[column]), self._orders(raw)
        filled = text.where(text != "").groupby(order.where(order != "")).transform("first")
        return text.where(text != "", filled).fillna("").astype("str")
