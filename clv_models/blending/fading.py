"""In a blend, a member in which nobody leaves is believed only as far ahead as it was tested.

After that it goes on only for those whom the other members think alive, and fades as their purchases do. Otherwise a
small weight on it could double a lifetime value, and revive every customer who has left.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from clv_models.arrays import Floats, distinct_rows
from clv_models.customers.base import CustomerBase
from clv_models.purchases.business_time import SeasonalOutlook, discounted_time
from clv_models.purchases.fit import PurchaseFit
from clv_models.purchases.outlook import Outlook

_YEARS = 60
_STEPS = 16
_ENOUGH_CUSTOMERS = 2000


def fading_of(members: Sequence[tuple[PurchaseFit, float]], base: CustomerBase, tested: float) -> list[list[float]]:
    """Times, and the share of its rate that is left until each. Nothing is left after the last."""
    year, base = base._clock.units_a_year, base.sample(_ENOUGH_CUSTOMERS)._extended()
    # Whole years even out any season.
    steady = [each for each in members if not each[0].model.changes_over_time]
    tested = tested if steady else max(tested, year)
    times = np.geomspace(tested, max(_YEARS * year, 2 * tested), _STEPS)
    totals = np.zeros(_STEPS)
    outlooks = [(_without_season(fit.outlook(base, tested)), share) for fit, share in steady or members]
    for outlook, share in [each for each in outlooks if not each[0].is_costly] or outlooks:
        weights = outlook.row_weights(base.weights)
        totals += share * np.array([weights @ outlook.purchases(time, for_value=True) for time in times])
    rates = np.diff(totals, prepend=0.0) / np.diff(times, prepend=0.0)
    left = np.minimum.accumulate(np.clip(rates / max(rates[0], 1e-300), 0.0, 1.0))
    return [times.tolist(), [1.0, *left[1:].tolist()]]


def _without_season(outlook: Outlook) -> Outlook:
    return outlook.business if isinstance(outlook, SeasonalOutlook) else outlook


class FadedOutlook(Outlook):
    """A `steady` outlook on a clock that slows down, or for those who have left, stops."""

    def __init__(self, steady: Outlook, others: Outlook, fading: Sequence[Sequence[float]]) -> None:
        example, row_of_customer = distinct_rows(steady.row_of_customer, others.row_of_customer)
        super().__init__(row_of_customer, len(example))
        self._steady, self._row = _without_season(steady), steady.row_of_customer[example]
        # A member with a season is steady in business time.
        self._elapsed = steady.clock.elapsed if isinstance(steady, SeasonalOutlook) else discounted_time
        self._others, self._other_row = others, others.row_of_customer[example]
        self._times, self._left = np.append(0.0, fading[0]), np.array(fading[1])
        self._goes_on = others.alive()[self._other_row]

    def _mixed(self, answer: Callable[..., Floats], *times: float, delta: float = 0.0) -> Floats:
        """`answer` takes the steady times that are worth as much as the given ones."""
        edges = np.minimum(self._times, np.array(times)[:, None])
        spans = np.diff(self._elapsed(edges, delta))
        stopped = answer(*spans[:, 0])[self._row]
        if max(times) <= self._times[1]:
            return stopped
        return stopped + (self._goes_on * (answer(*(spans @ self._left))[self._row] - stopped).T).T

    def alive(self, after: float = 0.0) -> Floats:
        """It has no view of its own, so it takes the others', or its chance of ever buying again if that is more."""
        return np.maximum(self._others.alive(after)[self._other_row], self.p_purchase(after, math.inf))

    def p_purchase(self, start: float, stop: float) -> Floats:
        return self._mixed(self._steady.p_purchase, start, stop)

    def purchases(self, horizon: float, delta: float = 0.0, for_value: bool = False) -> Floats:
        return self._mixed(self._steady.purchases, horizon, delta=delta)

    def counts(self, horizon: float, max_count: int) -> Floats:
        return self._mixed(lambda time: self._steady.counts(time, max_count), horizon)
