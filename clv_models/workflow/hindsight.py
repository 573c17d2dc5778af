"""An earlier forecast beside what has happened since. The sums of a base's parts add up."""

import math
from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from clv_models.arrays import sum_by
from clv_models.customers.base import CustomerBase
from clv_models.notes import Note
from clv_models.wording import amount
from clv_models.workflow.ids import position_in

_QUARTER = 91
_LARGE_ERROR = 0.25
_STANDARD_ERRORS = 3
_FAR = 2.0


@dataclass(frozen=True)
class _Sums:
    def __add__(self, other: Self) -> Self:
        return type(self)(*np.add(astuple(self), astuple(other)).tolist())


@dataclass(frozen=True)
class Outcome(_Sums):
    """Sums over the customers of an earlier forecast, of what they did within its horizon."""

    customers: float
    purchases: float
    squares: float
    products: float
    """Of the purchases with their forecast."""
    revenue: float
    revenue_squares: float
    inside: float
    """The customers whose purchases were within their interval."""
    business_revenue: float = 0.0
    """Of all customers, with those who have come since."""


@dataclass(frozen=True)
class Activity(_Sums):
    """Counts from today's log, on both sides of an earlier date."""

    past_purchases: float
    arrivals_since: float
    arrivals_before: float
    """In the quarter up to that date."""


@dataclass(frozen=True)
class EarlierForecast:
    """A forecast that was published on an earlier date.

    Parameters
    ----------
    as_of : str
        That date.
    customers : DataFrame
        With ``customer_id``, ``p_alive``, ``expected_purchases``, ``purchases_low`` and ``purchases_high``.
    path : DataFrame
        With ``date``, ``cumulative_expected_purchases``, ``cumulative_expected_revenue``, and where the whole business
        was forecast, ``cumulative_business_revenue``.
    is_deflated : bool
        Whether its amounts are in the prices of its own day.
    """

    as_of: str
    customers: pd.DataFrame
    path: pd.DataFrame
    is_deflated: bool

    def outcome_in(self, base: CustomerBase, prices: pd.DataFrame | None) -> Outcome:
        """Add up what its customers have done. Amounts are in the forecast's own prices.

        Parameters
        ----------
        base : CustomerBase
            Today's, or a part of it.
        prices : DataFrame or None
            Today's price index, as in a `Dataset`.

        Returns
        -------
        Outcome
        """
        log, clock, deflator = base._ledger("A score"), base.clock, 1.0
        if prices is not None and self.is_deflated:
            levels = prices.set_index("date").iloc[:, 0].sort_index()
            deflator = levels.asof(pd.Timestamp(self.as_of)) / levels.asof(base.end)
        elif prices is not None:
            log = replace(log, price_factor=None)
        start, stop = clock.last_tick_of(self.as_of, "as_of"), clock.tick_of(self.path["date"].max(), "date")
        is_within = (log.ticks > start) & (log.ticks <= stop)
        counts = log.bought & is_within
        row = position_in(self.customers["customer_id"], base.ids)
        known = row >= 0
        if base.is_contractual:  # the forecast is of the subscriptions that were running
            known &= (self.customers["p_alive"] > 0).to_numpy()
        customer, then = log.customer[counts], self.customers[known]
        purchases = np.bincount(customer, minlength=len(base))[row[known]]
        spend = deflator * sum_by(customer, log.net[counts], len(base))[row[known]]
        return Outcome(
            customers=float(known.sum()),
            purchases=float(purchases.sum()),
            squares=float(purchases @ purchases),
            products=float(purchases @ then["expected_purchases"].to_numpy()),
            revenue=float(spend.sum()),
            revenue_squares=float(spend @ spend),
            inside=float(((purchases >= then["purchases_low"]) & (purchases <= then["purchases_high"])).sum()),
            business_revenue=float(deflator * log.takings[is_within].sum()),
        )

    def score(self, outcome: Outcome, end: pd.Timestamp) -> dict[str, object]:
        """Measure its errors so far. Customers who are no longer in the log count as having bought nothing.

        Parameters
        ----------
        outcome : Outcome
            Over the whole base.
        end : Timestamp
            The last day observed.

        Returns
        -------
        dict
            A row of ``forecast_scores.csv``.
        """
        until, expected = min(end, self.path["date"].max()), self.customers["expected_purchases"]
        purchases, revenue = self._expected_by(until)
        share = purchases / float(expected.sum()) if purchases else 0.0
        squared = outcome.squares - 2 * share * outcome.products + share**2 * float(expected @ expected)
        business = self._by(until, "cumulative_business_revenue")
        is_complete, has_money = until == self.path["date"].max(), not math.isnan(revenue)
        return {
            "as_of": self.as_of,
            "until": until.isoformat().removesuffix("T00:00:00"),
            "complete": is_complete,
            "expected_purchases": purchases,
            "actual_purchases": outcome.purchases,
            "purchases_error": _error(purchases, outcome.purchases),
            "expected_revenue": revenue if has_money else None,
            "actual_revenue": outcome.revenue if has_money else None,
            "revenue_error": _error(revenue, outcome.revenue) if has_money else None,
            "rmse": math.sqrt(max(squared, 0) / len(expected)),
            "coverage": outcome.inside / outcome.customers if is_complete and outcome.customers else None,
            "expected_business_revenue": None if math.isnan(business) else business,
            "actual_business_revenue": None if math.isnan(business) else outcome.business_revenue,
            "business_revenue_error": None if math.isnan(business) else _error(business, outcome.business_revenue),
        }

    def drift(self, outcome: Outcome, end: pd.Timestamp) -> list[Note]:
        """Warn where the totals are further off than chance explains.

        Parameters
        ----------
        outcome : Outcome
            Over the whole base.
        end : Timestamp
            The last day observed.

        Returns
        -------
        list of Note
        """
        purchases, revenue = self._expected_by(end)
        warnings = []
        for name, expected, actual, squares in (
            ("purchases", purchases, outcome.purchases, outcome.squares),
            ("revenue", revenue, outcome.revenue, outcome.revenue_squares),
        ):
            # A sum of squares is a generous measure of what chance alone does to a total.
            noise = math.sqrt(max(squares, expected**2 / max(purchases, 1)))
            if expected > 0 and abs(actual - expected) > max(_LARGE_ERROR * expected, _STANDARD_ERRORS * noise):
                text = (
                    f"Since {self.as_of}, the customers of then have brought {name} of {amount(actual)}, against a "
                    f"forecast of {amount(expected)}. A season, a campaign or a faulty export can be the cause."
                )
                warnings.append(Note("forecast_drift", text, measure=name, expected=expected, actual=actual))
        return warnings

    def _expected_by(self, until: pd.Timestamp) -> tuple[float, float]:
        return self._by(until, "cumulative_expected_purchases"), self._by(until, "cumulative_expected_revenue")

    def _by(self, until: pd.Timestamp, column: str) -> float:
        days = (self.path["date"] - until) / pd.Timedelta(days=1)
        return float(np.interp(0, days, self.path[column])) if column in self.path else math.nan


