"""How far each customer's value, and the totals, move from one bootstrap sample to the next."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, dot
from clv_models.blending.blend import members_of
from clv_models.customers.base import CustomerBase
from clv_models.estimation.intervals import PercentileInterval
from clv_models.purchases.business_time import BusinessClock
from clv_models.purchases.fit import checked_reach
from clv_models.workflow.forecasting import Fits, expected_values
from clv_models.workflow.options import Options
from clv_models.workflow.results import PURCHASES, SPEND, TOTALS

# What the resampled member expects of a customer whom it thinks gone can change by any factor.
_GREATEST_MOVE = 2.0
_NOTHING = 1e-250

Sample = tuple[Floats, list[float]]
"""Each customer's value, and the `TOTALS`."""


def value_intervals(
    fits: Fits, resampled: Fits, refits: list[Fits], table: pd.DataFrame, base: CustomerBase, options: Options
) -> tuple[Floats, Floats, pd.DataFrame]:
    """Each customer's low and high value, and the totals in each sample.

    The `refits` are of the `resampled` fits, which are the `fits` or, for a blend, have one member in its place.
    """
    low = high = np.full(len(base), np.nan)
    totals = []
    if refits:
        interval = PercentileInterval(table["clv"].to_numpy(), len(refits), options.uncertainty.level)
        is_blend = bool(members_of(fits[PURCHASES]))
        samples = _moved(resampled, refits, table, base, options) if is_blend else _repeated(refits, base, options)
        for values, sums in samples:
            interval.add(values)
            totals.append(sums)
        if base.has_amounts:
            low, high = interval.bounds()
    return low, high, pd.DataFrame(totals, columns=TOTALS, dtype=float)


def _repeated(refits: list[Fits], base: CustomerBase, options: Options) -> Iterator[Sample]:
    for each in refits:
        table = expected_values(each, base, options)
        yield table["clv"].to_numpy(), [table[name].to_numpy().sum() for name in TOTALS]


def _moved(
    member: Fits, refits: list[Fits], table: pd.DataFrame, base: CustomerBase, options: Options
) -> Iterator[Sample]:
    """Families that share data share its errors, so a blend moves as its resampled member does."""
    own, usual = [table[name].to_numpy() for name in TOTALS], _rough_values(member, base, options)
    # Each customer's own figure for each unit of the member's. Where the member expects nothing, it stays.
    rates = [
        np.divide(mine, its, np.zeros(len(base)), where=its > _NOTHING) for mine, its in zip(own, usual, strict=True)
    ]
    fixed = [np.where(its > _NOTHING, 0.0, mine) for mine, its in zip(own, usual, strict=True)]
    limits, fixed_sums = [_GREATEST_MOVE * its for its in usual], [each.sum() for each in fixed]
    for refit in refits:
        rough = _rough_values(refit, base, options)
        again = [np.minimum(*pair) for pair in zip(rough, limits, strict=True)]
        sums = [dot(rate, figure) + rest for rate, figure, rest in zip(rates, again, fixed_sums, strict=True)]
        # Past that limit, a customer's value still rises by as much money as the member's does.
        most = np.maximum(_GREATEST_MOVE * own[-1], own[-1] + rough[-1] - usual[-1])
        yield np.minimum(rates[-1] * rough[-1] + fixed[-1], most), sums


def _rough_values(fits: Fits, base: CustomerBase, options: Options) -> list[Floats]:
    """The `TOTALS` by customer, for comparing samples. A season's effect on discounting is slow, and is left out."""
    fit, prediction = fits[PURCHASES], options.prediction
    if base.is_contractual or fit.model.tags.models_spend:
        table = expected_values(fits, base, options)
        return [table[name].to_numpy() for name in TOTALS]
    horizon, reach, modelled = options.horizon, checked_reach(prediction.clv_horizon), base
    if fit.season is not None:
        clock = BusinessClock(fit.season, base)
        horizon, reach, modelled = clock.at(horizon), clock.at(reach), fit._as_modelled(base)
    outlook = fit.model.outlook(fit.estimate, modelled, horizon)
    delta = base.clock.discount_rate(prediction.annual_discount_rate)
    by_row = outlook.alive(), outlook.purchases(horizon), outlook.purchases(reach, delta, for_value=True)
    alive, purchases, discounted = (each.take(outlook.row_of_customer) for each in by_row)
    spend = fits[SPEND].model.expected(fits[SPEND].estimate, base) if SPEND in fits else 0.0
    return [alive, purchases, spend * purchases, prediction.margin * base._margins * spend * discounted]
