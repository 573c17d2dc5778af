"""What the trees learn from: Pareto/NBD's forecasts at earlier dates, and what the customers then did."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clv_models.arrays import Floats, Ints, dot
from clv_models.customers.base import CustomerBase
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.optimiser import Search, roughly
from clv_models.purchases.families.boosted import features
from clv_models.purchases.families.pareto_nbd import ParetoNBD
from clv_models.purchases.outlook import Outlook

_DATES = 4
# As shares of the log's length: the longest forecast, and the least history that any date has.
_LONGEST_HORIZON, _LEAST_HISTORY = 1 / 3, 1 / 4
_FEWEST_PURCHASES = 20


@dataclass(frozen=True, eq=False)
class Examples:
    """One row for each customer and date."""

    names: list[str]
    """The features. The columns of the customer table come last."""
    matrix: NDArray[Any]
    customer: Ints
    date: Ints
    weights: Floats
    expected: Floats
    """Pareto/NBD's forecast, scaled to its date's actual total, so that the trees learn who buys and not how much."""
    actual: Floats


def learnable_horizon(base: CustomerBase, wanted: float) -> float:
    """As much of the wanted horizon as the log is long enough for, in whole ticks."""
    return base.clock.whole_ticks(min(wanted, _LONGEST_HORIZON * _length(base))) / base.clock.ticks_per_unit


def examples_of(base: CustomerBase, horizon: float, levels: features.Levels) -> Examples | None:
    """The examples from a few dates, the last of them a horizon before the end. None if no date has enough."""
    if horizon == 0:
        return None
    table = [features.table_column(base, name, each) for name, each in levels.items()]
    step = min(horizon / 2, ((1 - _LEAST_HISTORY) * _length(base) - horizon) / (_DATES - 1))
    log = base._ledger("Boosted")
    names: list[str] = []
    parts: list[tuple[NDArray[Any], ...]] = []
    customer_of_entry = log.customer
    for date in range(_DATES):
        back = base.clock.whole_ticks(horizon + date * step)
        past = base.split(float(base.T.max() - back / base.clock.ticks_per_unit))[0]
        customer = np.flatnonzero(log.totals.first_tick <= past._end_tick)
        ahead = log.ticks - past._end_tick
        is_counted = log.bought & (ahead > 0) & (ahead <= round(horizon * base.clock.ticks_per_unit))
        actual = np.bincount(customer_of_entry[is_counted], minlength=len(base))[customer].astype(np.float64)
        if min(past.x.sum(), actual.sum()) < _FEWEST_PURCHASES:
            continue
        outlook = _plain_outlook(past, horizon)
        found = features.from_log(past, outlook, horizon, base._start_tick, features.usual_amounts(past))
        expected = np.maximum(found["expected_purchases"], 1e-9)
        expected *= dot(past.weights, actual) / dot(past.weights, expected)
        matrix = np.stack([*found.values(), *(each[customer] for each in table)], axis=1, dtype=np.float32)
        names = [*found, *levels]
        parts.append((matrix, customer, np.full(len(past), len(parts)), past.weights, expected, actual))
    return Examples(names, *map(np.concatenate, zip(*parts, strict=True))) if parts else None


def _plain_outlook(base: CustomerBase, horizon: float) -> Outlook:
    model = ParetoNBD().learned_from(base)
    objective = model._objective(base, Search())
    names = tuple(each.name for each in objective.likelihood.parameters)
    return model.outlook(Estimate(names, tuple(roughly(objective).values.tolist())), base, horizon)


def _length(base: CustomerBase) -> float:
    """The log's length. A few stray early rows don't make it longer."""
    return float(np.quantile(base.T, 0.99, weights=base.weights, method="inverted_cdf"))
