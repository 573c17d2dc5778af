"""The customers that a model is fitted to, or predicts for."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from numbers import Real
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clv_models.arrays import Bools, Floats, Ints, sum_by
from clv_models.customers.clock import Clock, Moment
from clv_models.customers.columns import about_table, column, non_negative
from clv_models.customers.covariates import Covariates
from clv_models.customers.description import base_figures, customer_table, period_figures
from clv_models.customers.ledger import Ledger
from clv_models.customers.open_sales import open_sale_warnings
from clv_models.customers.opening import Arrivals, Opening, find_opening
from clv_models.customers.selection import selected
from clv_models.customers.summaries import Summary, read_histories, read_ids, read_log_gaps
from clv_models.customers.summary_checks import summary_warnings
from clv_models.customers.tables import schedule, static_table
from clv_models.customers.transactions import in_final_prices, read_log
from clv_models.errors import InputError, InputWarning, whole_number
from clv_models.notebooks import figures_as_html
from clv_models.notes import Note
from clv_models.signatures import public_signature

Derived = TypeVar("Derived")
_MOST_REMEMBERED = 12
MARGIN = "_margin"
"""The column of the customer table that holds each one's own margin."""
_UNKNOWN: Any = object()
_MOST_TO_DRAW_FROM = 1e9  # NumPy's limit


