"""The customers that a model is fitted to, or predicts for."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clv_models.arrays import Bools, Floats, Ints, factorise
from clv_models.customers.clock import Clock, Moment
from clv_models.customers.columns import column, non_negative, numbers, refuse_rows
from clv_models.customers.description import customer_table, describe
from clv_models.customers.holdout import Holdout
from clv_models.customers.ledger import Ledger
from clv_models.errors import InputError

Derived = TypeVar("Derived")


@dataclass(frozen=True, eq=False, repr=False)
class CustomerBase:
    """Customers and their purchases up to an end date. Make one with `from_transactions` or `from_summary`.

    A customer's clock starts at the first purchase. `x` counts repeat purchases, `t_x` is the time of the last,
    and `T` is the time to the end. `set_aside` counts the rows of the log that were not used, by reason.
    """

    ids: pd.Index
    x: Ints
    t_x: Floats
    T: Floats
    weights: Floats
    set_aside: Mapping[str, int]
    _clock: Clock
    _repeat_spend: Floats | None = None
    _log: Ledger | None = None
    _end_tick: int = 0
    _derived: dict[Hashable, Any] = field(default_factory=dict)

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
    ) -> "CustomerBase":
        """A base from a log with one row for each order, order line or refund (a negative amount).

        `end` is the last day observed, by default that of the last row. Later rows are set aside.
        """
        clock = Clock(time_unit)
        names, dates = column(frame, id, "id"), column(frame, date, "date")
        money = None if amount is None else column(frame, amount, "amount")
        set_aside: dict[str, int] = {}
        named = names.notna().to_numpy()
        if not named.all():
            set_aside["no customer"] = int((~named).sum())
            names, dates, money = names[named], dates[named], None if money is None else money[named]
        if names.empty:
            raise InputError("The log has no row with a customer.")
        customer, ids = factorise(names)
        ticks = clock.ticks(dates)
        amounts = np.zeros(len(ticks)) if money is None else numbers(money)

        end_tick = None if end is None else clock.last_tick_of(end, "end")
        in_time = ticks <= (ticks.max() if end_tick is None else end_tick)
        buyers = np.zeros(len(ids), dtype=bool)
        buyers[customer[in_time & (amounts >= 0)]] = True
        if not buyers.any():
            until = "" if end_tick is None else f" up to the end date, {clock.text(end_tick)}"
            raise InputError(f"The log has no purchase{until}. Rows with a negative amount are refunds.")
        if not (in_time.all() and buyers.all()):
            used = in_time & buyers[customer]
            left_out = {"after the end date": ~in_time, "customer with no purchase": in_time & ~used}
            set_aside |= {reason: int(rows.sum()) for reason, rows in left_out.items() if rows.any()}
            customer, ticks, amounts = (np.cumsum(buyers) - 1)[customer[used]], ticks[used], amounts[used]
            ids = ids[buyers]

        log = Ledger.from_rows(customer, ticks, amounts, len(ids))
        end_tick = int(ticks.max()) if end_tick is None else end_tick
        return cls._from_ledger(ids, log, clock, end_tick, money is not None, np.ones(len(ids)), set_aside)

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
    ) -> "CustomerBase":
        """A base from one row for each customer, or for `weights` equal customers. Ids default to the index.

        `mean_spend` is the mean of the repeat purchases; it may be missing where there are none.
        """
        counts, lasts = column(frame, x, "x"), column(frame, t_x, "t_x")
        if frame.empty:
            raise InputError("The table has no rows.")
        count, last, age = non_negative(counts), non_negative(lasts), non_negative(column(frame, T, "T"))
        refuse_rows(counts, count != np.round(count), "is not a whole number")
        refuse_rows(lasts, last > age, f"is greater than {T!r}")
        refuse_rows(lasts, (count == 0) & (last > 0), f"is not 0 where {x!r} is")
        refuse_rows(lasts, (count > 0) & (age == 0), f"and {T!r} are 0 after a repeat purchase")
        names = frame.index.to_series(name="index") if id is None else column(frame, id, "id")
        refuse_rows(names, (names.isna() | names.duplicated()).to_numpy(), "is missing or repeated")
        spend = None
        if mean_spend is not None:
            spend = count * non_negative(column(frame, mean_spend, "mean_spend").where(count > 0, 0))
        weight = np.ones(len(frame)) if weights is None else non_negative(column(frame, weights, "weights"))
        ids = pd.Index(names, name="customer_id", tupleize_cols=False)
        base = cls(ids, count.astype(np.int64), last, age, np.ones(len(frame)), {}, Clock(time_unit), spend)
        return base.with_weights(weight)

    @classmethod
    def _from_ledger(
        cls,
        ids: pd.Index,
        log: Ledger,
        clock: Clock,
        end_tick: int,
        has_amounts: bool,
        weights: Floats,
        set_aside: Mapping[str, int],
    ) -> "CustomerBase":
        totals = log.totals
        return cls(
            ids.rename("customer_id"),
            totals.purchases - 1,
            clock.periods(totals.last_tick - totals.first_tick),
            clock.periods(end_tick - totals.first_tick),
            weights,
            set_aside,
            clock,
            totals.later_amounts if has_amounts else None,
            log,
            end_tick,
        )

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        dates = "" if self._log is None else f", to {self._clock.text(self._end_tick)}"
        return f"CustomerBase({self.weights.sum():,.0f} customers{dates}, in {self.time_unit}s)"

    @property
    def time_unit(self) -> str:
        return self._clock.unit

    @property
    def has_amounts(self) -> bool:
        return self._repeat_spend is not None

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
        return int(self._ledger("A start date").totals.first_tick.min())

    def to_frame(self) -> pd.DataFrame:
        """One row for each customer."""
        return customer_table(self)

    def summary(self) -> pd.Series:
        """Figures that describe the whole base."""
        return describe(self)

    def with_weights(self, weights: ArrayLike) -> "CustomerBase":
        """The same base, with each customer counted `weights` times. A Series is matched by customer id."""
        if isinstance(weights, pd.Series):
            weights = weights.reindex(self.ids)
        if np.shape(weights) != (len(self),):
            raise InputError(f"Give one weight for each of the {len(self):,} customers.")
        checked = non_negative(pd.Series(np.asarray(weights), index=self.ids, name="weights"))
        if not checked.any():
            raise InputError("All weights are 0.")
        return replace(self, weights=checked)

    def split(self, at: Moment | float) -> tuple["CustomerBase", Holdout]:
        """Training data up to and including `at`, and what those customers did afterwards.

        `at` is a date, or a number of periods from the first purchase.
        """
        log, clock = self._ledger("A split"), self._clock
        if isinstance(at, Real | np.number):
            tick = self._start_tick + clock.whole_ticks(float(np.clip(np.nan_to_num(float(at)), -1, self.T.max() + 1)))
        else:
            tick = clock.last_tick_of(at, "split")
        if not self._start_tick < tick < self._end_tick:
            raise InputError(
                f"The split, {at}, is outside the data. It must be after {clock.text(self._start_tick)} and before "
                f"{clock.text(self._end_tick)}, which is {self.T.max():.6g} {self.time_unit}s later."
            )
        known: Bools = log.totals.first_tick <= tick
        log = log.customers(known)
        early = log.ticks <= tick
        train = self._from_ledger(
            self.ids[known], log.entries(early), clock, tick, self.has_amounts, self.weights[known], self.set_aside
        )
        return train, Holdout(train, round(self.weights[~known].sum()), log.entries(~early), self._end_tick)

    def _ledger(self, purpose: str) -> Ledger:
        if self._log is None:
            raise InputError(f"{purpose} needs a base made from transactions; this one was made from a summary.")
        return self._log

    def _remember(self, key: Hashable, derive: Callable[[], Derived]) -> Derived:
        """Keep what models derive from the histories. Reweighted copies share it, so it must not use weights."""
        if key not in self._derived:
            self._derived[key] = derive()
        return self._derived[key]
