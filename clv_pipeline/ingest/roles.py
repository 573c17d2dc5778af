"""Which column is the customer, which the date and which the amount."""

import re
import unicodedata
from dataclasses import dataclass

from clv_pipeline.config import Data
from clv_pipeline.errors import BadInput, listed, nearest

# For each role, groups of usual names. An earlier group wins, and two columns in one group are ambiguous.
_USUAL = {
    "id": (
        "customerid custid clientid customernumber customerno customerkey customercode kundennummer kundennr "
        "kundenid idclient numeroclient codeclient idcliente codigocliente codicecliente klantnummer klantid",
        "subscriberid userid buyerid accountid memberid donorid shopperid contactid",
        "customer client cust kunde cliente klant user buyer",
        "customeremail email emailaddress",
        "id subscriber",
        "subscriptionid",
    ),
    "date": (
        "date orderdate invoicedate purchasedate transactiondate saledate salesdate datum bestelldatum fecha "
        "kaufdatum rechnungsdatum datecommande datedecommande datedachat fechapedido fechadecompra "
        "dataordine besteldatum",
        "datetime timestamp orderdatetime ordertimestamp orderedat purchasedat transactiontime ordertime",
        "createdat created paidat processedat day time",
    ),
    "amount": (
        "amount total revenue sales spend ordertotal ordervalue orderamount totalamount totalprice grandtotal "
        "linetotal netamount grossamount netsales salesamount purchaseamount transactionamount invoiceamount "
        "betrag umsatz montant importe importo bedrag monto",
    ),
    "value": ("value monetaryvalue spent amountspent totalspent",),
    "quantity": (
        "quantity qty units menge quantityordered orderedquantity orderquantity orderqty quantitysold unitssold",
    ),
    "unit_price": ("unitprice priceperunit itemprice priceeach einzelpreis",),
    "price": ("price preis prix precio",),
    "currency": ("currency currencycode wahrung devise moneda",),
    "start_date": (
        "startdate subscriptionstart subscriptionstartdate contractstart start startedat startedon started begin "
        "begindate subscribedat subscribedon",
    ),
    "end_date": (
        "enddate subscriptionend subscriptionenddate contractend end endedat endedon ended",
        "churndate churnedat canceldate cancellationdate cancelledat canceledat",
    ),
    "fee": (
        "price planprice subscriptionprice monthlyprice fee monthlyfee preis prix precio",
        "amount planamount betrag",
    ),
    "billing_period": (
        "billingperiod billinginterval billingcycle billingfrequency",
        "period interval billing",
    ),
}
_OF_SUBSCRIPTIONS = ("start_date", "end_date", "price", "billing_period", "records_start", "notice")
_OF_ORDERS = ("date", "amount", "quantity", "unit_price", "start", "signup", "price_index")


@dataclass(frozen=True)
class Roles:
    id: str
    date: str
    money: tuple[str, ...]
    """No column, an amount, or a quantity and a unit price."""
    currency: str | None
    warnings: tuple[str, ...] = ()
    end: str | None = None
    """Only subscriptions have one. Their `date` is the start, and their money the price."""
    period: str | None = None

    def as_settings(self) -> dict[str, str]:
        if self.end is not None:
            named = {"price": next(iter(self.money), None), "billing_period": self.period}
            return {"id": self.id, "start_date": self.date, "end_date": self.end} | {
                role: column for role, column in named.items() if column
            }
        money = dict(zip(("quantity", "unit_price") if len(self.money) == 2 else ("amount",), self.money, strict=False))
        return {"id": self.id, "date": self.date} | money


def plain(name: str) -> str:
    """Without case, accents, spacing or a unit in brackets."""
    letters = unicodedata.normalize("NFKD", re.sub(r"(?<=\S)\s*[(\[].*[)\]]$", "", name)).casefold()
    return "".join(filter(str.isalnum, letters))


def _matches(columns: list[str], role: str, given: str | None) -> list[str]:
    if given:
        exact = [column for column in columns if column == given]
        return exact or [column for column in columns if column.casefold() == given.strip().casefold()]
    for group in _USUAL[role]:
        if found := [column for column in columns if plain(column) in group.split()]:
            return found
    return []


def is_header(cells: list[str], data: Data) -> bool:
    dated = _matches(cells, "date", data.date) or _matches(cells, "start_date", data.start_date)
    return bool(_matches(cells, "id", data.id) and dated)


def _holds_subscriptions(columns: list[str], data: Data) -> bool:
    """Bookings and rentals have a start and an end too, but also the date of the order."""
    if data.kind or data.date or data.start_date or data.end_date:
        return data.kind == "subscriptions" or not (data.kind or data.date)
    has_order_date = any(plain(column) in " ".join(_USUAL["date"][:2]).split() for column in columns)
    return bool(_matches(columns, "start_date", None) and _matches(columns, "end_date", None)) and not has_order_date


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

    subscriptions = _holds_subscriptions(columns, data)
    for name in _OF_ORDERS if subscriptions else _OF_SUBSCRIPTIONS:
        if getattr(data, name) is not None:
            held, other = ("subscriptions", "orders") if subscriptions else ("orders", "subscriptions")
            raise BadInput(f"data.{name} is for {other}, but {file} is read as {held}. Remove it, or set data.kind.")
    id_ = need("id", "a customer id")
    if subscriptions:
        start, end = need("start_date", "the start of a subscription"), need("end_date", "the end of a subscription")
        price = None if data.price == "" else find_column(file, columns, "fee", data.price, "data.price")
        unpriced = "No price column was found, so only payments are forecast. If there is one, set data.price."
        given = data.billing_period
        period = (
            find_column(file, columns, "billing_period", given, "data.billing_period")
            if given in (None, *columns)
            else None
        )
        if len({id_, start, end, price}) < 4:
            raise BadInput(f"{file}: one column has two roles in {listed([id_, start, end])}. Check [data].")
        currency = next(iter(_matches(columns, "currency", None)), None) if price else None
        notes = (unpriced,) * (price is None and data.price is None)
        return Roles(id_, start, (price,) if price else (), currency, notes, end, period)

    date, warnings = need("date", "a date"), list[str]()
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
