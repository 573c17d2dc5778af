"""The subscribers that a contract model is fitted to, or predicts for."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clv_models.arrays import Bools, Floats, Ints, distinct_rows, dot, sum_by
from clv_models.contracts import cautions, concurrent
from clv_models.contracts.billing import NEVER, Billing, BillingPeriod
from clv_models.contracts.records import Records, leave_on_any_day
from clv_models.contracts.tables import Lifetimes, read_cumulative, read_durations, read_survivors
from clv_models.contracts.terms import DAYS, Terms, read_terms
from clv_models.contracts.totals import Totals
from clv_models.customers.base import CustomerBase, Holdout
from clv_models.customers.clock import Clock, Moment
from clv_models.customers.columns import about_table
from clv_models.customers.covariates import Covariates
from clv_models.customers.ledger import Ledger
from clv_models.errors import InputError
from clv_models.notes import Note
from clv_models.signatures import public_signature


@public_signature
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ContractBase(CustomerBase):
    """Customers whose leaving is seen, such as subscribers.

    Make one with `from_subscriptions`, or from a table with `from_survivors`, `from_durations` or `from_cumulative`. A
    purchase is a day's payments, and the end is the as-of date. A base from a table has one weighted row for each group
    of equal customers.

    Attributes
    ----------
    ids : pandas.Index
        The customers' ids. All the arrays are in this order.
    x : numpy.ndarray
        The number of payments after the first of each tenure.
    t_x : numpy.ndarray
        The time from the first purchase to the last, in time units.
    T : numpy.ndarray
        The time from the first purchase to the end of the base, in time units.
    weights : numpy.ndarray
        How many customers each row stands for.
    set_aside : mapping of str to int
        How many rows of the input were not used, by reason.

    Examples
    --------
    >>> subscribers = clv.ContractBase.from_subscriptions(subscriptions, start="start", end="end", as_of="2023-12-31")
    >>> subscribers
    ContractBase(400 customers, to 2023-12-31, by the month)
    >>> values = clv.ShiftedBetaGeometric().fit(subscribers).predict(horizon=12)
    >>> float(values["value"][~subscribers.active].sum())
    0.0
    """

    _records: Records
    _price: Floats | None
    _terms: Terms | None = None
    """One for each record, where the base is made from subscriptions."""
    _held: Terms | None = None
    """Every subscription, where some overlap. `_terms` then has those that lead, which tell only how long each customer
    stayed."""
    _watched_from: int | None = None
    _any_day: bool = False
    """Whether customers leave on any day, and not only on billing dates."""
    _is_dated: bool = True
    _totals: Totals | None = None
    _latest_retention: float = np.nan

    is_contractual = True

    @classmethod
    def from_subscriptions(
        cls,
        frame: pd.DataFrame,
        id: str = "customer_id",
        start: str = "start_date",
        end: str = "end_date",
        price: str | None = None,
        period: str | None = None,
        *,
        as_of: Moment | None = None,
        records_start: Moment | None = None,
        notice: bool = True,
        time_unit: str = "month",
    ) -> "ContractBase":
        """Make a base from one row for each subscription.

        A customer may hold several at once: each is paid on its own calendar, and the customer stays while any runs.

        Parameters
        ----------
        frame : pandas.DataFrame
            The table.
        id : str
            The column of customer ids.
        start : str
            The column with the day of the first payment.
        end : str
            The column with the first day that is not paid for. It is empty while the subscription runs.
        price : str, optional
            The column with what is paid at the start of each period. The default is one named "price", if there is one.
        period : str, optional
            A column of billing periods, or one period for all rows, such as "year" or "6 months". The default is a
            column named "period" or "billing_period", or else the month.
        as_of : str or date, optional
            The last day observed, by default that of the last start.
        records_start : str or date, optional
            Give this if the table lacks the customers who had left by that day.
        notice : bool
            Whether an end after `as_of` is a known cancellation. If not, such ends are ignored.
        time_unit : {"hour", "day", "week", "month", "year"}
            The unit of horizons, and of `t_x` and `T`.

        Returns
        -------
        ContractBase

        Raises
        ------
        RowError
            If a row can't be used, as where it ends before it starts.

        Notes
        -----
        Months follow the calendar: a start on 31 January is next due on the last day of February. A period is a day,
        week, month, quarter or year, or a multiple such as "30 days".

        - Without `as_of`, ends may not run past the period that was current at the last start.
        - After a known cancellation there are no payments, and those before it are certain. It plays no part in the
          fit. An end over 20 years away is no end.
        - With an end in mid-period, that period was paid in full and the next renewal is missed. Where most ends are
          more than 3 days from a billing date, customers are taken to leave on any day, and lasting part of a period
          counts in their favour.
        - A row that starts after another's end, but before its last payment has run out, is a change of price or plan.
          The tenure goes on, and the value uses the current price. A row after a gap is a return, with a new tenure.
        - With `records_start`, earlier survival isn't counted as evidence. Payments so far still count from each start.
        - A row that starts after `as_of`, or ends on the day that it starts, is counted in `set_aside`. If it starts at
          most 3 days before a running row's end, it is a change of plan, and that end is no cancellation.
        - An end before its start, or an unreadable value, raises an `InputError` with the attributes ``row`` and
          ``cause``.

        Where a customer holds several subscriptions at once:

        - Their payments on one day are one purchase. They leave once, when the last subscription ends. That one's
          billing period counts in the fit, and of those that still run, the longest period does.
        - The value is the sum over the running subscriptions. Each is discounted on its own dates, at the customer's
          tenure and on the customer's survival curve, given its own last payment. A known cancellation stops only its
          own row.
        - ``expected_spend`` is the value over the discounted purchases: about 30 for 20 a month and 120 a year, if they
          share a billing day. The revenue's interval, and the money in a `Blend.of`, use the mean amount of a purchase,
          which is rough where the amounts differ widely.
        - A holdout has the subscriptions that ran at the split, and their changes of plan. One that is added later
          counts only once the earlier ones have ended.

        Examples
        --------
        >>> table = pd.DataFrame({"customer_id": ["a", "b"], "start_date": "2024-01-15", "price": 10})
        >>> table["end_date"] = ["2024-03-15", None]
        >>> base = clv.ContractBase.from_subscriptions(table, as_of="2024-06-30")
        >>> base.to_frame()[["active", "purchases", "revenue"]]
                     active  purchases  revenue
        customer_id
        a             False          2     20.0
        b              True          6     60.0
        """
        clock = Clock(time_unit)
        names = getattr(frame, "columns", ())
        price = "price" if price is None and "price" in names else price
        period = period or next((name for name in ("period", "billing_period") if name in names), "month")
        with about_table("subscriptions"):
            ids, terms, day, set_aside = read_terms(frame, id, start, end, price, period, as_of)
        watched_from = None if records_start is None else DAYS.tick_of(records_start, "records_start")
        if watched_from is not None and watched_from >= day:
            raise InputError(
                f"records_start, {records_start}, must be before the as-of date, {DAYS.text(day)}.",
                code="bad_argument",
                argument="records_start",
            )
        terms = terms if notice else terms.known_on(day)
        return cls(
            ids=ids.rename("customer_id"),
            weights=np.ones(len(ids)),
            set_aside=set_aside,
            _clock=clock,
            _covariates=Covariates.none(len(ids)),
            _columns=(id, "date"),
            _watched_from=watched_from,
            **_histories(terms, watched_from, day, clock, price is not None),
        )

    @classmethod
    def from_survivors(
        cls,
        survivors: Any,
        *,
        by: str | None = None,
        totals: Any = None,
        period: str = "year",
        price: float = 1.0,
        time_unit: str | None = None,
    ) -> "ContractBase":
        """Make a base from cohorts' sizes and their survivors after each period.

        Its customers stand just before their next renewal.

        Parameters
        ----------
        survivors : list, dict or pandas.DataFrame
            One cohort's numbers, starting with its size, or such a row for each cohort. Unknown cells are None.
        by : {"age", "calendar"}, optional
            What the columns are. By calendar period, each cohort starts one column after the last. The default is by
            age, or by calendar period if there are `totals`.
        totals : sequence of float, optional
            The customers in each calendar period, over all cohorts. With these, one number for each cohort is enough.
        period : str
            The billing period, which is the time between two columns.
        price : float
            What is paid in each period.
        time_unit : str, optional
            The unit of horizons. The default is the longest that the period is a whole number of.

        Returns
        -------
        ContractBase

        Notes
        -----
        By calendar period, it is enough to know each cohort's first and latest number, or its last two, and the
        likelihood is exact. With `totals` and each cohort's first or latest number it is normal, with the exact
        covariance. That gives standard errors, but no bootstrap. Survivors that rise raise an `InputError`.

        Examples
        --------
        >>> clv.ContractBase.from_survivors([[1000, 640, 470], [1200, 760]], price=100)
        ContractBase(2,200 customers, by the year)
        """
        if not (isinstance(price, int | float | np.number) and 0 <= price < np.inf):
            raise InputError(
                f"price must be a number of 0 or more, not {price!r}.", code="bad_argument", argument="price"
            )
        return cls._from_lifetimes(read_survivors(survivors, by, totals), period, time_unit, float(price))

    @classmethod
    def from_durations(
        cls,
        frame: pd.DataFrame,
        low: str = "low",
        high: str = "high",
        *,
        entry: str | None = None,
        weights: str | None = None,
        id: str | None = None,
        time_unit: str = "week",
        start: Moment | None = None,
    ) -> "ContractBase":
        """Make a base from times to an event, which may be exact, known to an interval, or unfinished.

        Parameters
        ----------
        frame : pandas.DataFrame
            One row for each customer, or for each group of equal customers.
        low : str
            The column with the time up to which the event had not come.
        high : str
            The column with the time by which it had. It equals `low` for an exact time, and is empty if it hasn't come.
        entry : str, optional
            The column with the time from which a row was watched, by default 0.
        weights : str, optional
            The column with the number of customers that each row stands for.
        id : str, optional
            The column of ids. The default is the frame's index.
        time_unit : {"day", "week", "month", "year"}
            The unit that the times are in.
        start : str or date, optional
            The date of time 0. Covariates that change over time need it.

        Returns
        -------
        ContractBase

        Examples
        --------
        >>> clv.ContractBase.from_durations(pd.DataFrame({"low": [2, 3, 8], "high": [2, 5, None]}))
        ContractBase(3 customers, by the week)
        """
        with about_table("durations"):
            lifetimes = read_durations(frame, low, high, entry, weights, id)
        base = cls._from_lifetimes(lifetimes, time_unit, time_unit, None, start)
        return replace(base, _any_day=True, _columns=(id or "customer_id", "date"))

    @classmethod
    def from_cumulative(
        cls, cumulative: Any, panel: float, *, time_unit: str = "week", start: Moment | None = None
    ) -> "ContractBase":
        """Make a base from how many of a panel had had an event, such as a first trial, by the end of each period.

        Parameters
        ----------
        cumulative : sequence of float
            The running count, from the first period on.
        panel : float
            The size of the panel.
        time_unit : {"day", "week", "month", "year"}
            The length of a period.
        start : str or date, optional
            The date of time 0. Covariates that change over time need it.

        Returns
        -------
        ContractBase

        Examples
        --------
        >>> clv.ContractBase.from_cumulative([21, 37, 50, 58], panel=2000)
        ContractBase(2,000 customers, by the week)
        """
        base = cls._from_lifetimes(read_cumulative(cumulative, panel), time_unit, time_unit, None, start)
        return replace(base, _any_day=True)

    @classmethod
    def _from_lifetimes(
        cls, lives: Lifetimes, period: str, time_unit: str | None, price: float | None, start: Moment | None = None
    ) -> "ContractBase":
        each, size = BillingPeriod.of(period), len(lives.ids)
        clock = Clock(time_unit or each.time_unit)
        since = np.full(size, 0 if start is None else DAYS.tick_of(start, "start"))
        billing = Billing.of(since, np.full(size, each.months), np.full(size, each.days))
        entry, low, high = (ages * each.length for ages in (lives.entry, lives.low, lives.high))
        seen, units = np.where(np.isfinite(high), lives.high, lives.low), units_in(each.length, each.months > 0, clock)
        return cls(
            ids=lives.ids.rename("customer_id"),
            x=np.floor(lives.low).astype(np.int64),
            t_x=lives.low * units,
            T=seen * units,
            weights=lives.weights,
            set_aside={},
            _clock=clock,
            _covariates=Covariates.none(size),
            _columns=("customer_id", "date"),
            _end_tick=(int(billing[:1].date(int(np.ceil(seen.max())))[0]) - 1) * clock.ticks_a_day,
            _records=Records(np.arange(size), entry, low, high, since, billing, np.zeros(size)),
            _price=None if price is None else np.full(size, price),
            _is_dated=start is not None,
            _totals=lives.totals,
            _latest_retention=lives.latest_retention,
        )

    def __repr__(self) -> str:
        dates = f", to {DAYS.text(self._day)}" if self._is_dated else ""
        periods = ", ".join(each.name for each in self._periods)
        return f"ContractBase({self.weights.sum():,.0f} customers{dates}, by the {periods})"

    @property
    def has_amounts(self) -> bool:
        """Whether the base knows the prices, which a value in money needs."""
        return self._price is not None

    @property
    def _prices(self) -> Floats | None:
        """The mean amount of a purchase in the coming year."""
        if self._held is None:
            return self._price
        days = (self.end + pd.DateOffset(years=1) - self.end).days
        return self._remember("prices", lambda: self._prices_within(days / self._clock.days))

    def _prices_within(self, horizon: float) -> Floats | None:
        """The mean amount of the purchases that are due within the horizon. For one subscription it is the price."""
        if self._held is None or self._price is None:
            return self._price
        until = self._day + int(horizon * self._clock.days + 1e-6)
        return concurrent.mean_payments(self._held, self._day, until, self._price)

    @property
    def end(self) -> pd.Timestamp:
        """The as-of date."""
        self._require_dates("An end date")
        return DAYS.date(self._day)

    @property
    def active(self) -> Bools:
        """By customer, whether a subscription is running on the as-of date."""
        return self._active

    @property
    def billing_periods(self) -> list[BillingPeriod]:
        """The base's billing periods, with the commonest first."""
        return list(self._periods)

    @property
    def _day(self) -> int:
        return self._end_tick // self._clock.ticks_a_day

    @property
    def _latest(self) -> Ints:
        """Each customer's last record."""
        return np.flatnonzero(np.diff(self._records.customer, append=len(self)))

    @property
    def _active(self) -> Bools:
        return np.isinf(self._records.high) if self._terms is None else self._terms.end[self._latest] > self._day

    @property
    def _periods(self) -> list[BillingPeriod]:
        """The billing periods, the commonest first. Those of subscriptions that never lead come last."""

        def derive() -> list[BillingPeriod]:
            others = [] if self._held is None else _commonest_first(self._held.billing)
            return list(dict.fromkeys([*_commonest_first(self._records.billing), *others]))

        return self._remember("periods", derive)

    def _require_dates(self, purpose: str) -> None:
        if not self._is_dated:
            raise InputError(
                f"{purpose} needs a base with dates; this one was made from a table without them.", code="needs_dates"
            )

    def _subscriptions(self, purpose: str) -> Terms:
        if self._terms is None:
            raise InputError(
                f"{purpose} needs a base made from subscriptions; this one was made from a table.",
                code="needs_subscriptions",
            )
        return self._terms

    def _all_terms(self, purpose: str) -> Terms:
        """Every subscription that is paid for, whether it leads or not."""
        return self._subscriptions(purpose) if self._held is None else self._held

    def _first_ticks(self, purpose: str) -> Ints:
        self._require_dates(purpose)
        return self._records.since[np.append(0, self._latest[:-1] + 1)] * self._clock.ticks_a_day

    def _ledger(self, purpose: str) -> Ledger:
        """Every payment so far. It is long, so fits and predictions do without it."""
        terms, ticks = self._all_terms(purpose), self._clock.ticks_a_day
        return self._remember(
            "ledger", lambda: terms.ledger(int(terms.billing.start.min()) - 1, self._day, len(self), ticks)
        )

    def to_frame(self) -> pd.DataFrame:
        """The base as a table with one row for each customer.

        Returns
        -------
        pandas.DataFrame
            By customer id: ``x``, ``t_x``, ``T``, ``weight``, ``active`` and ``price``. A base from subscriptions adds
            ``period``, ``first_purchase``, ``last_purchase``, and the ``purchases`` and ``revenue`` so far,
            with the first payment. For several subscriptions at once, the price is what they cost together in the
            longest of their periods.
        """
        columns = {"x": self.x, "t_x": self.t_x, "T": self.T, "weight": self.weights, "active": self._active}
        table = pd.DataFrame(columns, index=self.ids)
        table["price"] = np.nan if self._price is None else self._price
        if (terms := self._terms) is not None:
            latest, held = self._latest, self._all_terms("A table")
            paid = held.payments_by(self._day)
            names = {each.length: each.name for each in self._periods}
            table["period"] = pd.Categorical(terms.billing.length[latest], list(names)).rename_categories(names)
            table["first_purchase"] = self._clock.dates(self._first_ticks("A date"))
            table["last_purchase"] = DAYS.dates(_last_payments(held, paid))
            table["purchases"] = self.x + _tenures(terms)
            table["revenue"] = sum_by(held.customer, paid * held.price, len(self)) if self.has_amounts else np.nan
        return table

    def summary(self) -> pd.Series:
        """Figures that describe the whole base.

        Returns
        -------
        pandas.Series
            The numbers of ``customers`` and of those who are ``active``. Where they are known, also the dates, the
            purchases, the revenue and the number of rows set aside.
        """
        figures: dict[str, object] = {"time_unit": self.time_unit}
        if self._is_dated:
            figures |= {"start": self.start, "end": self.end}
        active = self.weights[self._active].sum() if self._totals is None else self._totals.sums[-1]
        figures |= {"customers": round(self.weights.sum()), "active": round(active)}
        if self._terms is not None:
            table = self.to_frame()
            figures["purchases"] = round(dot(self.weights, table["purchases"].to_numpy(np.float64)))
            if self.has_amounts:
                figures["revenue"] = dot(self.weights, table["revenue"].to_numpy())
            figures["rows_set_aside"] = sum(self.set_aside.values())
        return pd.Series(figures, dtype=object, name="summary")

    def cautions(self) -> list[Note]:
        """Signs that the data don't mean what they are taken to.

        Returns
        -------
        list of Note
            The codes are ``duplicate_subscriptions``, ``concurrent_subscriptions``, ``known_cancellations``,
            ``longer_period`` and ``missing_leavers``, and ``open_sale`` for a calendar that stops in a sale.

        Examples
        --------
        >>> early = clv.ContractBase.from_subscriptions(subscriptions, start="start", end="end", as_of="2023-06-30")
        >>> [note.code for note in early.cautions()]
        ['known_cancellations']
        """
        return [*self._subscription_cautions(), *self.calendar_warnings()]

    def _subscription_cautions(self) -> list[Note]:
        """The cautions about the table of subscriptions, which every fit repeats in its notes."""
        if (terms := self._terms) is None:
            return []
        notes, day = [], self._day
        if self._held is not None:
            notes += cautions.duplicate_subscriptions(self._held)
            notes += cautions.concurrent_subscriptions(self._held, day)
        notes += cautions.known_cancellations(self._all_terms("A caution"), day)
        notes += cautions.longer_period(terms, day)
        if self._watched_from is None:
            notes += cautions.missing_leavers(terms, day, int(self.x.sum()))
        return notes

    def select(self, customers: ArrayLike) -> Self:
        self._require_customers("A selection")
        return super().select(customers)

    def with_weights(self, weights: ArrayLike) -> Self:
        self._require_customers("Weighting")
        return replace(super().with_weights(weights), _latest_retention=np.nan)

    def _sampled(self, customers: int, seed: int) -> Bools:
        self._require_customers("Sampling")
        return super()._sampled(customers, seed)

    def _require_customers(self, purpose: str) -> None:
        if self._totals is not None:
            raise InputError(
                f"{purpose} needs to know what each cohort did, and this table has only totals.", code="only_totals"
            )

    def split(self, at: Moment | float) -> tuple["ContractBase", "ContractHoldout"]:
        """Split the base in time, to test a model on what it has not seen.

        Parameters
        ----------
        at : str, date or float
            The last day of training, or a number of time units from the first start.

        Returns
        -------
        train : ContractBase
            The base as it was known on that day.
        holdout : Holdout
            What the subscriptions that were running then went on to pay.
        """
        self._subscriptions("A split")
        ticks = self._clock.ticks_a_day
        day = self._split_tick(at) // ticks
        if self._watched_from is not None and day <= self._watched_from:
            raise InputError(
                f"The split, {at}, must be after the records began, on {DAYS.text(self._watched_from)}.",
                code="split_before_records",
                records_start=DAYS.text(self._watched_from),
            )
        known = self._only(self._first_ticks("A split") <= day * ticks)
        terms, held = known._subscriptions("A split"), known._all_terms("A split")
        then = _histories(held.known_on(day), self._watched_from, day, self._clock, self.has_amounts)
        train = replace(known, **then, _derived={})
        if known._held is None:
            log = terms[terms.in_spell_on(day)].ledger(day, self._day, len(known), ticks)
        else:
            log = concurrent.holdout_ledger(held, terms, day, self._day, len(known), ticks)
        return train, ContractHoldout(
            train, round(self.weights.sum() - known.weights.sum()), log, self._end_tick, known
        )

    def _only(self, keep: Bools) -> Self:
        if keep.all():
            return self
        records = self._records[keep[self._records.customer]]
        return replace(
            super()._only(keep),
            _records=replace(records, customer=(np.cumsum(keep) - 1)[records.customer]),
            _price=None if self._price is None else self._price[keep],
            _terms=None if self._terms is None else self._terms.of_customers(keep),
            _held=None if self._held is None else self._held.of_customers(keep),
            _latest_retention=np.nan,
        )

    def _last_year(self) -> Self:
        """As if the records had begun a year ago."""
        began = max(self._day - 365, self._watched_from or -NEVER)
        records = Records.of(self._subscriptions("A window"), began, self._day, self._any_day)
        return replace(self, _records=records, _watched_from=began, _derived={})


