"""Which column is the customer, which the date and which the amount."""

import re
import unicodedata
from dataclasses import dataclass

from clv_pipeline.config import Data
from clv_pipeline.errors import BadInput, listed, nearest

# For each role, groups of usual names. An earlier group wins, and two columns in one group are ambiguous.
_USUAL = {
    "id": (
        "customerid custid clientid customernumber customerno customerkey customercode kundennummer kundennr",
        "userid buyerid accountid memberid donorid shopperid contactid",
        "customer client cust kunde cliente user buyer",
        "customeremail email emailaddress",
        "id",
    ),
    "date": (
        "date orderdate invoicedate purchasedate transactiondate saledate salesdate datum bestelldatum fecha",
        "datetime timestamp orderdatetime ordertimestamp orderedat purchasedat transactiontime ordertime",
        "createdat created paidat processedat day time",
    ),
    "amount": (
        "amount total revenue sales spend ordertotal ordervalue orderamount totalamount totalprice grandtotal "
        "linetotal netamount grossamount netsales salesamount purchaseamount transactionamount invoiceamount "
        "betrag umsatz montant importe",
    ),
    "value": ("value monetaryvalue spent amountspent totalspent",),
    "quantity": (
        "quantity qty units menge quantityordered orderedquantity orderquantity orderqty quantitysold unitssold",
    ),
    "unit_price": ("unitprice priceperunit itemprice priceeach einzelpreis",),
    "price": ("price preis prix precio",),
    "currency": ("currency currencycode wahrung devise moneda",),
}


@dataclass(frozen=True)
class Roles:
    id: str
    date: str
    money: tuple[str, ...]
    """No column, an amount, or a quantity and a unit price."""
    currency: str | None
    warnings: tuple[str, ...] = ()

    def as_settings(self) -> dict[str, str]:
        money = dict(zip(("quantity", "unit_price") if len(self.money) == 2 else ("amount",), self.money, strict=False))
        return {"id": self.id, "date": self.date} | money


def _plain(name: str) -> str:
    """Without case, accents, spacing or a unit in brackets."""
    letters = unicodedata.normalize("NFKD", re.sub(r"(?<=\S)\s*[(\[].*[)\]]$", "", name)).casefold()
    return "".join(filter(str.isalnum, letters))


def _matches(columns: list[str], role: str, given: str | None) -> list[str]:
    if given:
        exact = [column for column in columns if column == given]
        return exact or [column for column in columns if column.casefold() == given.strip().casefold()]
    for group in _USUAL[role]:
        if found := [column for column in columns if _plain(column) in group.split()]:
            return found
    return []


def is_header(cells: list[str], data: Data) -> bool:
    return bool(_matches(cells, "id", data.id) and _matches(cells, "date", data.date))


def has_role(cells: list[str], role: str, given: str | None) -> bool:
    return bool(_matches(cells, role, given) or _matches(cells, role, None))


def find_column(file: str, columns: list[str], role: str, given: str | None, setting: str) -> str | None:
    found = _matches(columns, role, given)
    if given and not found:
        raise BadInput(
            f"{file} has no column {given!r}, which {setting} names. "
            f"Did you mean {nearest(given, columns)!r}? Its columns are {listed(columns)}."
        )
    if len(set(found)) < len(found):
        raise BadInput(f"{file} has several columns named {found[0]!r}. Rename or remove all but one.")
    if len(found) > 1:
        raise BadInput(f"{file} has several columns that could be the {role}: {listed(found)}. Set {setting} to one.")
    return found[0] if found else None


def find_roles(file: str, columns: list[str], data: Data) -> Roles:
    def need(role: str, meaning: str) -> str:
        column = find_column(file, columns, role, getattr(data, role), f"data.{role}")
        if column is None:
            raise BadInput(
                f"{file} has no column that looks like {meaning}. Its columns are {listed(columns)}. "
                f"Name the right one with --set data.{role}=NAME."
            )
        return column

    id_, date = need("id", "a customer id"), need("date", "a date")
    warnings: list[str] = []
    if data.quantity or data.unit_price:
        money: tuple[str, ...] = (need("quantity", "a quantity"), need("unit_price", "a unit price"))
    elif data.amount is not None:
        money = (need("amount", "an amount"),) if data.amount else ()
    else:
        money = _usual_money(file, columns, warnings)
    if len({id_, date, *money}) < 2 + len(money):
        raise BadInput(f"{file}: one column has two roles in {listed([id_, date, *money])}. Check the [data] settings.")
    currency = next(iter(_matches(columns, "currency", None)), None) if money else None
    return Roles(id_, date, money, currency, tuple(warnings))


def _usual_money(file: str, columns: list[str], warnings: list[str]) -> tuple[str, ...]:
    def find(role: str) -> str | None:
        return find_column(file, columns, role, None, "data.amount")

    if amount := find("amount"):
        return (amount,)
    quantity, unit_price, price = find("quantity"), find("unit_price"), find("price")
    if quantity and unit_price:
        return quantity, unit_price
    if value := find("value"):
        return (value,)
    if quantity and price:
        warnings.append(
            f"{price!r} was taken as the price of one unit, and multiplied by {quantity!r}. "
            "If it is the row's total, name it in data.amount."
        )
        return quantity, price
    if price:
        return (price,)
    warnings.append("No amount column was found, so only purchases are forecast. If there is one, set data.amount.")
    return ()
