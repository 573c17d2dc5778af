"""A valuation in progress: its data by cohort, and the results of the steps so far."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import pandas as pd

from clv_models.blending.trials import MOST_TESTED
from clv_models.customers.base import CustomerBase, Holdout
from clv_models.errors import InputError
from clv_models.workflow.business.kinds import BUSINESSES
from clv_models.workflow.business.protocol import Business
from clv_models.workflow.candidates import Candidate, Candidates
from clv_models.workflow.dataset import Dataset, Kind
from clv_models.workflow.fitting import Fitting
from clv_models.workflow.options import Options
from clv_models.workflow.plan import WHOLE, Cohort, Plan
from clv_models.workflow.result import Result
from clv_models.workflow.results import FinalFits

ResultT = TypeVar("ResultT", bound=Result)
# More customers change no weight or measure that matters.
_MOST_BACKTESTED = 50_000
# A base takes up to a kilobyte for each customer, with all that has been worked out from it.
_MOST_KEPT = 250_000


@dataclass
class _Loaded:
    """What has been made from one part of a cohort."""

    customers: int
    made: dict[str, Any] = field(default_factory=dict)


class Analysis(ABC):
    """What every step takes. It holds the data and the earlier steps' results, in memory or anywhere else.

    A result is found by its type, by the key of its cohort if it has one, and by a name where a cohort has several.
    """

    def __init__(self) -> None:
        self._loaded: dict[tuple[str, int], _Loaded] = {}
        self._backtest_holdouts: dict[str, Holdout] | None = None
        self._loading = threading.RLock()

    @property
    @abstractmethod
    def options(self) -> Options:
        """The options, as `settle_options` left them."""

    @property
    @abstractmethod
    def kind(self) -> Kind:
        """Whether the data are orders or subscriptions."""

    @property
    @abstractmethod
    def end(self) -> pd.Timestamp:
        """The last day observed."""

    @abstractmethod
    def dataset(self, key: str, part: int = 0) -> Dataset:
        """Give the data of one part of a cohort.

        Parameters
        ----------
        key : str
            The cohort's, or `WHOLE` for as many of all the customers as a part may hold.
        part : int
            Its number.

        Returns
        -------
        Dataset
        """

    @abstractmethod
    def whole_dataset(self) -> Dataset:
        """Give everybody's orders.

        Returns
        -------
        Dataset
        """

    @abstractmethod
    def save(self, result: Result, key: str = "", name: str = "") -> None:
        """Keep a step's result.

        Parameters
        ----------
        result : Result
            It replaces any of the same type, key and name.
        key : str
            Its cohort's, if it has one.
        name : str
            A candidate's name or a part's number, where a cohort has several.
        """

    @abstractmethod
    def load(self, kind: type[ResultT], key: str = "", name: str = "") -> ResultT:
        """Give a result that was saved.

        Parameters
        ----------
        kind : type
            Its class.
        key, name : str
            As it was saved.

        Returns
        -------
        Result
        """

    @abstractmethod
    def save_values(self, values: pd.DataFrame, key: str, part: int) -> None:
        """Keep the values of a part's customers.

        Parameters
        ----------
        values : DataFrame
            From `value_part`.
        key : str
            The cohort's.
        part : int
            Its number.
        """

    @abstractmethod
    def values(self, key: str, part: int, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """Give the values of a part's customers.

        Parameters
        ----------
        key : str
            The cohort's.
        part : int
            Its number.
        columns : sequence of str, optional
            By default all.

        Returns
        -------
        DataFrame
        """

    @abstractmethod
    def value_columns(self, key: str, part: int) -> list[str]:
        """List the columns of a part's values.

        Parameters
        ----------
        key : str
            The cohort's.
        part : int
            Its number.

        Returns
        -------
        list of str
        """

    @abstractmethod
    def members(self, key: str, part: int) -> pd.DataFrame | None:
        """Give the `members` of a part's data set, without reading its orders.

        Parameters
        ----------
        key : str
            The cohort's.
        part : int
            Its number.

        Returns
        -------
        DataFrame or None
        """

    @abstractmethod
    def acquisition_table(self, name: str) -> pd.DataFrame | None:
        """Give one of the data set's tables about acquisition, without reading the orders.

        Parameters
        ----------
        name : {"acquisition_spend", "acquisition_plan"}
            Which.

        Returns
        -------
        DataFrame or None
        """

    @property
    def business(self) -> Business:
        """The rules for this kind of data."""
        return BUSINESSES[self.kind]

    @property
    def plan(self) -> Plan:
        """The cohorts."""
        return self.load(Plan)

    @property
    def candidates(self) -> list[Candidate]:
        """The models that compete."""
        return self.load(Candidates).all

    @property
    def blends(self) -> bool:
        """Whether the families are blended."""
        return self.options.models.blends and self.business.buys_at_will

    @property
    def shares(self) -> bool:
        """Whether the cohorts' forecasts start from the whole base's."""
        options = self.options
        return options.models.blends and options.cohorts.model == "shared" and len(self.plan.cohorts) > 1

    @property
    def uses_whole_base(self) -> bool:
        """Whether any cohort needs a final fit to the whole base."""
        return self.shares or any(each.parameters_from == WHOLE for each in self.plan.cohorts)

    @property
    def years(self) -> float:
        """How long the log is."""
        return (self.end - pd.Timestamp(self.plan.whole.first_arrival)) / pd.Timedelta(weeks=52)

    @property
    def fitting(self) -> Fitting:
        """What all the fits have in common."""
        return Fitting(self.options.seed, self.options.horizon, follows_seasons=self.blends)

    def base(self, cohort: Cohort, part: int = 0, everybody: bool = False) -> CustomerBase:
        """Give the customers that a cohort's models are fitted to, or that they value.

        Parameters
        ----------
        cohort : Cohort
            Which.
        part : int
            Models learn from the first.
        everybody : bool
            With the option ``start``, whether those who have not bought since are in it too.

        Returns
        -------
        CustomerBase
        """
        start = self.options.start
        if cohort.key == WHOLE and len(self.plan.cohorts) == 1:
            cohort = self.plan.cohorts[0]

        def make() -> CustomerBase:
            return self.dataset(cohort.key, part).since(start, keep_lapsed=everybody).base(self.options)

        return self._remember(cohort, part, "everybody" if everybody and start else "base", make)

    def whole_history(self, cohort: Cohort, part: int = 0) -> CustomerBase:
        """Give a part's customers with all of their past, whatever the option ``start`` hides from the models.

        Parameters
        ----------
        cohort : Cohort
            Which.
        part : int
            Its number.

        Returns
        -------
        CustomerBase
        """
        if self.options.start is None:
            return self.base(cohort, part)
        return self._remember(cohort, part, "history", lambda: self.dataset(cohort.key, part).base(self.options))

    def backtest_base(self) -> CustomerBase:
        """Give the customers who are backtested: all of them, or of a large base, a sample.

        Returns
        -------
        CustomerBase
        """
        return self.base(self.plan.whole).sample(_MOST_BACKTESTED)

    def holdout(self, cohort: Cohort) -> Holdout | None:
        """Give the cohort's holdout.

        Parameters
        ----------
        cohort : Cohort
            Which.

        Returns
        -------
        Holdout or None
            None where it is not tested.
        """
        if (split := cohort.split) is None:
            return None
        return self._remember(cohort, 0, "holdout", lambda: self.base(cohort).split(split)[1])

    def tested_holdout(self, cohort: Cohort) -> Holdout | None:
        """Give the holdout on which the families are scored: the cohort's, or of a large one, a sample.

        Parameters
        ----------
        cohort : Cohort
            Which.

        Returns
        -------
        Holdout or None
            None where it is not tested.
        """
        holdout = self.holdout(cohort)
        return None if holdout is None else self._remember(cohort, 0, "tested", lambda: holdout.sample(MOST_TESTED))

    def backtest_holdouts(self) -> dict[str, Holdout]:
        """Give the holdouts of the `backtest_base`.

        Returns
        -------
        dict
            By split date, with the main one first.
        """
        if self._backtest_holdouts is None:
            base, self._backtest_holdouts = self.backtest_base(), {}
            for window in self.plan.windows:
                known = base if pd.Timestamp(window.end) >= base.end.normalize() else base.split(window.end)[0]
                with suppress(InputError):  # a sample, or the records of subscriptions, may begin after the split
                    self._backtest_holdouts[window.split] = known.split(window.split)[1]
        return self._backtest_holdouts

    def final_fits(self, cohort: Cohort) -> FinalFits:
        """Give the fits that value a cohort, which may be another cohort's.

        Parameters
        ----------
        cohort : Cohort
            Which.

        Returns
        -------
        FinalFits
        """
        return self.load(FinalFits, cohort.parameters_from)

    def forget(self) -> None:
        """Free the memory of the bases that have been made."""
        self._loaded.clear()
        self._backtest_holdouts = None

    def forget_large(self) -> None:
        """Free the memory of large bases. Small ones stay, as they cost more time than memory."""
        with self._loading:
            self._keep_few(in_use=0)

    def _keep_few(self, in_use: int) -> None:
        """Those that were used longest ago go first."""
        most = min(2 * self.options.customers_per_task, _MOST_KEPT)
        while len(self._loaded) > in_use and sum(each.customers for each in self._loaded.values()) > most:
            del self._loaded[next(iter(self._loaded))]

    def _remember(self, cohort: Cohort, part: int, name: str, make: Callable[[], Any]) -> Any:
        most, key = self.options.customers_per_task, (cohort.key, part)
        with self._loading:
            loaded = self._loaded.pop(key, None) or _Loaded(min(cohort.customers - part * most, most))
            self._loaded[key] = loaded
            self._keep_few(in_use=1)
            if name not in loaded.made:
                loaded.made[name] = make()
            return loaded.made[name]
