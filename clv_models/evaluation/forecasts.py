"""Forecasts for a holdout, by customer and by period."""

from dataclasses import dataclass

import numpy as np

from clv_models.arrays import Floats, Ints, dot
from clv_models.customers.holdout import Holdout
from clv_models.customers.periods import natural_period, period_ends, totals_by_period
from clv_models.purchases.fit import PurchaseFit


@dataclass(frozen=True)
class Outcome:
    """Purchases or spend, forecast or actual."""

    by_customer: Floats
    by_period: Floats


def holdout_periods(holdout: Holdout) -> Ints:
    train = holdout.train
    ends = period_ends(train, holdout._end_tick, natural_period(train, holdout._end_tick))
    return ends[ends > train._end_tick]


def actual(holdout: Holdout, ends: Ints) -> tuple[Outcome, Outcome]:
    """The purchases, and their amounts net of refunds."""
    log, weights, table = holdout._log, holdout.train.weights, holdout.to_frame()
    return (
        Outcome(table["purchases"].to_numpy(np.float64), totals_by_period(log, weights, log.bought, ends)),
        Outcome(table["spend"].to_numpy(), totals_by_period(log, weights, log.net, ends)),
    )


def from_fit(fit: PurchaseFit, holdout: Holdout, ends: Ints, worth: list[Floats]) -> list[Outcome]:
    """A forecast for each of the given values of one purchase."""
    train = fit._data_or_own(holdout.train)
    outlook = fit._outlook(train, holdout.horizon)
    row_worth = np.array([outlook.row_weights(train.weights * each) for each in worth])
    cumulative = outlook.totals(row_worth, train._clock.periods(ends - train._end_tick))
    expected = outlook.purchases(holdout.horizon)[outlook.row_of_customer]
    return [
        Outcome(expected * each, np.diff(totals, prepend=0.0)) for each, totals in zip(worth, cumulative, strict=True)
    ]


def from_past_rate(holdout: Holdout, ends: Ints, worth: list[Floats]) -> list[Outcome]:
    """The baseline: each customer's repeat purchases go on at their past rate, x/T."""
    train = holdout.train
    rate = train.x / np.where(train.T > 0, train.T, np.inf)
    lengths = train._clock.periods(np.diff(ends, prepend=train._end_tick))
    return [Outcome(rate * each * holdout.horizon, dot(train.weights, rate * each) * lengths) for each in worth]
