"""What a table of subscriptions leaves unsaid: the billing period, the last day observed, and what later ends mean."""

import numpy as np
import pandas as pd

from clv_pipeline.config import Data
from clv_pipeline.errors import BadInput, counted
from clv_pipeline.ingest.remarks import Remarks
from clv_pipeline.ingest.roles import Roles
from clv_pipeline.ingest.values import as_text, by_distinct
from clv_pipeline.ingest.words import plain, words_in

_NO_END = r"(?i)|-+|null|none|nan|nat|#?n/?a|\\N|active|ongoing|infinity|0000-00-00( 00:00:00)?"
# Billing systems write 2099 or 9999 for no end.
PLACEHOLDER_YEAR = 2099
_FEW_ROWS = 0.01
_NEARLY_ALL = 0.95
_FEWEST_ENDS = 20
_MOST_PRICES = 20
_MONTHS = {"year": 12, "6 months": 6, "quarter": 3, "month": 1}
_DAYS = {"365 days": 365, "30 days": 30, "28 days": 28, "14 days": 14, "week": 7}
# Churn slows with tenure, but not to less than this share of its earlier pace.
_SLOWEST_CHURN = 0.1
_LONGEST_MONTH = 31
_DAY = pd.Timedelta(days=1)


def is_open(ends: pd.Series) -> pd.Series:
    return ends.isna() if ends.dtype.kind == "M" else as_text(ends).str.fullmatch(_NO_END)


def periods_in(raw: pd.DataFrame, roles: Roles) -> pd.Series:
    periods = as_text(raw[roles.period])
    if count := roles.others.get("period_count"):
        periods = (as_text(raw[count]).str.removesuffix(".0").replace("1", "") + " " + periods).str.strip()
    return periods


def with_whole_prices(file: str, table: pd.DataFrame, roles: Roles, data: Data, remarks: Remarks) -> pd.DataFrame:
    """The price must be all that is paid for one period."""
    from clv_models import BillingPeriod  # slow to import

    if not roles.money:
        return table
    name, lengths = roles.money[0], {each: BillingPeriod.of(each).length for each in table["period"].unique()}
    if "mrr" in words_in(name):
        remarks.note(f"{name!r} is a month's revenue, so a payment is that times the months in its billing period.")
        return table.assign(
            amount=table["amount"] * (table["period"].map(lengths) / BillingPeriod.of("month").length).round(9)
        )
    if not data.price and "month" in plain(name) and max(lengths.values()) > _LONGEST_MONTH:
        raise BadInput(
            f"{file}: {name!r} looks like a month's price, but some billing periods are longer. If it is "
            "paid each month, set data.billing_period to month. If it is the whole period's, name it in data.price."
        )
    return table


def settle(
    file: str,
    table: pd.DataFrame,
    everything: pd.DataFrame,
    periods: pd.Series | None,
    end: pd.Timestamp | None,
    last_start: pd.Timestamp,
    data: Data,
    remarks: Remarks,
) -> tuple[pd.DataFrame, pd.Timestamp]:
    """The table with its `period` and only the ends that were known, and the last day observed.

    `everything` also has the rows that start after a given `end`, and the `last_start` may be a trial's.
    """
    from clv_models import BillingPeriod  # slow to import

    table = table.assign(end=table["end"].where(table["end"].dt.year < PLACEHOLDER_YEAR))
    if periods is None:
        if data.billing_period and BillingPeriod.parse(data.billing_period) is None:
            raise BadInput(
                f"data.billing_period is {data.billing_period!r}, which {file} has no column for. "
                f"{BillingPeriod.hint()}."
            )
        periods = pd.Series(data.billing_period or _usual_period(file, table, remarks), table.index)
    text = as_text(periods)
    days = by_distinct(text, lambda each: each.map(lambda name: getattr(BillingPeriod.parse(name), "length", np.nan)))
    if days.isna().any():
        line = days.index[days.isna()][0]
        raise BadInput(f"{file}, line {line}: {text[line][:60]!r} is not a billing period. {BillingPeriod.hint()}.")
    one_period = pd.to_timedelta(days.astype(float) + 1, "D")
    end = end or _last_day(file, table, last_start, one_period, remarks)
    known = table["end"].mask(_unknown_ends(file, table, everything, one_period, end, data, remarks))
    return table.assign(end=known, period=text), end


