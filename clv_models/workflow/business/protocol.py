"""What a kind of business must say, so that no step asks which it is."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from clv_models.arrays import Bools, Floats, Ints
from clv_models.customers.base import CustomerBase
from clv_models.notes import Note
from clv_models.purchases.fit import PurchaseFit
from clv_models.workflow.dataset import Dataset, Kind
from clv_models.workflow.forecasting import Fits
from clv_models.workflow.options import Options
from clv_models.workflow.results import Choice

SHARE = "_share"
"""The column that says how common each kind of new customer is."""
NEW, LOYAL, OCCASIONAL, AT_RISK, LOST = "new", "loyal", "occasional", "at risk", "lost"
STATUSES = (NEW, LOYAL, OCCASIONAL, AT_RISK, LOST)


class Business(Protocol):
    """Orders, whose customers leave unseen, or subscriptions, whose payments a contract fixes."""

    kind: Kind
    informative_customers: str
    """Those from whom a model learns most, in words."""
    baseline: str
    """What the benchmark's baseline assumes, in words."""
    buys_at_will: bool
    """Whether the times and amounts of purchases are free, so that seasons, spend and blends are fitted."""
    path_steps: int
    """At how many dates the forecast's path is reckoned."""
    path_customers: int
    """From how many customers."""
    segment_columns: list[str]
    """The columns of the customers' values that `segments` needs."""

    def settled(self, options: Options, dataset: Dataset, plan_column: str | None) -> Options:
        """The options, with the defaults that depend on the data."""

    def youngest_to_fit(self, oldest: pd.Timedelta, dataset: Dataset) -> pd.Timedelta:
        """The age that a cohort needs for a model of its own, given the oldest cohort's."""

    def notes_on(self, fit: PurchaseFit, base: CustomerBase, options: Options) -> list[Note]:
        """What must be known about a final fit."""

    def shows_attrition(self, fits: Sequence[PurchaseFit], base: CustomerBase) -> bool:
        """Whether a cohort's data, to which these were fitted, show that its customers leave."""

    def training_warnings(self, base: CustomerBase) -> list[Note]:
        """Whether the data are too short to trust."""

    def borrowing_warnings(self, fits: Fits, base: CustomerBase, source: CustomerBase) -> list[Note]:
        """Whether a cohort has behaved as the source cohort's fits expect."""

    def on_rarer_plans(self, cohorts: pd.Series, dataset: Dataset) -> set[str]:
        """The names of the cohorts that a fit to the whole base would misjudge. `cohorts` is by customer id."""
        return set()

    def stands_apart(self, base: CustomerBase, whole: PurchaseFit) -> bool:
        """Whether a cohort's own fits are to be trusted over the `whole` base's, whatever its holdout says."""
        return False

    def credibility(self, fits: Mapping[str, PurchaseFit], choice: Choice) -> pd.Series:
        """Weights for the families whose disagreement widens the totals' ranges."""

    def new_customer_values(
        self, fit: PurchaseFit, base: CustomerBase, kinds: pd.DataFrame, latest: Dataset, spend: Any
    ) -> Any:
        """A function that values the kinds of new customer, given the start and what to predict. `spend` is a model."""

    def segments(self, customers: pd.DataFrame, end: pd.Timestamp) -> pd.Categorical:
        """Each customer's segment, which means the same in every cohort."""

    def statuses(
        self, customers: pd.DataFrame, is_new: Bools, fit: PurchaseFit, base: CustomerBase, horizon: float
    ) -> np.ndarray:
        """Each customer's, from their values and the year ahead, whatever the horizon."""

    def next_purchases(self, fit: PurchaseFit, base: CustomerBase, horizon: float) -> Ints:
        """The tick by which a purchase is as likely as not, of customers for whom that is within the horizon."""

    def arrival_days(self, base: CustomerBase) -> Ints:
        """The days on which customers came whom the forecast of those already there could not have held."""

    def complete_from(self, base: CustomerBase) -> int | None:
        """The day before which the data are known to lack some arrivals."""
        return None

    def at_arrival(self, base: CustomerBase) -> CustomerBase:
        """The same customers, as if they had all come today."""

    def first_purchases(self, base: CustomerBase) -> tuple[Floats, Floats]:
        """How many purchases each customer made on arrival, and their amount."""

    def second_events(self, base: CustomerBase) -> tuple[Ints, Ints]:
        """The positions of the customers who have bought again, or of subscribers who have left, and the first days."""

    def common_formula(self, whole: Callable[[], Dataset], options: Options) -> dict[str, float | None]:
        """What the formula in common use makes of the same customers, if there is one."""
