"""A simulated shop, with two channels, a high season, refunds and acquisition spend, and a subscription business."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd

import clv_models as clv
from clv_pipeline.errors import BadInput
from clv_pipeline.platform.atomic import write_atomically

_START = pd.Timestamp("2022-01-01")
# channel → its share of customers, its Pareto/NBD parameters in weeks, and its gamma-gamma parameters
_CHANNELS = {
    "web": (0.6, {"r": 0.8, "alpha": 11.0, "s": 0.8, "beta": 22.0}, {"p": 6.0, "q": 5.0, "gamma": 30.0}),
    "store": (0.4, {"r": 1.2, "alpha": 12.0, "s": 0.8, "beta": 40.0}, {"p": 6.0, "q": 5.0, "gamma": 42.0}),
}
_HIGH_SEASON_MONTHS = (11, 12)
_HIGH_SEASON_LIFT = 1.6
_REFUNDED_SHARE = 0.04
_MOST_DAYS_TO_REFUND = 30
_GROWTH = 0.35
# What a new customer costs at the start, and how much more each year.
_COSTS, _COST_RISE = {"web": 34.0, "store": 52.0}, 0.08

_SETTINGS = """\
# The demo: a simulated shop. `clv init orders.csv` writes a file like this one for your own data.
version = 2

[data]
transactions = "orders.csv"
acquisition_spend = "spend.csv"
currency = "EUR"

[models]
purchase = "channel"
attrition = "channel"
spend_formula = "channel"

[prediction]
horizon = 52
annual_discount_rate = 0.10
margin = 0.35
"""


# channel → its share of subscribers, its shifted beta-geometric parameters by the month, and its price
_SUBSCRIBERS = {
    "search": (0.6, {"alpha": 0.9, "beta": 6.0}, 14.9),
    "referral": (0.4, {"alpha": 0.9, "beta": 11.0}, 12.9),
}
_RETURNING_SHARE = 0.05
_SUBSCRIPTION_SETTINGS = """\
# The subscription demo. `clv init subscriptions.csv` writes a file like this one for your own data.
version = 1

[data]
transactions = "subscriptions.csv"
end = 2025-01-01
time_unit = "month"

[models]
attrition = "channel"

[prediction]
horizon = 12
annual_discount_rate = 0.10
margin = 0.7
"""


def simulate_subscriptions(customers: int = 4000, years: float = 3, seed: int = 0) -> pd.DataFrame:
    """Monthly subscribers from two channels, a few of whom leave and return."""
    random, months, tables = np.random.default_rng(seed), 12 * years, []
    sizes = random.multinomial(customers, [share for share, _, _ in _SUBSCRIBERS.values()])
    for (name, (_, params, price)), size in zip(_SUBSCRIBERS.items(), sizes.tolist(), strict=True):
        if size:
            own = {"customers": size, "periods": months, "acquisition_periods": months, "price": price}
            table = clv.ShiftedBetaGeometric().simulate(params, **own, start=_START, seed=int(random.integers(2**32)))
            tables.append(table[["start_date", "end_date", "price"]].assign(channel=name))
    rows = pd.concat(tables).sort_values("start_date", kind="stable", ignore_index=True)
    rows.insert(0, "customer_id", "S" + pd.Series(rows.index + 1).astype(str).str.zfill(len(str(customers))))
    # A returner takes the place of a late newcomer, and so leaves as newcomers do.
    half = len(rows) // 2
    gone = np.flatnonzero(rows["end_date"][:half] < rows["start_date"][half] - pd.Timedelta(days=31))
    count = min(len(gone), int(_RETURNING_SHARE * half))
    ids = rows.loc[random.choice(gone, count, replace=False), "customer_id"].to_numpy()
    rows.loc[half + random.choice(len(rows) - half, count, replace=False), "customer_id"] = ids
    return rows


def simulate_shop(customers: int = 4000, years: float = 3, seed: int = 0, growth: float = 0.0) -> pd.DataFrame:
    """`growth` is how much more customers come each year than in the one before."""
    random = np.random.default_rng(seed)
    days = max(round(365.25 * years) - 1, 7)
    channel_sizes = random.multinomial(customers, [share for share, _, _ in _CHANNELS.values()])
    logs = [
        _channel(name, size, days / 7, growth, random)
        for name, size in zip(_CHANNELS, channel_sizes, strict=True)
        if size
    ]
    orders = pd.concat(logs, ignore_index=True)

    refunds = orders[random.random(len(orders)) < _REFUNDED_SHARE]
    refunds = refunds.assign(
        date=refunds["date"] + pd.to_timedelta(random.integers(1, _MOST_DAYS_TO_REFUND, len(refunds)), "D"),
        amount=-refunds["amount"] * random.choice([0.3, 1.0], len(refunds)),
    )
    orders = pd.concat([orders, refunds[refunds["date"] <= orders["date"].max()]]).sort_values("date")
    numbers = pd.Series(pd.factorize(orders["channel"] + orders["customer_id"].astype(str))[0] + 1, orders.index)
    ids = "C" + numbers.astype(str).str.zfill(len(str(customers)))
    return orders.assign(customer_id=ids, date=orders["date"].dt.normalize(), amount=orders["amount"].round(2))


def _channel(name: str, customers: int, weeks: float, growth: float, random: np.random.Generator) -> pd.DataFrame:
    """Purchases are drawn at the high season's rate, and thinned in the other months."""
    _, purchases, spend = _CHANNELS[name]
    seeds = random.integers(2**32, size=2).tolist()
    at_peak = purchases | {"alpha": purchases["alpha"] / _HIGH_SEASON_LIFT}
    log = clv.ParetoNBD().simulate(
        at_peak, customers=customers, periods=weeks, acquisition_periods=weeks, start=_START, seed=seeds[0]
    )
    if growth:
        log = _with_growth(log, weeks, growth)
    kept = log["date"].dt.month.isin(_HIGH_SEASON_MONTHS) | (random.random(len(log)) < 1 / _HIGH_SEASON_LIFT)
    log = log[kept | ~log["customer_id"].duplicated()]
    return clv.GammaGamma().simulate(spend, log, seed=seeds[1]).assign(channel=name)