def _usual_period(file: str, table: pd.DataFrame, remarks: Remarks) -> str:
    ended = table[table["end"] > table["date"]]
    prices = ended["amount"].value_counts().head(_MOST_PRICES).index if "amount" in ended else []
    by_price = {period: price for price in prices if (period := _period_of(ended[ended["amount"] == price]))}
    if len(by_price) > 1:
        shown = " and ".join(f"by the {period} at the price {price:g}" for period, price in by_price.items())
        raise BadInput(f"{file}: the ends suggest billing {shown}. Name the column of periods in data.billing_period.")
    if (found := _period_of(ended)) is None:
        remarks.warn(
            "billing_period_assumed",
            "The file names no billing period, and its ends show none, so each price is taken to be for a month. "
            "If that is wrong, so are all values: set data.billing_period.",
            settings=["billing_period"],
        )
    elif found not in ("month", "year"):
        remarks.warn(
            "billing_period_guessed",
            f"The ends suggest billing by the {found}. If that is wrong, set data.billing_period.",
            settings=["billing_period"],
        )
    return found or "month"


def _period_of(ended: pd.DataFrame) -> str | None:
    """The longest on whose billing dates nearly all subscriptions end, or the day before."""
    ended = ended.iloc[:: len(ended) // 50_000 + 1]
    start = ended["date"]
    for end in (ended["end"], ended["end"] + _DAY) if len(ended) >= _FEWEST_ENDS else ():
        months = 12 * (end.dt.year - start.dt.year) + end.dt.month - start.dt.month
        on_the_day = end.dt.day == np.minimum(start.dt.day, end.dt.days_in_month)
        shares = {name: (on_the_day & (months % size == 0)).mean() for name, size in _MONTHS.items()}
        shares |= {name: ((end - start).dt.days % size == 0).mean() for name, size in _DAYS.items()}
        if found := next((name for name, share in shares.items() if share >= _NEARLY_ALL), None):
            return found
    return None


def _last_day(
    file: str, table: pd.DataFrame, last_start: pd.Timestamp, one_period: pd.Series, remarks: Remarks
) -> pd.Timestamp:
    """That of the last start, unless customers plainly went on leaving long after it."""
    ends = table["end"]
    if (ends > last_start + one_period).sum() <= _FEW_ROWS * ends.count():
        return last_start
    last_end = ends.max()
    recently = last_end - max((last_end - last_start) / 4, one_period.median())
    if ends.notna().all() or _churn(table, recently, last_end) < _SLOWEST_CHURN * _churn(
        table, table["date"].min(), recently
    ):
        raise BadInput(
            f"{file}: the last start is on {last_start:%Y-%m-%d}, but ends run until {last_end:%Y-%m-%d}, so it isn't "
            "clear when the export was made. Set data.end to that day."
        )
    remarks.warn(
        "last_day_guessed",
        f"No subscription starts after {last_start:%Y-%m-%d}, but ends run until {last_end:%Y-%m-%d}, which is taken "
        "as the last day observed. If those ends are only planned, values are too high: set data.end to the true one.",
        settings=["end"],
    )
    return last_end


def _churn(table: pd.DataFrame, after: pd.Timestamp, until: pd.Timestamp) -> float:
    days = (table["end"].fillna(until).clip(upper=until) - table["date"].clip(lower=after)).dt.days.clip(lower=0).sum()
    return float(table["end"].between(after, until, inclusive="right").sum() / max(days, 1))


def _unknown_ends(
    file: str,
    table: pd.DataFrame,
    everything: pd.DataFrame,
    one_period: pd.Series,
    end: pd.Timestamp,
    data: Data,
    remarks: Remarks,
) -> pd.Series:
    """The ends after the last day that are no notice of leaving: hindsight, or the eve of another subscription."""
    late, later_rows = table["end"] > end, everything[everything["date"] > end]
    notice = data.notice
    if notice is None and late.any():
        far = (table["end"] > end + one_period).sum()
        notice = bool(max(far, len(later_rows)) <= _FEW_ROWS * len(table))
        if not notice:
            remarks.warn(
                "ends_taken_as_hindsight",
                f"The file runs on past {end:%Y-%m-%d}, so {counted(int(late.sum()), 'later end')} "
                "are taken as hindsight, and ignored. If they were known then, set data.notice to true.",
                settings=["notice"],
            )
        elif late.sum() > table["end"].isna().sum():
            raise BadInput(
                f"{file}: most running subscriptions have an end after {end:%Y-%m-%d}. Set data.notice to true if "
                "those are cancellations, or to false if they are the dates on which contracts renew."
            )
    return late & table["customer_id"].isin(later_rows["customer_id"]) if notice else late
