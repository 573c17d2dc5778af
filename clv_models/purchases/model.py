"""What a family of purchase models declares."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, Ints
from clv_models.customers.base import CustomerBase
from clv_models.customers.clock import Moment
from clv_models.errors import InputError
from clv_models.estimation.likelihood import Likelihood
from clv_models.estimation.model import Model
from clv_models.purchases.fit import PurchaseFit
from clv_models.purchases.histories import Histories, States
from clv_models.purchases.simulation import simulate_new_customers
from clv_models.purchases.typical import Typical


@dataclass(frozen=True)
class PurchaseModel(Model[CustomerBase, PurchaseFit]):
    """A family gives its mathematics here, on arrays, with `values` in the order of its parameters."""

    _data_type = CustomerBase
    _fit_type = PurchaseFit

    @abstractmethod
    def _starts(self, typical: Typical) -> list[tuple[float, ...]]:
        """Start values: the best guess, then those to restart from."""

    @abstractmethod
    def _evaluate(self, values: Floats, rows: Histories, weights: Floats) -> tuple[Floats, Floats]:
        """The weighted log-likelihood followed by its gradient, and each row's P(alive)."""

    @abstractmethod
    def _purchases_if_alive(self, values: Floats, states: States, horizon: Floats, delta: float) -> Floats:
        """Expected purchases within each state's horizon, which may be infinite, discounted at the rate `delta`."""

    @abstractmethod
    def _counts_if_alive(self, values: Floats, states: States, horizon: Floats, counts: int) -> Floats:
        """The chances of 0 to `counts` − 1 purchases within the horizon, with a row for each state."""

    @abstractmethod
    def _draw(self, values: Floats, ages: Floats, random: np.random.Generator) -> tuple[Ints, Floats]:
        """The customer and time of each repeat purchase of new customers who are watched until `ages`."""

    @abstractmethod
    def _rates(self, values: Floats, unit: str) -> dict[str, Any]:
        """How each rate is spread across customers: an axis label and a frozen SciPy distribution."""

    @abstractmethod
    def _boundary_notes(self, values: Floats, typical: Typical) -> list[str]:
        """What it means if these values are a limit of the model."""

    def simulate(
        self,
        params: Mapping[str, float],
        *,
        customers: int,
        periods: float,
        acquisition_periods: float = 0.0,
        start: Moment = "2020-01-01",
        time_unit: str = "week",
        seed: int = 0,
    ) -> pd.DataFrame:
        """A log of `customer_id` and `date` over `periods` from `start`.

        Customers arrive evenly over the first `acquisition_periods`, or all on the first day.
        """
        values = self._read(params)
        return simulate_new_customers(self, values, customers, periods, acquisition_periods, start, time_unit, seed)

    def _require_information(self, data: CustomerBase) -> None:
        if not data.weights[data.x > 0].any():
            raise InputError(
                f"No customer has a repeat purchase, so {self.title} can't be fitted. "
                "Check the id column, or use a longer period."
            )

    def _likelihood(self, data: CustomerBase) -> Likelihood:
        rows = Histories.of(data)
        typical = Typical.of(rows, rows.row_weights(data.weights))

        def evaluate(values: Floats, weights: Floats) -> tuple[float, Floats]:
            sums, _ = self._evaluate(values, rows, weights)
            return sums[0], sums[1:]

        return Likelihood(
            parameters=self._parameters(typical.age),
            starts=[np.array(start) for start in self._starts(typical)],
            row_weights=rows.row_weights,
            events=(rows.x + 1).astype(np.float64),
            evaluate=evaluate,
            boundary_notes=lambda values: self._boundary_notes(values, typical),
        )