@public_signature
@dataclass(frozen=True, eq=False, repr=False)
class CustomerBase:
    """Customers and their purchases up to an end date, which is what a model is fitted to and predicts for.

    Make one with `from_transactions` or `from_summary`. A customer's clock starts at the first purchase. A base never
    changes: its methods return new ones.

    Attributes
    ----------
    ids : pandas.Index
        The customers' ids. All the arrays are in this order.
    x : numpy.ndarray
        The number of repeat purchases, which leaves out the first.
    t_x : numpy.ndarray
        The time from the first purchase to the last, in time units.
    T : numpy.ndarray
        The time from the first purchase to the end of the base, in time units.
    weights : numpy.ndarray
        How many customers each row stands for.
    set_aside : mapping of str to int
        How many rows of the input were not used, by reason.

    See Also
    --------
    ContractBase : For subscriptions, where leaving is seen.

    Examples
    --------
    >>> base = clv.CustomerBase.from_transactions(orders, amount="amount")
    >>> len(base), base.time_unit
    (500, 'week')
    >>> train, holdout = base.split(52)
    >>> list(holdout.to_frame())
    ['purchases', 'spend', 'revenue']
    """

    ids: pd.Index
    x: Ints
    t_x: Floats
    T: Floats
    weights: Floats
    set_aside: Mapping[str, int]
    _clock: Clock
    _covariates: Covariates
    _columns: tuple[str, str]
    """The user's names for the id and the date, which covariate tables share."""
    _repeat_spend: Floats | None = None
    _given_log_gaps: Floats | None = None
    _log: Ledger | None = None
    _end_tick: int = 0
    _derived: dict[Hashable, Any] = field(default_factory=dict)

    is_contractual: ClassVar[bool] = False
    """Whether the purchases are a subscription's payments, so that leaving is seen and the price is known."""

    def __post_init__(self) -> None:
        for array in (self.x, self.t_x, self.T, self.weights):
            array.flags.writeable = False

    @classmethod
    def from_transactions(
        cls,
        frame: pd.DataFrame,
        id: str = "customer_id",
        date: str = "date",
        amount: str | None = None,
        time_unit: str = "week",
        end: Moment | None = None,
        *,
        signups: pd.Series | None = None,
        price_index: pd.Series | None = None,
    ) -> "CustomerBase":
        """Make a base from a log with one row for each order, order line or refund.

        A customer's rows on one day are one purchase; where the unit is the hour, those at one instant are.

        Parameters
        ----------
        frame : pandas.DataFrame
            The log.
        id : str
            The column of customer ids. Rows with no id are set aside.
        date : str
            The column of dates, as datetimes or ISO text.
        amount : str, optional
            The column of amounts. A negative amount is a refund. Without it, the base has no spend.
        time_unit : {"hour", "day", "week", "month", "year"}
            The unit of all times, rates and horizons.
        end : str or date, optional
            The last day observed, by default that of the last row. Later rows are set aside.
        signups : pandas.Series, optional
            Dates by customer id. They start the clocks in place of first purchases, also for those yet to buy.
        price_index : pandas.Series, optional
            Price levels by date. Spend is restated in the prices of the end, and revenue stays as it was paid.

        Returns
        -------
        CustomerBase

        Raises
        ------
        InputError
            If a column is missing or can't be read. Its field ``table`` says which input is at fault.

        Examples
        --------
        >>> log = pd.DataFrame({"customer_id": ["a", "a", "b"], "date": ["2024-01-01", "2024-01-15", "2024-01-08"]})
        >>> clv.CustomerBase.from_transactions(log, end="2024-01-29").to_frame()[["x", "t_x", "T"]]
                     x  t_x    T
        customer_id
        a            1  2.0  4.0
        b            0  0.0  3.0
        """
        clock = Clock(time_unit)
        with about_table("transactions"):
            ids, log, end_tick, set_aside = read_log(frame, id, date, amount, clock, end, signups)
        if price_index is not None:
            with about_table("price_index"):
                log = in_final_prices(log, price_index, clock, end_tick)
        empty = cls._bare(ids, clock, (id, date), set_aside)
        return empty._with_log(log, end_tick, has_amounts=amount is not None)

    @classmethod
    def from_summary(
        cls,
        frame: pd.DataFrame,
        x: str = "x",
        t_x: str = "t_x",
        T: str = "T",
        mean_spend: str | None = None,
        weights: str | None = None,
        id: str | None = None,
        time_unit: str = "week",
        *,
        log_gaps: str | None = None,
        warn: bool = True,
    ) -> "CustomerBase":
        """Make a base from one row for each customer, or for each group of equal customers.

        Such a base has no dates, so it can't be split, and takes no calendar or panel.

        Parameters
        ----------
        frame : pandas.DataFrame
            The table.
        x : str
            The column with the number of repeat purchases.
        t_x : str
            The column with the time from the first purchase to the last.
        T : str
            The column with the time from the first purchase to the end.
        mean_spend : str, optional
            The column with the mean amount of the repeat purchases. It may be empty where there are none.
        weights : str, optional
            The column with the number of customers that each row stands for.
        id : str, optional
            The column of customer ids. The default is the frame's index.
        time_unit : {"hour", "day", "week", "month", "year"}
            The unit that `t_x` and `T` are in.
        log_gaps : str, optional
            The column with the sum of the logs of the times between purchases, for the families of regular buyers.
        warn : bool
            Whether to check for columns that seem to be misread.

        Returns
        -------
        CustomerBase

        Warns
        -----
        InputWarning
            If `mean_spend` looks like a sum, if `t_x` looks like the time since the last purchase, or if the one-time
            buyers seem to have been left out.

        Notes
        -----
        Three common slips give an `InputWarning`. The first two tests are statistical, so they can miss a slip in a
        table with few repeat buyers.

        - `mean_spend` is a sum: among repeat buyers, it grows clearly faster than the square root of `x`. Divide it by
          the purchases in the sum.
        - `t_x` is the time since the last purchase: among repeat buyers of one age, it clearly falls as `x` rises. Use
          `T` minus it. If it isn't 0 where `x` is, the table is refused.
        - The one-time buyers were filtered out: of 50 customers or more, none has an `x` of 0, and at least 10 have the
          lowest `x`. Fit to every customer.

        Results are in the table's order.

        Examples
        --------
        >>> table = pd.DataFrame({"x": [0, 2], "t_x": [0, 30], "T": [38, 39], "n": [70, 30]})
        >>> clv.CustomerBase.from_summary(table, weights="n")
        CustomerBase(100 customers, in weeks)
        """
        with about_table("summary"):
            count, last, age = read_histories(frame, x, t_x, T)
            ids = read_ids(frame, id)
            spend = None
            if mean_spend is not None:
                spend = count * non_negative(column(frame, mean_spend, "mean_spend").where(count > 0, 0))
            weight = np.ones(len(frame)) if weights is None else non_negative(column(frame, weights, "weights"))
            gaps = None if log_gaps is None else read_log_gaps(column(frame, log_gaps, "log_gaps"), count, last, t_x)
        empty = cls._bare(ids, Clock(time_unit), (id or str(ids.name), "date"), {})
        base = replace(empty, x=count.astype(np.int64), t_x=last, T=age, _repeat_spend=spend, _given_log_gaps=gaps)
        base = base.with_weights(weight)
        if warn:
            for note in summary_warnings(base._as_summary(), x, t_x, T, mean_spend):
                warnings.warn(InputWarning(note), stacklevel=2)
        return base

    @classmethod
    def _bare(
        cls, ids: pd.Index, clock: Clock, columns: tuple[str, str], set_aside: Mapping[str, int]
    ) -> "CustomerBase":
        """A base of these customers with no histories yet."""
        nothing, everybody = np.empty(0), np.ones(len(ids))
        return cls(
            ids.rename("customer_id"),
            np.empty(0, np.int64),
            nothing,
            nothing,
            everybody,
            set_aside,
            clock,
            Covariates.none(len(ids)),
            columns,
        )

    def _with_log(self, log: Ledger, end_tick: int, has_amounts: bool) -> "CustomerBase":
        totals = log.totals
        return replace(
            self,
            x=totals.events - 1,
            t_x=self._clock.periods(totals.last_tick - totals.first_tick),
            T=self._clock.periods(end_tick - totals.first_tick),
            _repeat_spend=totals.later_amounts if has_amounts else None,
            _log=log,
            _end_tick=end_tick,
            _derived={},
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        dates = "" if self._log is None else f", to {self._clock.text(self._end_tick)}"
        return f"CustomerBase({self.weights.sum():,.0f} customers{dates}, in {self.time_unit}s)"

    def _repr_html_(self) -> str:
        return figures_as_html(type(self).__name__, self.summary())

    @property
    def time_unit(self) -> str:
        """The unit of all times, rates and horizons, such as ``"week"``."""
        return self._clock.unit

    @property
    def clock(self) -> Clock:
        """The `Clock` that converts between dates and the base's time unit."""
        return self._clock

    @property
    def has_amounts(self) -> bool:
        """Whether the base knows what was paid, which a value in money needs."""
        return self._repeat_spend is not None

    @property
    def _prices(self) -> Floats | None:
        """What each customer's next purchases will cost, where a contract fixes it."""
        return None

    def _prices_within(self, horizon: float) -> Floats | None:
        """The mean price of each customer's purchases within the horizon, where a contract fixes it."""
        return None

    @property
    def start(self) -> pd.Timestamp:
        """The date of the first purchase."""
        return self._clock.date(self._start_tick)

    @property
    def end(self) -> pd.Timestamp:
        """The last date observed."""
        self._ledger("An end date")
        return self._clock.date(self._end_tick)

    @property
    def _start_tick(self) -> int:
        return int(self._first_ticks("A start date").min())

    def _first_ticks(self, purpose: str) -> Ints:
        return self._ledger(purpose).totals.first_tick

    def to_frame(self) -> pd.DataFrame:
        """The base as a table with one row for each customer.

        Returns
        -------
        pandas.DataFrame
            By customer id: ``x``, ``t_x``, ``T``, ``weight`` and the ``mean_spend`` of the repeat purchases. A base
            from transactions adds ``first_purchase``, ``last_purchase``, ``purchases``, ``revenue`` and any ``signup``.
        """
        return customer_table(self.ids, self._as_summary(), self._log, self._clock)

    def summary(self) -> pd.Series:
        """Figures that describe the whole base.

        Returns
        -------
        pandas.Series
            The numbers of customers and purchases, the share of one-time buyers and the mean times. Where they are
            known, also the dates, the revenue, the refunds and the number of rows set aside.

        Examples
        --------
        >>> base.summary()["customers"]
        500
        """
        figures: dict[str, object] = {"time_unit": self.time_unit}
        if self._log is not None:
            figures |= {"start": self.start, "end": self.end}
        figures |= base_figures(self._as_summary(), self._log, self.set_aside)
        return pd.Series(figures, dtype=object, name="summary")

    def summary_by_period(self, *splits: Moment | float) -> pd.DataFrame:
        """Figures with their spreads, for the periods between some dates and for all the data.

        Parameters
        ----------
        *splits : date or float
            The last moment of each period but the last, as for `split`. One gives a training and a holdout period.

        Returns
        -------
        DataFrame
            A column for each period, from 1, and one for the ``total``. Means by customer are over those who bought in
            the period, and a sign-up counts as a purchase.

        Examples
        --------
        >>> table = base.summary_by_period(52)
        >>> bool(table.loc["purchases", 1] + table.loc["purchases", 2] == table.loc["purchases", "total"])
        True
        """
        log = self._ledger("A summary by period")
        edges = [self._start_tick - 1, *sorted({self._split_tick(each) for each in splits}), self._end_tick]
        periods: dict[object, tuple[int, int]] = dict(enumerate(pairwise(edges), 1))
        columns = {}
        for name, (after, until) in (periods | {"total": (edges[0], edges[-1])}).items():
            within = log.entries(((log.ticks > after) | (after == edges[0])) & (log.ticks <= until))
            dates = {"start": self._clock.date(after + 1), "end": self._clock.date(until)}
            columns[name] = dates | period_figures(within, self.weights, self._clock, self.has_amounts)
        return pd.DataFrame(columns, dtype=object)

    def with_weights(self, weights: ArrayLike) -> Self:
        """The same base, with each customer counted a given number of times.

        Parameters
        ----------
        weights : array-like
            A number of 0 or more for each customer. A Series is matched by customer id.

        Returns
        -------
        CustomerBase
        """
        if isinstance(weights, pd.Series):
            weights = weights.reindex(self.ids)
        if np.shape(weights) != (len(self),):
            raise InputError(
                f"Give one weight for each of the {len(self):,} customers.", code="bad_argument", argument="weights"
            )
        checked = non_negative(pd.Series(np.asarray(weights), index=self.ids, name="weights"))
        if not checked.any():
            raise InputError("All weights are 0.", code="bad_argument", argument="weights")
        return replace(self, weights=checked)

    def with_covariates(
        self,
        customers: pd.DataFrame | None = None,
        calendar: pd.DataFrame | None = None,
        panel: pd.DataFrame | None = None,
        extend: str | None = None,
    ) -> Self:
        """The same base with tables of covariates, whose columns a model's formulas can name.

        The tables are keyed by the log's column names for the id and the date. A row of a calendar or panel holds from
        its date until the next row. Tables that aren't given stay as they are.

        Parameters
        ----------
        customers : pandas.DataFrame, optional
            One row for each customer.
        calendar : pandas.DataFrame, optional
            Rows by date, which hold for all customers.
        panel : pandas.DataFrame, optional
            Rows by customer and date.
        extend : {"hold", "repeat"}, optional
            How to forecast past the end of a calendar or panel: keep the last values, or repeat the last year.

        Returns
        -------
        CustomerBase

        Warns
        -----
        InputWarning
            If a calendar of changes stops in a sale, whose length then has to be guessed.

        Notes
        -----
        The last row of a calendar or panel lasts as long as the table's usual gap between dates. But a table with one
        row for each series never ends, and an irregular one, which lists changes, holds to the end of the orders.

        If an irregular calendar's last row leaves a column away from its usual value, it doesn't say when that sale
        ends. The usual value is the one that held for more than half of the year before. The sale is then taken to last
        as long as one that started a year earlier, to within 14 days; or else as long as the earlier sales' median; or
        else for the usual gap. The calendar ends there, unless the usual gap ends it sooner, and at the end of the
        orders at the earliest. A horizon that ends within the usual gap needs no `extend`, and holds the sale. An
        `InputWarning` gives the day that was assumed, and `calendar_warnings` lists the same messages. Panels and a
        scenario's plan always go by the usual gap.

        Examples
        --------
        >>> channels = pd.DataFrame({"customer_id": base.ids, "channel": np.resize(["shop", "web"], len(base))})
        >>> fit = clv.ParetoNBD(purchase="channel").fit(base.with_covariates(channels))
        >>> fit.params.index[-1]
        'purchase.channel[T.web]'
        """
        schedules = {each.name: each for each in self._covariates.schedules}
        for name, table in (("calendar", calendar), ("panel", panel)):
            if table is not None:
                with about_table(name):
                    schedules[name] = schedule(self, table, name, by_customer=name == "panel")
        with about_table("customers"):
            static = self._covariates.static if customers is None else static_table(self, customers)
        base = self._with(Covariates(static, tuple(schedules.values()), extend or self._covariates.extend))
        if calendar is not None:
            for note in base.calendar_warnings():
                warnings.warn(InputWarning(note), stacklevel=2)
        return base

    def calendar_warnings(self) -> list[Note]:
        """What had to be guessed about the calendar's last row, as `with_covariates` warns of it.

        Returns
        -------
        list of Note
            One with the code ``open_sale`` for each column that stops in a sale.
        """
        calendars = [each for each in self._covariates.schedules if each.name == "calendar"]
        return [note for each in calendars for note in open_sale_warnings(each, self._end_tick, self._clock)]

    def cautions(self) -> list[Note]:
        """Signs that the data don't mean what they are taken to.

        Returns
        -------
        list of Note
            The code is ``open_sale`` for a calendar that stops in a sale, and ``starts_mid_business`` for a log that
            opens with customers who had bought before. A base from a summary can also have ``spend_is_a_sum``,
            ``reversed_recency`` and ``no_one_time_buyers``.

        Examples
        --------
        >>> base.cautions()
        []
        """
        of_summary = summary_warnings(self._as_summary()) if self._log is None else []
        opening = self._opening()
        return [*of_summary, *([] if opening is None else [opening.note]), *self.calendar_warnings()]

    def _opening(self) -> Opening | None:
        """How the log opens, if that is in the middle of the business's life. Sign-ups give customers' true ages."""
        log = self._log
        if log is None or self.is_contractual or (log.signed_up is not None and log.signed_up.any()):
            return None
        start, day = self._start_tick, self._clock.ticks_a_day
        arrivals = Arrivals(
            self.start,
            (self._end_tick - start) / day,
            (log.totals.first_tick - start) / day,
            self.x.astype(np.float64),
            self.weights,
            (log.ticks[log.bought] - start) / day,
            np.repeat(self.weights, log.totals.events),
        )
        return find_opening(arrivals)

    def _as_summary(self) -> Summary:
        return Summary(self.x, self.t_x, self.T, self.weights, self._repeat_spend)

    def _with(self, covariates: Covariates) -> Self:
        return replace(self, _covariates=covariates, _derived={})

    def _extended(self) -> Self:
        """With tables that hold their last values for ever, unless the user has said how they go on."""
        covariates = self._covariates
        return self if covariates.extend or not covariates.schedules else self._with(replace(covariates, extend="hold"))

    @property
    def _has_own_margins(self) -> bool:
        return MARGIN in self._covariates.static

    @property
    def _stated_margins(self) -> Floats:
        """Each customer's own margin so far, or 1."""
        return self._covariates.static[MARGIN].to_numpy(np.float64) if self._has_own_margins else np.ones(len(self))

    @property
    def _margins(self) -> Floats:
        """Those of the purchases to come. A business needn't go on selling at a loss."""
        return np.maximum(self._stated_margins, 0.0)

    def split(self, at: Moment | float) -> tuple["CustomerBase", "Holdout"]:
        """Split the base in time, to test a model on what it has not seen.

        Parameters
        ----------
        at : str, date or float
            The last day of training, or a number of time units from the first purchase.

        Returns
        -------
        train : CustomerBase
            The customers who had come by then, with their purchases up to and including `at`.
        holdout : Holdout
            What those customers did afterwards.

        Examples
        --------
        >>> train, holdout = base.split("2020-12-31")
        >>> str(train.end.date()), holdout.end == base.end
        ('2020-12-31', True)
        """
        tick = self._split_tick(at)
        known = self._only(self._first_ticks("A split") <= tick)
        log = known._ledger("A split")
        early = log.ticks <= tick
        train = known._with_log(log.entries(early), tick, self.has_amounts)
        later = round(self.weights.sum() - known.weights.sum())
        return train, Holdout(train, later, log.entries(~early), self._end_tick)

    def _split_tick(self, at: Moment | float) -> int:
        self._first_ticks("A split")
        clock = self._clock
        if isinstance(at, Real | np.number):
            tick = self._start_tick + clock.whole_ticks(float(np.clip(np.nan_to_num(float(at)), -1, self.T.max() + 1)))
        else:
            tick = clock.last_tick_of(at, "split")
        if not self._start_tick < tick < self._end_tick:
            raise InputError(
                f"The split, {at}, is outside the data. It must be after {clock.text(self._start_tick)} and before "
                f"{clock.text(self._end_tick)}, which is {self.T.max():.6g} {self.time_unit}s later.",
                code="split_outside_data",
                start=clock.text(self._start_tick),
                end=clock.text(self._end_tick),
            )
        return tick

    def select(self, customers: ArrayLike) -> Self:
        """Only some of the customers, with their histories and covariates, and the same end date.

        Parameters
        ----------
        customers : array-like
            Customer ids, or True or False for each customer. A Series of True and False is matched by customer id.

        Returns
        -------
        CustomerBase
            Its customers keep the order that they have in this base.

        Raises
        ------
        InputError
            If an id is unknown, or if nobody is selected.

        Examples
        --------
        >>> int(base.select(base.x >= 3).x.min())
        3
        >>> len(base.select(base.ids[:10]))
        10
        """
        return self._only(selected(self.ids, customers))

    def sample(self, customers: int, *, seed: int = 0) -> Self:
        """A number of customers drawn at random. A slow family can learn from them, and then score everybody.

        Customers who share a weighted row are drawn one by one. A base with no more rows than that stays whole.

        Parameters
        ----------
        customers : int
            How many to draw.
        seed : int
            The same seed gives the same sample.

        Returns
        -------
        CustomerBase
        """
        keep = self._sampled(customers, seed)
        rows_are_groups = self.weights.max() > 1 and not (self.weights % 1).any()
        if keep.all() or not rows_are_groups or self.weights.sum() >= _MOST_TO_DRAW_FROM:
            return self._only(keep)
        size = min(customers, int(self.weights.sum()))
        drawn = np.random.default_rng(seed).multivariate_hypergeometric(self.weights.astype(np.int64), size)
        return self.with_weights(drawn)._only(drawn > 0)

    def _sampled(self, customers: int, seed: int) -> Bools:
        order = np.random.default_rng(whole_number(seed, "seed", 0)).permutation(len(self))
        return order < whole_number(customers, "customers", 1)

    def _only(self, keep: Bools) -> Self:
        if keep.all():
            return self
        names = ("ids", "x", "t_x", "T", "weights", "_repeat_spend", "_given_log_gaps")
        kept = {name: values[keep] for name in names if (values := getattr(self, name)) is not None}
        log = None if self._log is None else self._log.customers(keep)
        return replace(self, **kept, _log=log, _covariates=self._covariates.customers(keep), _derived={})

    def _at_arrival(self) -> "CustomerBase":
        """The same customers, as if each had just made a first purchase of an unknown amount."""
        size = len(self)
        log = Ledger.from_rows(np.arange(size), np.full(size, self._end_tick), np.zeros(size), size)
        return self._with_log(log, self._end_tick, has_amounts=False)

    @property
    def _log_gaps(self) -> Floats | None:
        """By customer, the sum of the logs of the times between purchases, if it is known."""
        if (log := self._log) is None:
            return self._given_log_gaps

        def derive() -> Floats:
            customer, ticks = log.customer[log.bought], log.ticks[log.bought]
            same = customer[1:] == customer[:-1]
            return sum_by(customer[1:][same], np.log(self._clock.periods(np.diff(ticks)[same])), len(self))

        return self._remember("log_gaps", derive)

    def _ledger(self, purpose: str) -> Ledger:
        if self._log is None:
            raise InputError(
                f"{purpose} needs a base made from transactions; this one was made from a summary.",
                code="needs_transactions",
            )
        return self._log

    def _remember(self, key: Hashable, derive: Callable[[], Derived]) -> Derived:
        """Keep what models derive from the histories. Reweighted copies share it, so it must not use weights."""
        if (found := self._derived.pop(key, _UNKNOWN)) is _UNKNOWN:  # in one step, as threads share a base
            found = derive()
        self._derived[key] = found
        for stale in list(self._derived)[:-_MOST_REMEMBERED]:
            self._derived.pop(stale, None)
        return found


@public_signature
@dataclass(frozen=True, eq=False, repr=False)
class Holdout:
    """What the training customers did after a split. It is the second part of `CustomerBase.split`.

    Attributes
    ----------
    train : CustomerBase
        The base up to the split.
    new_customers : int
        How many customers were first seen after the split. They are left out.

    Examples
    --------
    >>> train, holdout = base.split(52)
    >>> holdout.new_customers, holdout.to_frame().index.equals(train.ids)
    (0, True)
    """

    train: CustomerBase
    new_customers: int
    _log: Ledger
    _end_tick: int

    def __len__(self) -> int:
        return len(self.train)

    def __repr__(self) -> str:
        return (
            f"Holdout({len(self):,} customers, {self.horizon:.6g} {self.train.time_unit}s, "
            f"{self.new_customers:,} new customers left out)"
        )

    @property
    def horizon(self) -> float:
        """The holdout's length, in time units."""
        return (self._end_tick - self.train._end_tick) / self.train._clock.ticks_per_unit

    @property
    def end(self) -> pd.Timestamp:
        """The last date of the holdout."""
        return self.train._clock.date(self._end_tick)

    def sample(self, customers: int, *, seed: int = 0) -> "Holdout":
        """Training customers drawn at random, with what they did afterwards.

        Parameters
        ----------
        customers : int
            How many to draw.
        seed : int
            The same seed gives the same sample.

        Returns
        -------
        Holdout
        """
        keep = self.train._sampled(customers, seed)
        return replace(self, train=self.train._only(keep), _log=self._log.customers(keep))

    def to_frame(self) -> pd.DataFrame:
        """What each training customer did in the holdout.

        Returns
        -------
        pandas.DataFrame
            By customer id: ``purchases``, their ``spend`` net of refunds (never below 0), and the plain sum of the
            amounts, ``revenue``.
        """
        totals = self._log.totals
        has_amounts = self.train.has_amounts
        return pd.DataFrame(
            {
                "purchases": totals.events,
                "spend": totals.first_amount + totals.later_amounts if has_amounts else np.nan,
                "revenue": self._log.revenue if has_amounts else np.nan,
            },
            index=self.train.ids,
        )