def _error(expected: float, actual: float) -> float | None:
    return expected / actual - 1 if actual > 0 else None


def activity_around(base: CustomerBase, as_of: str) -> Activity:
    """Count the purchases up to an earlier date, and the arrivals before and after it.

    Parameters
    ----------
    base : CustomerBase
        Today's, or a part of it.
    as_of : str
        That date.

    Returns
    -------
    Activity
    """
    log, clock = base._ledger("A comparison"), base.clock
    then, first = clock.last_tick_of(as_of, "as_of"), log.totals.first_tick
    signups = 0 if log.signed_up is None else (log.signed_up & (first <= then)).sum()
    return Activity(
        past_purchases=float((log.bought & (log.ticks <= then)).sum() - signups),
        arrivals_since=float((first > then).sum()),
        arrivals_before=float(((first <= then) & (first > then - _QUARTER * clock.ticks_a_day)).sum()),
    )


def arrival_drift(activity: Activity, start: str, as_of: str, end: pd.Timestamp) -> list[Note]:
    """Warn where new customers have come at a very different rate since an earlier date.

    Parameters
    ----------
    activity : Activity
        Over the whole base.
    start : str
        The log's first date. A young log opens with a wave of old customers, so it gets no warning.
    as_of : str
        The earlier date.
    end : Timestamp
        The last day observed.

    Returns
    -------
    list of Note
    """
    days = (end - pd.Timestamp(as_of)) / pd.Timedelta(days=1)
    if days <= 0 or (pd.Timestamp(as_of) - pd.Timestamp(start)).days <= 2 * _QUARTER:
        return []
    usual, came = activity.arrivals_before * days / _QUARTER, activity.arrivals_since
    if abs(came - usual) <= _STANDARD_ERRORS * math.sqrt(came + usual) or usual / _FAR < came < usual * _FAR:
        return []
    text = f"{came:,.0f} new customers have come since {as_of}, where the quarter before suggests {usual:,.0f}."
    return [Note("arrival_drift", text, expected=usual, actual=came)]
