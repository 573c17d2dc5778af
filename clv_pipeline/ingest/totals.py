"""An order's total that is repeated on each of its lines, and so would count several times."""

import pandas as pd

from clv_pipeline.config import Data
from clv_pipeline.errors import BadInput
from clv_pipeline.ingest.roles import Roles, has_role, plain

_ENOUGH_ROWS = 100_000
_NEARLY_ALL, _A_FEW = 0.9, 0.05
# With fewer, the rows may be equal by chance, or the shop may have few prices.
_MANY_AMOUNTS = 20


def repeated_totals(file: str, table: pd.DataFrame, columns: list[str], roles: Roles, data: Data) -> list[str]:
    """A warning, or where the lines have amounts of their own and no setting chooses, a refusal."""
    if len(roles.money) != 1:
        return []
    rows = table.head(_ENOUGH_ROWS)
    days = rows[rows["amount"] > 0].groupby(["customer_id", "date"], sort=False)["amount"].agg(["size", "min", "max"])
    several = days[days["size"] > 1]
    equal = several[several["min"] == several["max"]]
    if len(equal) <= max(_NEARLY_ALL * len(several), _A_FEW * len(days)):
        return []
    name, is_plain = roles.money[0], equal["min"].nunique() >= _MANY_AMOUNTS
    finding = f"{name!r} is the same on all of a customer's rows of a day, like an order's total on each of its lines"
    has_lines = has_role(columns, "quantity", None) and any(
        has_role(columns, each, None) for each in ("unit_price", "price")
    )
    if has_lines and data.amount is None and (is_plain or plain(name).startswith(("order", "grand", "invoice"))):
        raise BadInput(
            f"{file}: {finding}. Set data.quantity and data.unit_price, or if it is each row's own, data.amount."
        )
    return [f"{finding}. If it is one, or the rows are copies, revenue is too high: export each order once."] * is_plain
