"""Read and validate the input, and say what it holds."""

import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from clv_pipeline.config import Settings
from clv_pipeline.errors import BadInput, counted
from clv_pipeline.ingest.findings import input_warnings
from clv_pipeline.ingest.orders import Orders, read_orders


@dataclass(frozen=True)
class Ingested:
    orders: Orders
    summary: dict[str, Any]
    """What `clv check --json` prints."""


def ingest(settings: Settings) -> Ingested:
    """`clv run` calls this to refuse bad input before Dagster starts, so the asset's own call is remembered."""
    try:
        status = Path(settings.data.transactions or "").stat()
        version = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError:
        version = None
    return _ingest(settings.model_dump_json(), version)


@lru_cache(maxsize=1)
def _ingest(settings_json: str, _file_version: object) -> Ingested:
    settings = Settings.model_validate_json(settings_json)
    orders = read_orders(settings.data, settings.cohorts.split_by)
    file, table = Path(str(settings.data.transactions)).name, orders.table
    bought = table[table["amount"] >= 0] if "amount" in table else table
    customer, ids = pd.factorize(bought["customer_id"])
    purchases = pd.DataFrame({"customer": customer, "date": bought["date"].to_numpy()}).drop_duplicates()
    if len(purchases) == len(ids):
        raise BadInput(
            f"{file} has no repeat purchase: each of the {counted(len(ids), 'customer')} in {orders.roles.id!r} bought "
            "on one day only. Check that data.id names the customer and not the order, or export a longer period."
        )
    first_purchases = purchases.groupby("customer")["date"].min().set_axis(ids)
    start = first_purchases.min()
    given_split(settings, start, orders.end)

    def text(moment: pd.Timestamp) -> str:
        return moment.isoformat() if settings.data.time_unit == "hour" else f"{moment:%Y-%m-%d}"

    summary = {
        "rows_read": orders.rows_read,
        "rows_set_aside": {reason: int(rows) for reason, rows in orders.set_aside["reason"].value_counts().items()},
        "customers": len(ids),
        "purchases": len(purchases),
        "revenue": float(f"{math.fsum(table['amount'].to_numpy()):.14g}") if "amount" in table else None,
        "first_date": text(start),
        "as_of": text(orders.end),
        "columns": orders.roles.as_settings(),
        "warnings": input_warnings(orders, purchases, first_purchases),
    }
    return Ingested(orders, summary)


def given_split(settings: Settings, start: pd.Timestamp, end: pd.Timestamp) -> pd.Timestamp | None:
    """The last moment of training, where the settings give one."""
    split = settings.holdout.split
    if split is None:
        return None
    from clv_models.customers.clock import Clock  # slow to import

    clock = Clock(settings.data.time_unit)
    first, last = clock.tick_of(start, "start"), clock.tick_of(end, "end")
    tick = clock.last_tick_of(split, "split") if isinstance(split, str) else first + clock.whole_ticks(split)
    if not first < tick < last:
        raise BadInput(
            f"holdout.split is {split}, which is outside the data. Set a date after {clock.text(first)} and before "
            f"{clock.text(last)}, or fewer than {(last - first) / clock.ticks_per_unit:.4g} {clock.unit}s."
        )
    return clock.date(tick)
