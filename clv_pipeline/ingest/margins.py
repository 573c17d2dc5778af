"""Each customer's own margin, from a column of costs, profits or margins."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from clv_pipeline.config import Data
from clv_pipeline.errors import BadInput, counted
from clv_pipeline.ingest.amounts import parse_amounts
from clv_pipeline.ingest.remarks import Remarks
from clv_pipeline.ingest.values import as_text, example
from clv_pipeline.ingest.words import words_in

SHARE, SALES = "_own margin", "_own sales"
"""The columns that each row gets: its customer's margin, and the sales that this is a share of."""
_OF_ONE_UNIT = {"unit", "each", "per"}


def by_customer(
    file: str,
    values: pd.Series,
    table: pd.DataFrame,
    data: Data,
    money: Callable[[pd.Series], pd.Series],
    quantities: pd.Series | None,
) -> pd.DataFrame:
    """`values` are the column's cells on the rows of the `table`. Refunds and rows with an empty cell don't count."""
    setting = data.margin_setting
    if "amount" not in table:
        raise BadInput(f"data.{setting} is set, but {file} has no amounts. Remove the setting.")
    is_sale = table["amount"] >= 0
    values, sales = values[is_sale], table["amount"][is_sale]
    if setting == "margin":
        profit = sales * shares_in(file, values, data)
    else:
        figures = _readable(file, values, money(values))
        if setting == "cost" and (figures < 0).any():
            raise BadInput(
                f"{file}, {example(as_text(values)[figures < 0])}: {values.name!r} has a negative cost on "
                f"{counted((figures < 0).sum(), 'sale')}. Correct them, or if it holds profits, set data.profit."
            )
        if words_in(str(values.name)) & _OF_ONE_UNIT:
            if quantities is None:
                raise BadInput(
                    f"{values.name!r} seems to be for one unit, and the amount is for the whole row. Set data.quantity "
                    "and data.unit_price, or export the figure for the whole row under another name."
                )
            figures = figures * quantities[is_sale].abs()
        profit = sales - figures if setting == "cost" else figures
    rows = pd.DataFrame({SHARE: profit, SALES: sales.where(profit.notna())}).reindex(table.index)
    sums = rows.groupby(table["customer_id"]).transform("sum")
    return sums.assign(**{SHARE: sums[SHARE] / sums[SALES].where(sums[SALES] > 0)})


def shares_in(file: str, values: pd.Series, data: Data) -> pd.Series:
    """Margins written as 0.35 or as 35%."""
    text = as_text(values)
    in_percent = text.str.endswith("%")
    bare = text.str.removesuffix("%").str.strip() if in_percent.any() else values
    shares = _readable(file, values, parse_amounts(file, bare, data.decimal, ".") / np.where(in_percent, 100, 1))
    if (shares > 1).any():
        raise BadInput(
            f"{file}, {example(text[shares > 1])}: {values.name!r} is over 1, but data.margin takes shares such as "
            "0.35 or 35%. If it holds money, set data.profit in its place."
        )
    return shares


def _readable(file: str, values: pd.Series, figures: pd.Series) -> pd.Series:
    text = as_text(values)
    if (unread := text[figures.isna() & (text != "")]).size:
        raise BadInput(
            f"{file}, {example(unread)}: {values.name!r} is no number in {counted(len(unread), 'row')}. Correct them."
        )
    return figures


def completed(shares: pd.Series, sales: pd.Series | None, column: str, remarks: Remarks) -> pd.Series:
    """Customers who have none get that of all the others' sales."""
    if not (known := shares.notna()).any():
        raise BadInput(f"{column!r} gives no customer a margin, as it is empty on every sale. Name another column.")
    if (shares > 1 + 1e-9).any():
        raise BadInput(
            f"{column!r} is more than the amount for the customer {shares.idxmax()!r}, so it can't be a profit. "
            "Name another column."
        )
    usual = float(np.average(shares[known], weights=None if sales is None else sales[known]))
    said = f"Each customer has their own margin, from {column!r}. Over all of them it is {usual:.1%}."
    remarks.note(said if known.all() else f"{said} The {(~known).sum():,} who have none get that.")
    if losing := int((shares < 0).sum()):
        remarks.warn(
            "negative_margins",
            f"By {column!r}, {counted(losing, 'customer')} cost more than they paid. Their value to come is put at 0, "
            "so the total leaves out any further loss on them.",
            share=losing / len(shares),
            settings=[],
        )
    return shares.fillna(usual)
