"""Each customer's future under the propensity model."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import interpolate, special

from clv_models.arrays import Floats, distinct_rows, sum_by
from clv_models.customers.base import CustomerBase
from clv_models.purchases import poisson
from clv_models.purchases.families.propensity.future import Future, Window
from clv_models.purchases.families.propensity.gaps import Gaps
from clv_models.purchases.outlook import Outlook

_EXACT_TOTALS = 8
_EXACT_IN_A_PATH = 8
_MOST_WINDOWS, _MOST_KEPT = 16, 500_000


class PropensityOutlook(Outlook):
    """A history matters through its number of purchases, its exposure, its age and its last purchase."""

    is_costly = True

    def __init__(self, future: Future, base: CustomerBase, old: Floats) -> None:
        curves, gaps = future.curves, Gaps.of(base)
        totals = future.totals(gaps.days.max(initial=0.0))
        in_gap = np.interp(gaps.days, np.arange(len(totals)), totals)
        ages = curves.design.moved(gaps.age, old[gaps.customer])
        factors, old_factor = curves.age_factor(ages) * curves.number_factor(gaps.repeats), curves.old_factor(old)
        exposure = old_factor * sum_by(gaps.customer, factors * in_gap, len(base))

        example, row_of_customer = distinct_rows(base.x, base.t_x, base.T, exposure)
        super().__init__(row_of_customer, len(example))
        last = gaps.offsets[example + 1] - 1
        self._future, self._days, self._repeats = future, base.clock.days, base.x[example]
        # The effect of being old never changes, so it becomes part of the customer's own rate.
        shape, rate = future.r + self._repeats, (future.r + exposure[example]) / old_factor[example]
        position = future.age_position(ages[last] + gaps.days[last])
        self._states = np.column_stack([shape, rate, factors[last], gaps.days[last], position])
        # The longer the silence, against what the curves and the customer's own rate allow, the likelier they left.
        surprise = -shape * np.log1p(-factors[last] * in_gap[last] / rate)
        self._stayed = special.expit(-surprise - np.log(curves.odds_of_leaving(self._repeats)))
        self._known: dict[Window, Floats] = {}

    def alive(self, after: float = 0.0) -> Floats:
        """The chance of ever buying again after that time."""
        ever = self.p_purchase(0.0, math.inf)
        return np.minimum(self.p_purchase(after, math.inf), ever) if after else ever

    def p_purchase(self, start: float, stop: float) -> Floats:
        return np.minimum(self._moments(Window(start * self._days, stop * self._days, only_first=True))[:, 0], 1.0)

    def purchases(self, horizon: float, delta: float = 0.0, for_value: bool = False) -> Floats:
        return self._moments(Window(0.0, horizon * self._days, delta / self._days))[:, 0]

    def counts(self, horizon: float, max_count: int) -> Floats:
        """The chance of none is exact. Purchases after the first are negative binomial, with the right two moments."""
        some, (mean, pairs) = self.p_purchase(0.0, horizon), self._moments(Window(0.0, horizon * self._days)).T
        divisor = np.maximum(some, 1e-300)
        more = np.maximum(mean / divisor - 1, 1e-12)
        spread = np.maximum((pairs / divisor - 2 * more) / more - more, 1e-6 * more)  # variance / mean - 1
        chances = np.zeros((self.size, max_count + 1))
        chances[:, 0] = 1 - some
        if max_count > 1:
            chances[:, 1:-1] = some[:, None] * poisson.negative_binomial(more / spread, spread, max_count - 1)
        chances[:, -1] = np.maximum(1 - chances.sum(axis=1), 0.0)
        return chances

    def path(self, times: Floats) -> Iterator[Floats]:
        if len(times) <= _EXACT_IN_A_PATH:
            return super().path(times)
        # Chances change fastest at first, so the first time is among those that are exact.
        places = (len(times) - 1) * np.linspace(0, 1, _EXACT_IN_A_PATH) ** 1.5
        exact = np.unique(np.append(0.0, times[places.round().astype(int)]))
        between = interpolate.PchipInterpolator(exact, np.array(list(super().path(exact))))
        return (np.maximum(between(time), 0.0) for time in times)

    def totals(self, weights: Floats, times: Floats) -> Floats:
        """Each time takes a pass over the rows, so where there are many, most are interpolated."""
        distinct = np.unique(times[times > 0])
        if len(distinct) <= _EXACT_TOTALS:
            return super().totals(weights, times)
        exact = np.append(0.0, distinct[-1] * np.linspace(0, 1, _EXACT_TOTALS + 1)[1:] ** 2)
        return interpolate.PchipInterpolator(exact, super().totals(weights, exact), axis=1)(times)

    def _moments(self, window: Window) -> Floats:
        """The first few are kept, as a valuation asks for its horizon and the whole life again and again."""
        if (moments := self._known.get(window)) is None:
            moments = self._future.moments(window, self._repeats, self._states)
            if (len(self._known) + 1) * self.size <= _MOST_KEPT and len(self._known) < _MOST_WINDOWS:
                self._known[window] = moments
        return self._stayed[:, None] * moments
