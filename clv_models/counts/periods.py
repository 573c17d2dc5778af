"""Repeat purchases that are known only by period: for each customer, or as a histogram for each period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, Ints
from clv_models.counts.records import Records, amount, by_count, ids_of, people_of, whole
from clv_models.customers.clock import Clock
from clv_models.customers.columns import column, refuse_rows
from clv_models.errors import InputError

# Months differ in length by this much, and counts are never all different among this many customers.
_UNEVEN = 0.15
_MANY = 50


@dataclass(frozen=True, eq=False, repr=False)
class Periods(Records):
    """Periods are `period_length` time units long, and count from a customer's first purchase."""

    period_length: float

    def __post_init__(self) -> None:
        super().__post_init__()
        Clock(self.time_unit)
        object.__setattr__(self, "period_length", amount(self.period_length, "period_length"))


@dataclass(frozen=True, eq=False, repr=False)
class PeriodCounts(Periods):
    """Each customer's repeat purchases in each period. Make it with `from_frame`."""

    counts: Ints
    """A line for each customer, which is 0 after their number of `periods`."""
    periods: Ints

    _observed = ("counts", "periods", "period_length", "weights")

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        time_unit: str,
        period_length: float = 1.0,
        periods: Sequence[Any] | None = None,
        id: str | None = None,
        weights: str | None = None,
    ) -> "PeriodCounts":
        """From a row for each customer, or for `weights` equal ones, and a column for each period, in order.

        `periods` names those columns, by default all the others. The first purchase itself is not counted. A newer
        customer's row is empty before their first period or after their last.
        """
        _require_table(frame)
        ids, people = ids_of(frame, id), people_of(frame, weights)
        if periods is None:
            table = frame.drop(columns=[name for name in (id, weights) if name is not None]).set_axis(ids)
            for name, values in table.items():
                if str(name).lower().rsplit("_")[-1] == "id" or (len(values) >= _MANY and values.is_unique):
                    raise InputError(f"{name!r} looks like an id. Pass it as id=, or name the periods= columns.")
        else:
            table = pd.DataFrame({name: column(frame, name, "periods") for name in periods}).set_axis(ids)
        _require_order(table.columns, time_unit, period_length)
        filled = table.notna().to_numpy()
        if not filled.all() and not (table == 0).any(axis=None):
            raise InputError("The table has empty cells and no 0. Write 0 for a period with no purchases.")
        first, lengths = filled.argmax(axis=1), filled.sum(axis=1)
        counts = np.zeros(filled.shape, dtype=np.int64)
        for j, (_, values) in enumerate(table.items()):
            within = (first <= j) & (j < first + lengths)
            refuse_rows(values, within & ~filled[:, j], "is empty between two periods (write 0 for no purchases)")
            rows = np.flatnonzero(filled[:, j])
            counts[rows, j - first[rows]] = whole(values.iloc[rows])
        return cls(ids, people, time_unit, period_length, counts, lengths)

    def to_frame(self) -> pd.DataFrame:
        """By customer, a column for each period from their first."""
        numbers = pd.RangeIndex(1, self.counts.shape[1] + 1, name="period")
        return pd.DataFrame(self.counts, self.ids, numbers).where(numbers.to_numpy() <= self.periods[:, None])


@dataclass(frozen=True, eq=False, repr=False)
class PeriodHistograms(Periods):
    """For each period of one cohort, how many customers made each number of repeat purchases. See `from_frame`."""

    open_last: bool
    same_people: bool
    _bins: int

    _observed = ("_bins", "open_last", "period_length", "weights")

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        time_unit: str,
        period_length: float = 1.0,
        open_last: bool = False,
        same_people: bool = True,
    ) -> "PeriodHistograms":
        """From a row for each count, labelled from 0, and a column for each period, in order from the first.

        With `open_last`, the highest row holds that count or more. Those who have left are in the row for 0.
        `same_people=False` says that each period is a separate sample of the cohort.
        """
        _require_table(frame)
        _require_order(frame.columns, time_unit, period_length)
        counts = by_count(frame.index, "count")
        people = np.zeros((frame.shape[1], counts.max() + 1))
        people[:, counts] = [whole(values) for _, values in frame.items()]
        totals = people.sum(axis=1)
        if same_people and (differs := totals != totals[0]).any():
            j = int(np.argmax(differs))
            raise InputError(
                f"Period {frame.columns[j]} has {totals[j]:,.0f} customers, but the first has {totals[0]:,.0f}. "
                "Count those who bought nothing, or have left, under 0. For separate samples, pass same_people=False."
            )
        cells = pd.MultiIndex.from_product(
            [range(1, len(people) + 1), range(people.shape[1])], names=["period", "count"]
        )
        return cls(cells, people.ravel(), time_unit, period_length, bool(open_last), bool(same_people), people.shape[1])

    @property
    def _table(self) -> Floats:
        """A line for each period."""
        return self.weights.reshape(-1, self._bins)

    @property
    def _people(self) -> float:
        return float(self.weights.sum()) / (len(self._table) if self.same_people else 1)

    def to_frame(self) -> pd.DataFrame:
        """As `from_frame` takes it."""
        return pd.Series(self.weights, self.ids).unstack("period")


def _require_table(frame: object) -> None:
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError("Expected a pandas DataFrame with at least one row, and a column for each period.")


def _require_order(labels: pd.Index, time_unit: str, period_length: float) -> None:
    """A pivot drops a period in which nobody bought, and sorts "10" before "2". Labels can show both."""
    if labels.empty or labels.has_duplicates:
        raise InputError("The table needs a column for each period, each with a name of its own.")
    if isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex):
        dates = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
        gaps = ((dates[1:] - dates[:-1]) / pd.Timedelta(days=Clock(time_unit).days)).to_numpy()
        if (wrong := np.abs(gaps / amount(period_length, "period_length") - 1) > _UNEVEN).any():
            j = int(np.argmax(wrong))
            raise InputError(
                f"{labels[j + 1]} is {gaps[j]:.3g} {time_unit}s after {labels[j]}, but period_length is "
                f"{period_length:g}. Set that, and give the periods in order with none left out."
            )
        return
    parts = labels.to_flat_index().astype(str).str.extract(r"^(\D*)(\d{1,4})$")
    if parts.isna().any(axis=None) or parts[0].nunique() > 1:
        return
    steps = np.diff(parts[1].astype(int).to_numpy())
    if (wrong := (steps <= 0) | (steps != np.abs(steps).min(initial=np.iinfo(np.int64).max))).any():
        j = int(np.argmax(wrong))
        raise InputError(f"The periods must be in order with none left out, but {labels[j + 1]} follows {labels[j]}.")
