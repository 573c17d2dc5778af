"""The acquisition spend, given to the customers whom it won: those of the same month and channel."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from clv_models.arrays import Ints
from clv_models.errors import InputError
from clv_models.notes import Note
from clv_models.wording import amount, listed
from clv_models.workflow.future import dated_rows
from clv_models.workflow.future.days import day_text, first_day_of, month_text, months_between

_MOST_NAMED = 6


@dataclass(frozen=True)
class Costs:
    """What a new customer cost.

    Parameters
    ----------
    per_customer : Series
        By channel and month of arrival, for the months that the table of spend covers.
    warnings : list of Note
        They name the spend that is left out or moved.
    """

    per_customer: pd.Series
    warnings: list[Note]


def channel_column(spend: pd.DataFrame) -> str | None:
    """Find the column by which a table of acquisition spend is split.

    Parameters
    ----------
    spend : DataFrame
        With ``date`` and ``spend``.

    Returns
    -------
    str or None
        It is also the name of the customers' own column.
    """
    others = [name for name in getattr(spend, "columns", ()) if name not in ("date", "spend")]
    if len(others) > 1:
        raise InputError(
            f"Besides the date and the spend there are the columns {listed(others)}. Keep only the one that names the "
            "channel.",
            code="too_many_columns",
            table="acquisition_spend",
        )
    return others[0] if others else None


def acquisition_costs(spend: pd.DataFrame, arrivals: pd.Series, since: int, today: int) -> Costs:
    """Share out the acquisition spend, and refuse a table that doesn't meet the customers.

    Parameters
    ----------
    spend : DataFrame
        With a ``date``, the ``spend`` of its period, and perhaps a column of channels.
    arrivals : Series
        The number of new customers, by channel and by month since 1970. Without channels, the channel is empty.
    since, today : int
        The first and the last day on which new customers are known, in days since 1970.

    Returns
    -------
    Costs
    """
    column = channel_column(spend)
    rows = dated_rows.checked(spend, "acquisition_spend", ["spend", *filter(None, [column])])
    channels = channel_names(rows[column]) if column else pd.Series("", rows.index)
    starts, stops = dated_rows.periods_of(rows["date"])
    months, edges = _covered_months(int(starts.min()), int(stops.max()), since, today)
    arrivals = arrivals[arrivals.index.get_level_values(1).isin(months)]
    if arrivals.empty:
        raise InputError(
            f"The acquisition spend runs from {day_text(starts.min())} to {day_text(stops.max() - 1)}, which covers no "
            f"whole month with new customers. Those came from {day_text(since)} to {day_text(today)}.",
            code="spend_without_customers",
            table="acquisition_spend",
        )
    costs, empty, totals = pd.Series(0.0, arrivals.index), [], rows["spend"].to_numpy()
    for channel, own in rows.groupby(channels).indices.items():
        by_month = dated_rows.spread(totals[own], starts[own], stops[own], edges)
        if by_month.any():
            with_customers = _months_with_customers(arrivals, str(channel))
            # Spend that won nobody in its month goes to the next that has new customers, or else to the last.
            target = np.minimum(np.searchsorted(with_customers, months), len(with_customers) - 1)
            costs.loc[[(channel, each) for each in with_customers]] = np.bincount(target, by_month, len(with_customers))
            empty += [
                f"{month_text(each)} {channel}".strip() for each in np.setdiff1d(months[by_month > 0], with_customers)
            ]
    past = dated_rows.spread(totals, starts, stops, np.array([starts.min(), today + 1]))[0]
    return Costs(costs / arrivals, _warnings(empty, past - costs.sum(), past, months))


def channel_names(values: pd.Series) -> pd.Series:
    """Spell channels so that those of the customers and of the spend meet, whatever their case.

    Parameters
    ----------
    values : Series
        As they were read.

    Returns
    -------
    Series of str
    """
    return values.astype("str").fillna("").str.strip().str.removesuffix(".0").str.lower().replace("", "(empty)")


def _covered_months(start: int, stop: int, since: int, today: int) -> tuple[Ints, Ints]:
    """Those whose every day with known customers is within the table, and the edges of those days."""
    months = months_between(since, today)
    edges = np.minimum(first_day_of(np.append(months, months[-1] + 1)), today + 1)
    kept = np.flatnonzero((np.maximum(edges[:-1], since) >= start) & (edges[1:] <= stop))
    return months[kept], edges[np.append(kept, kept[-1:] + 1)]


def _months_with_customers(arrivals: pd.Series, channel: str) -> Ints:
    channels = arrivals.index.get_level_values(0)
    if channel not in channels:
        raise InputError(
            f"There is acquisition spend for the channel {channel!r}, but no new customers came through it in that "
            f"time. Their channels are {listed(sorted(set(channels)))}. Correct its name, or remove its rows.",
            code="spend_without_customers",
            table="acquisition_spend",
        )
    return np.sort(arrivals.index.get_level_values(1)[channels == channel].to_numpy())


def _warnings(empty: list[str], left_out: float, past: float, months: Ints) -> list[Note]:
    warnings = []
    if empty:
        text = (
            f"There is acquisition spend but no new customers in {listed(sorted(empty), _MOST_NAMED)}. It counts as "
            "a cost of the nearest later month's customers, or else of the last ones'."
        )
        warnings.append(Note("spend_without_customers", text))
    if left_out > 1e-6 * past:
        text = (
            f"Acquisition spend of {amount(left_out)} is left out, as it falls in a period with no new customers that "
            f"can be counted. The costs are those of {month_text(months[0])} to {month_text(months[-1])}."
        )
        warnings.append(Note("spend_left_out", text))
    return warnings