def _with_growth(log: pd.DataFrame, weeks: float, growth: float) -> pd.DataFrame:
    """Customers who came evenly come later, so that their rate grows. What then falls after the end is lost."""
    length, rise = pd.Timedelta(weeks=weeks), np.log1p(growth) * weeks / 52
    share = (log.groupby("customer_id")["date"].transform("min") - _START) / length
    dates = log["date"] + ((np.log1p(share * np.expm1(rise)) / rise - share) * length).dt.floor("D")
    return log.assign(date=dates)[dates <= log["date"].max()]


def simulate_spend(orders: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """By month and channel. Each year a new customer costs somewhat more."""
    firsts = orders.drop_duplicates("customer_id")
    table = firsts.groupby([firsts["date"].dt.to_period("M").dt.start_time, "channel"]).size().reset_index(name="won")
    years, noise = (table["date"] - _START).dt.days / 365, np.random.default_rng(seed).lognormal(0, 0.1, len(table))
    spend = table.pop("won") * table["channel"].map(_COSTS) * (1 + _COST_RISE) ** years * noise
    return table.assign(spend=spend.round(-1))


def write_orders(orders: pd.DataFrame, path: Path) -> None:
    if path.suffix == ".parquet":
        content = orders.to_parquet(index=False)
    else:
        content = orders.to_csv(index=False, float_format="%.2f").encode()
    try:
        write_atomically(path, gzip.compress(content, mtime=0) if path.suffix == ".gz" else content)
    except OSError as error:
        raise BadInput(f"Can't write {path}: {error.strerror}. Choose another folder.") from error


def install_demo(folder: Path, subscriptions: bool = False) -> Path:
    """The demo's settings file. Files that are there already stay, with any changes made to them."""
    name = "subscriptions" if subscriptions else "orders"
    settings, rows = folder / ("subscriptions.toml" if subscriptions else "clv.toml"), folder / f"{name}.csv"
    if not rows.exists():
        write_orders(simulate_subscriptions() if subscriptions else simulate_shop(growth=_GROWTH), rows)
    if not (subscriptions or (spend := folder / "spend.csv").exists()):
        write_orders(simulate_spend(simulate_shop(growth=_GROWTH)), spend)
    if not settings.exists():
        write_atomically(settings, _SUBSCRIPTION_SETTINGS if subscriptions else _SETTINGS)
    return settings
