"""Forecasts for a holdout, in the detail that its measures need."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clv_models.arrays import Floats, distinct_rows, dot, sum_by
from clv_models.customers.base import CustomerBase, Holdout
from clv_models.customers.periods import natural_period, period_ends
from clv_models.predictive.counts import chances_of
from clv_models.purchases.fit import PurchaseFit

# Shorter horizons, as shares of the holdout.
HORIZONS = {"quarter": 0.25, "half": 0.5}


@dataclass(frozen=True, eq=False)
class Outcome:
    """Purchases or spend, forecast or actual."""

    by_horizon: Floats
    """By customer, for each of `HORIZONS` and then for the whole holdout."""
    by_period: Floats
    by_cell: Floats
    """For each customer and period in which there was a purchase."""

    @property
    def by_customer(self) -> Floats:
        return self.by_horizon[-1]


@dataclass(frozen=True, eq=False)
class HoldoutForecast:
    purchases: Outcome
    spend: Outcome | None
    """With the spend model's amounts."""
    own_spend: Outcome | None
    chances: Floats
    """By customer: of any purchase, of fewer than were made, and of exactly so many."""


class HoldoutTest:
    """What happened in a holdout, and the forecasts to set beside it."""

    def __init__(self, holdout: Holdout) -> None:
        self.holdout, train, log = holdout, holdout.train, holdout._log
        ends = period_ends(train, holdout._end_tick, natural_period(train, holdout._end_tick))
        ends = ends[ends > train._end_tick]
        self._times = train._clock.periods(ends - train._end_tick)
        self._horizons = [max(round(share * len(ends)) - 1, 0) for share in (*HORIZONS.values(), 1)]
        customer, period = log.customer[log.bought], np.searchsorted(ends, log.ticks[log.bought])
        example, cell = distinct_rows(period, customer) if len(period) else (period, period)
        self.cell_customer, self._cell_period = customer[example], period[example]
        self._cells_before = np.searchsorted(self._cell_period, np.arange(len(ends) + 1))
        self.purchases = self._actual(sum_by(cell, np.ones(len(cell)), len(example)))
        self.spend = self._actual(sum_by(cell, log.net[log.bought], len(example)))
        self.period_ends = train._clock.dates(ends)

    @cached_property
    def _buyers(self) -> CustomerBase:
        return self.holdout.train._only(self.purchases.by_customer > 0)

    def _actual(self, by_cell: Floats) -> Outcome:
        train, customer, period = self.holdout.train, self.cell_customer, self._cell_period
        by_horizon = [sum_by(customer, by_cell * (period <= last), len(train)) for last in self._horizons]
        return Outcome(
            np.array(by_horizon), sum_by(period, by_cell * train.weights[customer], len(self._times)), by_cell
        )

    def forecast(self, fit: PurchaseFit, worth: Floats | None) -> HoldoutForecast:
        """`worth` is each customer's amount of a purchase."""
        train, horizon = fit._data_or_own(self.holdout.train), self.holdout.horizon
        outlook = fit.outlook(train, horizon)
        row = outlook.row_of_customer
        purchases, *spend = self._expected((each[row] for each in outlook.path(self._times)), worth)
        own = None
        if outlook.revenue(0.0) is not None:
            own = self._expected((np.asarray(outlook.revenue(time))[row] for time in self._times), None)[0]
        some = outlook.p_purchase(0.0, horizon)[row]
        chances = np.array([some, np.zeros(len(some)), 1 - some])
        if (bought := self.purchases.by_customer > 0).any():  # the others' chances follow from that of any purchase
            counts = self.purchases.by_customer[bought].astype(np.int64)
            chances[1:, bought] = chances_of(lambda part: fit.outlook(part, horizon), self._buyers, horizon, counts)
        return HoldoutForecast(purchases, spend[0] if spend else None, own, chances)

    def _expected(self, path: Iterable[Floats], worth: Floats | None) -> list[Outcome]:
        weights = self.holdout.train.weights
        factors = [np.ones(len(weights)), *([] if worth is None else [worth])]
        before, kept = np.zeros(len(weights)), {}
        by_period, by_cell = np.empty((len(factors), len(self._times))), np.empty(len(self.cell_customer))
        for period, so_far in enumerate(path):
            cells, added = slice(*self._cells_before[period : period + 2]), so_far - before
            by_cell[cells], before = added[self.cell_customer[cells]], so_far
            by_period[:, period] = [dot(weights * factor, added) for factor in factors]
            if period in self._horizons:
                kept[period] = so_far
        by_horizon = np.array([kept[period] for period in self._horizons])
        return [
            Outcome(by_horizon * factor, totals, by_cell * factor[self.cell_customer])
            for factor, totals in zip(factors, by_period, strict=True)
        ]

    def mixed(self, forecasts: Sequence[HoldoutForecast], weights: Floats) -> HoldoutForecast:
        """`weights` has a row for each forecast and a column for each customer."""

        def mix(outcomes: Sequence[Outcome]) -> Outcome:
            return Outcome(
                np.einsum("fc,fhc->hc", weights, [each.by_horizon for each in outcomes]),
                weights.mean(axis=1) @ np.array([each.by_period for each in outcomes]),
                np.einsum("fc,fc->c", weights[:, self.cell_customer], [each.by_cell for each in outcomes]),
            )

        spends = [each.spend for each in forecasts if each.spend is not None]
        chances = np.einsum("fc,fkc->kc", weights, [each.chances for each in forecasts])
        return HoldoutForecast(
            mix([each.purchases for each in forecasts]), mix(spends) if spends else None, None, chances
        )
