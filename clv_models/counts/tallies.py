"""Counts of events in a time, and of responses to contacts."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from clv_models.arrays import Bools, Floats, Ints
from clv_models.counts.records import Records, amount, by_count, ids_of, people_of, series, whole
from clv_models.customers.columns import column, non_negative, refuse_rows
from clv_models.errors import InputError, whole_number


@dataclass(frozen=True, eq=False, repr=False)
class Tallies(Records):
    """By row, a number `x` and the `_size` of the opportunity for it. Several rows may belong to one id."""

    x: Ints
    _size: Floats
    _open: Bools
    """Whether the true number is `x` or more."""
    _owner: Ints
    """The position of the row's id."""
    _covariates: pd.DataFrame

    _observed = ("x", "_size", "_open", "_owner", "weights")

    @property
    def _is_panel(self) -> bool:
        return len(self.x) > len(self.ids)

    @property
    def _row_weights(self) -> Floats:
        return self.weights[self._owner]

    def _expanded(self) -> Self:
        """With an id for each person."""
        if (self.weights == 1).all():
            return self
        people = pd.DataFrame({"owner": self._one_each()}).reset_index(names="person")
        pairs = people.merge(pd.DataFrame({"owner": self._owner}).reset_index(names="row"))
        row = pairs["row"].to_numpy()
        return replace(
            self,
            ids=pd.RangeIndex(len(people), name="id"),
            weights=np.ones(len(people)),
            x=self.x[row],
            _size=self._size[row],
            _open=self._open[row],
            _owner=pairs["person"].to_numpy(),
            _covariates=self._covariates.take(row),
        )

    def _frame(self, **own: Any) -> pd.DataFrame:
        return self._covariates.assign(**own, weight=self._row_weights).set_axis(self.ids[self._owner])


@dataclass(frozen=True, eq=False, repr=False)
class Counts(Tallies):
    """How often something happened to each person. Make it with `from_values`, `from_histogram` or `from_frame`.

    A person's `exposure` is how long they were watched, in `time_unit`s.
    """

    @classmethod
    def from_values(cls, counts: Any, *, exposure: float = 1.0, time_unit: str = "period") -> "Counts":
        """From a list or Series with one count for each person."""
        return cls.from_frame(series(counts, "count").to_frame(), exposure=exposure, time_unit=time_unit)

    @classmethod
    def from_histogram(
        cls, people: Any, *, open_last: bool = False, exposure: float = 1.0, time_unit: str = "period"
    ) -> "Counts":
        """From the number of people with each count: a list from 0 up, or a dict or Series by count.

        With `open_last`, the highest bin holds that count or more.
        """
        people = series(people, "people")
        counts = by_count(people.index, "count")
        frame = pd.DataFrame({"count": counts, "people": people.to_numpy()}, pd.Index(counts, name="bin"))
        open_at = int(counts.max(initial=0)) if open_last else None
        return cls.from_frame(frame, exposure=exposure, weights="people", open_at=open_at, time_unit=time_unit)

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        count: str = "count",
        *,
        exposure: str | float = 1.0,
        weights: str | None = None,
        id: str | None = None,
        open_at: int | None = None,
        time_unit: str = "period",
    ) -> "Counts":
        """From a row for each person, or for `weights` equal people. Formulas may use the other columns.

        `exposure` is a column or one number. Counts of `open_at` and above mean "at least `open_at`".
        """
        counts = column(frame, count, "count")
        x = whole(counts)
        if isinstance(exposure, str):
            size = non_negative(column(frame, exposure, "exposure"))
        else:
            size = np.full(len(x), amount(exposure, "exposure", zero=True))
        refuse_rows(counts, (x > 0) & (size == 0), "is above 0 with no exposure")
        is_open = np.zeros(len(x), dtype=bool)
        if open_at is not None:
            is_open = x >= whole_number(open_at, "The open bin's count", 1)
            x = np.minimum(x, open_at)
        others = frame.drop(columns=[name for name in (count, weights, id) if name is not None])
        return cls(ids_of(frame, id), people_of(frame, weights), time_unit, x, size, is_open, np.arange(len(x)), others)

    def to_frame(self) -> pd.DataFrame:
        """The covariates, `count`, `exposure`, `open` and `weight`."""
        return self._frame(count=self.x, exposure=self._size, open=self._open)


@dataclass(frozen=True, eq=False, repr=False)
class Responses(Tallies):
    """How many of their contacts each person, or each cell of a mailing list, responded to."""

    @classmethod
    def from_values(cls, responses: Any, contacts: Any) -> "Responses":
        """From a list or Series of responses, and one of contacts or one number for all."""
        frame = series(responses, "responses").to_frame()
        if np.ndim(contacts) == 0:
            return cls.from_frame(frame, contacts=contacts)
        if np.shape(contacts) != (len(frame),):
            raise InputError(f"Give one number of contacts for each of the {len(frame):,} numbers of responses.")
        matched = isinstance(responses, pd.Series) and isinstance(contacts, pd.Series)
        return cls.from_frame(frame.assign(contacts=contacts if matched else np.asarray(contacts)))

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        responses: str = "responses",
        contacts: str | int = "contacts",
        *,
        weights: str | None = None,
        id: str | None = None,
    ) -> "Responses":
        """From a row for each person or cell, or for `weights` equal ones. Formulas may use the other columns.

        `contacts` is a column or one number. Rows with the same `id` are one person's occasions, such as offers at
        different prices, for `Logit`.
        """
        given = column(frame, responses, "responses")
        x = whole(given)
        if isinstance(contacts, str):
            size = whole(column(frame, contacts, "contacts"))
        else:
            size = np.full(len(x), whole_number(contacts, "contacts", 0))
        refuse_rows(given, x > size, "is greater than the contacts")
        names, by_row = ids_of(frame, id, may_repeat=True), people_of(frame, weights)
        owner, ids = names.factorize()
        people = np.empty(len(ids))
        people[owner] = by_row
        if weights is not None:
            refuse_rows(frame[weights], people[owner] != by_row, "differs between the rows of one id")
        others = frame.drop(columns=[name for name in (responses, weights, id) if name is not None])
        closed = np.zeros(len(x), dtype=bool)
        return cls(ids.rename(names.name), people, "period", x, size.astype(np.float64), closed, owner, others)

    def to_frame(self) -> pd.DataFrame:
        """The covariates, `responses`, `contacts` and `weight`."""
        return self._frame(responses=self.x, contacts=self._size.astype(np.int64))