@public_signature
@dataclass(frozen=True, eq=False, repr=False)
class ContractHoldout(Holdout):
    """The holdout of a `ContractBase`: what the subscriptions that ran at the split went on to pay."""

    _whole: ContractBase
    """The training customers, as known at the end of the holdout."""


def units_in(length: Any, by_month: Any, clock: Clock) -> Any:
    """Ages as time units, such that 12 months are exactly a year of the clock."""
    return np.where(by_month & (clock.unit in ("month", "year")), 365 / 365.25, 1.0) * length / clock.days


def _commonest_first(billing: Billing) -> list[BillingPeriod]:
    example, group = distinct_rows(billing.months, billing.days)
    ranked = example[np.argsort(-np.bincount(group), kind="stable")]
    return [BillingPeriod(int(billing.months[row]), int(billing.days[row])) for row in ranked]


def _last_payments(terms: Terms, paid: Ints) -> Ints:
    """By customer, the day of the latest payment, where each term has made `paid` of them."""
    last = np.full(terms.customer[-1] + 1, -NEVER)
    np.maximum.at(last, terms.customer, terms.billing.date(paid - 1))
    return last


def _tenures(terms: Terms) -> Ints:
    """By customer: one, and one more for each return."""
    return np.bincount(terms.customer[~terms.follows])


def _histories(held: Terms, watched_from: int | None, day: int, clock: Clock, priced: bool) -> dict[str, Any]:
    """The fields of a base that follow from its subscriptions."""
    overlap, paid = held.overlaps.any(), held.payments_by(day)
    terms = concurrent.leading_terms(held, day) if overlap else held
    latest, any_day = terms.is_latest, leave_on_any_day(terms, day)
    first, ticks = terms.billing.start[np.append(True, latest[:-1])], clock.ticks_a_day
    if overlap:
        purchases, price = concurrent.payment_days(held, day), concurrent.combined_prices(held, terms[latest], day)
    else:
        purchases, price = sum_by(terms.customer, paid, len(first)).astype(np.int64), terms.price[latest]
    return {
        "x": purchases - _tenures(terms),
        "t_x": clock.periods((_last_payments(held, paid) - first) * ticks),
        "T": clock.periods((day - first) * ticks),
        "_end_tick": day * ticks,
        "_records": Records.of(terms, watched_from, day, any_day),
        "_price": price if priced else None,
        "_terms": terms,
        "_held": held if overlap else None,
        "_any_day": any_day,
    }
