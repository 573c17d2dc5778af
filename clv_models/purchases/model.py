"""What every family of purchase models declares."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from clv_models.arrays import Floats
from clv_models.customers.base import CustomerBase
from clv_models.customers.clock import Moment
from clv_models.errors import InputError
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.model import Model
from clv_models.purchases.fit import PurchaseFit
from clv_models.purchases.newcomers import Newcomers, Unseen
from clv_models.purchases.outlook import Outlook
from clv_models.purchases.simulation import arrivals


@dataclass(frozen=True, kw_only=True)
class PurchaseModel(Model[CustomerBase, PurchaseFit]):
    """From its `_outlook`, a fit makes every prediction, test and plot."""

    _data_type = CustomerBase
    _fit_type = PurchaseFit
    _processes: ClassVar[tuple[str, ...]] = ()
    """Those that take a formula."""
    _takes_varying: ClassVar[bool] = False
    _has_attrition: ClassVar[bool] = True
    _is_short_lived: ClassVar[bool] = False
    """Its far future is too low in a way that a holdout hides, so a blend takes it only where it is the best."""
    _blends: ClassVar[bool] = True
    _models_spend: ClassVar[bool] = False
    _screening: ClassVar[Mapping[str, Any]] = {}
    """Options for where the family is one of many that are tried on many cohorts."""
    _is_slow: ClassVar[bool] = False
    """A blend then tests it at one split date only."""
    _most_customers: ClassVar[int | None] = None
    """Scoring more would take minutes, so it is then tried only if it is asked for by name."""
    _enough_customers: ClassVar[int | None] = None
    """A costly family learns the population from a sample of this size, where it is one of many."""

    @abstractmethod
    def _outlook(self, estimate: Estimate, base: CustomerBase, reach: float) -> Outlook:
        """`reach` is how many periods past the base's end any covariates are needed."""

    @abstractmethod
    def _simulate(self, values: Floats, base: CustomerBase, random: np.random.Generator) -> pd.DataFrame:
        """A log in which the base's customers arrive as they did."""

    def _newcomers(self, estimate: Estimate, base: CustomerBase, reach: float) -> Unseen:
        """The base's customers as they were at their first purchase."""
        return Newcomers(self, estimate, base)

    def _spreads(self, values: Floats, base: CustomerBase | None, unit: str) -> dict[str, Any]:
        """How each rate is spread across customers: an axis label and a frozen SciPy distribution."""
        return {}

    def _obstacle(self, base: CustomerBase) -> str:
        """Why the family doesn't suit these data, if it doesn't."""
        return ""

    def _require_covariates(self, base: CustomerBase, horizon: float) -> None:
        """Refuse a base that it can't forecast for, as where a category is new or a calendar ends too soon."""

    @property
    def _variables(self) -> set[str]:
        """The covariates that it needs."""
        return set()

    @property
    def _changes_over_time(self) -> bool:
        return False

    @property
    def _planned_effects(self) -> list[str]:
        """The effects of calendars and panels, whose future the user gives."""
        return []

    @property
    def _is_for_inference(self) -> bool:
        """Whether it gives up some accuracy of forecasts, for effects that can be read as causes."""
        return False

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
        if self._variables or getattr(self, "season", None):
            raise InputError("Covariates come with a base, so simulate with with_params(base, params).simulate().")
        random = np.random.default_rng(seed)
        base = arrivals(customers, periods, acquisition_periods, start, time_unit, random)
        model = self._for_params(params)._learned_from(base)
        return model._simulate(model._read(params), base, random)

    def _require_type(self, data: object) -> None:
        super()._require_type(data)
        if isinstance(data, CustomerBase) and data._is_contractual and not self._takes_contracts:
            raise InputError(
                f"{self.title} is for customers who leave unseen. For subscriptions, use ShiftedBetaGeometric."
            )

    @property
    def _takes_contracts(self) -> bool:
        return False

    def _require_information(self, data: CustomerBase) -> None:
        if not data.weights[data.x > 0].any():
            raise InputError(
                f"No customer has a repeat purchase, so {self.title} can't be fitted. "
                "Check the id column, or use a longer period."
            )
