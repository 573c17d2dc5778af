"""One customer's past and forecast, and why their value is what it is."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np
import pandas as pd

from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.purchases.fit import PurchaseFit, checked_horizon
from clv_models.spend.model import SpendFit

_POINTS_IN_THE_PAST, _POINTS_AHEAD = 24, 12
_MOST_PURCHASES_TRACED = 20


@dataclass(frozen=True, eq=False)
class Story:
    """What is known of one customer. `plots.story` draws it.

    Parameters
    ----------
    values : Series
        The customer's figures, such as ``p_alive`` and ``clv``. Its name is the id.
    purchases : Series
        By date, what was paid, net of refunds. It is NaN without amounts.
    p_alive : Series
        By date, the chance of being active: up to the end given what had happened by then, and after it as expected.
    forecast : DataFrame
        By date, the ``purchases`` and ``revenue`` that are expected from the end until then.
    factors : DataFrame
        The figures whose product is the value: the ``customer``'s, the ``average``, and their ``ratio``. The ratios
        multiply to the customer's value over the average value.
    """

    values: pd.Series
    purchases: pd.Series
    p_alive: pd.Series
    forecast: pd.DataFrame
    factors: pd.DataFrame

    FACTORS: ClassVar[Mapping[str, str]] = {
        "p_alive": "Chance of being active",
        "purchases_if_active": "Discounted purchases to come, if active",
        "expected_spend": "Amount of a purchase",
        "margin": "Margin",
    }
    """Their titles."""


def customer_story(
    fit: PurchaseFit,
    customer: Hashable,
    spend: SpendFit | None = None,
    base: CustomerBase | None = None,
    *,
    horizon: float | None = None,
    annual_discount_rate: float = 0.10,
) -> Story:
    """Tell one customer's story by a fit, beside the base's average customer.

    Parameters
    ----------
    fit : PurchaseFit
        Of any family.
    customer : hashable
        The id.
    spend : SpendFit, optional
        It gives the amounts to come, where the family doesn't.
    base : CustomerBase or ContractBase, optional
        Made from transactions or subscriptions. By default, the fitted one.
    horizon : float, optional
        In time units. By default, a year.
    annual_discount_rate : float
        0.10 is 10% a year.

    Returns
    -------
    Story

    Examples
    --------
    >>> story = clv.customer_story(clv.ParetoNBD().fit(base), base.ids[0], clv.GammaGamma().fit(base))
    >>> list(story.factors.columns)
    ['customer', 'average', 'ratio']
    """
    base = fit._data_or_own(base)
    if customer not in base.ids:
        raise InputError(f"The base has no customer {customer!r}.", code="unknown_customer", customer=customer)
    horizon = checked_horizon(horizon, base)
    table = fit.predict(base, horizon, annual_discount_rate)
    if "expected_spend" not in table:
        table["expected_spend"] = np.nan if spend is None else spend.predict(base)["expected_spend"]
        table["expected_revenue"] = table["expected_spend"] * table["expected_purchases"]
    table["clv"] = table["expected_spend"] * table["discounted_purchases"]
    one = base._only(base.ids == customer)
    return story_of(fit, one, one, table.loc[customer], table, horizon)


def story_of(
    fit: PurchaseFit, one: CustomerBase, history: CustomerBase, values: pd.Series, others: pd.DataFrame, horizon: float
) -> Story:
    """`one` is the customer as the fit sees them, and `history` has all their purchases."""
    log, clock = history._ledger("A story"), one.clock
    bought = log.is_purchase
    paid = pd.Series(log.net[bought] if history.has_amounts else np.nan, clock.dates(log.ticks[bought]), name="amount")
    span = max(clock.whole_ticks(horizon), 1)
    ticks = np.unique(np.linspace(0, span, _POINTS_AHEAD + 1).round().astype(np.int64))
    times, dates = np.minimum(clock.periods(ticks), horizon), clock.dates(one._end_tick + ticks).rename("date")
    outlook = fit.outlook(one, horizon)
    row = outlook.row_of_customer[0]
    purchases = np.array([0.0, *(each[row] for each in outlook.path(times[1:]))])
    per_purchase = values["expected_revenue"] / purchases[-1] if purchases[-1] else 0.0 * values["expected_revenue"]
    ahead = pd.Series([outlook.alive(time)[row] for time in times], dates)
    return Story(
        values=values,
        purchases=paid.rename_axis("date"),
        p_alive=pd.concat([_alive_in_the_past(fit, one), ahead]).rename("p_alive").rename_axis("date"),
        forecast=pd.DataFrame({"purchases": purchases, "revenue": purchases * per_purchase}, dates),
        factors=_factors(values, others),
    )


def _alive_in_the_past(fit: PurchaseFit, one: CustomerBase) -> pd.Series:
    """At even steps, and on both sides of the latest purchases, where it jumps."""
    log, start, end = one._ledger("A story"), one._start_tick, one._end_tick
    bought, day = log.ticks[log.bought][-_MOST_PURCHASES_TRACED:], one.clock.ticks_a_day
    step = 1 if one.time_unit == "hour" and not one.is_contractual else day
    ticks = np.concatenate([np.linspace(start, end, _POINTS_IN_THE_PAST).astype(np.int64), bought, bought - step])
    chances = {start: 1.0} if start < end else {}
    for tick in np.unique(ticks[(ticks > start) & (ticks < end)]).tolist():
        with suppress(InputError):  # the records of subscriptions may begin later
            chances[tick] = fit.p_alive(one.split(one.clock.date(tick))[0]._extended()).iloc[0]
    return pd.Series(list(chances.values()), one.clock.dates(np.array(list(chances), np.int64)), dtype=float)


def _factors(values: pd.Series, others: pd.DataFrame) -> pd.DataFrame:
    """Each average is weighted by the product of the factors before it, so that they multiply to the average value."""

    def of(table: pd.DataFrame) -> list[float]:
        revenue = table["expected_spend"] * table["discounted_purchases"]
        steps = [
            len(table),
            *(
                each.sum(min_count=1)
                for each in (table["p_alive"], table["discounted_purchases"], revenue, table["clv"])
            ),
        ]
        return [after / before if before else np.nan for before, after in pairwise(steps)]

    own = values[["p_alive", "discounted_purchases", "expected_spend", "clv"]].astype(float).to_frame().T
    table = pd.DataFrame({"customer": of(own), "average": of(others)}, pd.Index(list(Story.FACTORS), name="factor"))
    return table.assign(ratio=table["customer"] / table["average"]).dropna(subset="average")
