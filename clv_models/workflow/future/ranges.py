"""Ranges for sums of what today's customers and those to come will bring."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from clv_models.arrays import Floats
from clv_models.estimation.intervals import tail_share
from clv_models.predictive.totals import DRAWS, ModelError

# A change of fortune that brings fewer new customers tends to bring less from the old ones too.
_CORRELATION = 0.5
# With a plan, only what each new customer brings is in doubt.
_ERROR_OF_A_PLAN = 0.15
_GROWTH, _MOST_GROWTH = 0.25, 1.5
# Of what one new customer brings.
_SQUARED_VARIATION = 3.0


@dataclass(frozen=True)
class Errors:
    """Draws of the actual over the forecast. They are empty where there is no bootstrap."""

    today: pd.DataFrame
    """Of each of the totals of today's customers."""
    future: Floats
    """Of what the customers to come bring."""
    of_a_month: Floats
    level: float

    @classmethod
    def of(
        cls, today: pd.DataFrame, future: ModelError, beyond: float, customers: float, month: float, level: float
    ) -> "Errors":
        """The horizon is `beyond` times as long as the tests, and so many `customers` are expected within it."""
        scale = future.scale * float(np.clip(beyond**_GROWTH, 1, _MOST_GROWTH))
        scale = math.hypot(scale, math.sqrt(math.log1p(_SQUARED_VARIATION / max(customers, 1.0))))
        # Today's customers' errors are drawn in the order of `shared`.
        shared = np.log(ModelError(scale, future.tests).factors())
        logs = _CORRELATION * shared + math.sqrt(1 - _CORRELATION**2) * np.roll(shared, 1)
        noise = month * np.random.default_rng(1).permutation(special.ndtri((np.arange(DRAWS) + 0.5) / DRAWS))
        return cls(today, np.exp(logs), np.exp(noise), level)

    @staticmethod
    def given_a_plan(error: ModelError) -> ModelError:
        return ModelError(min(error.scale, _ERROR_OF_A_PLAN), error.tests)

    def of_sum(self, total: str, today: float, future: float) -> tuple[float, float]:
        return self._bounds(today + future, total, today, future * self.future, 1.0)

    def of_month(self, total: str, today: float, future: float, progress: float) -> tuple[float, float]:
        """`progress` is how much of the horizon has passed. Errors build up as a random walk's do."""
        growth = math.sqrt(2 * progress)
        if total == "p_alive":
            return self._bounds(today + future, total, today, future * self.future ** math.sqrt(progress), 1.0)
        return self._bounds(today + future, total, today, future * self.future**growth, self.of_a_month, growth)

    def of_share(self, total: str, share: float, chance: float) -> tuple[float, float]:
        """Factors for a `share` of one of today's totals. Chance gives the whole a squared variation of `chance`."""
        low, high = self._bounds(1.0, total, 1.0, 0.0, 1.0)
        extra = -special.ndtri(tail_share(self.level)) * math.sqrt(math.log1p(chance * (1 / max(share, 1e-9) - 1)))
        return math.exp(-math.hypot(math.log(max(low, 1e-9)), extra)), math.exp(math.hypot(math.log(high), extra))

    def _bounds(
        self, estimate: float, total: str, today: float, future: Floats | float, noise: Floats | float, power: float = 1
    ) -> tuple[float, float]:
        if self.today.empty or math.isnan(estimate):
            return math.nan, math.nan
        draws = (today * self.today[total].to_numpy() ** power + future) * noise
        low, high = np.quantile(draws, [tail_share(self.level), 1 - tail_share(self.level)])
        return min(float(low), estimate), max(float(high), estimate)
