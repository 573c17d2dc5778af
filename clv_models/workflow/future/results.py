"""The typed results of the steps that forecast the whole business."""

from clv_models.predictive.totals import ModelError
from clv_models.workflow.future.trend import Method
from clv_models.workflow.result import Result, StoredNote, Table

ACTUAL, WITHIN_HORIZON, LATER = "actual", "horizon", "later"
"""When a part of a cohort's `flows` falls."""
GROUP = ["cohort", "channel", "arrived"]
"""The customers who are followed together. They `arrived` in one month."""


class Acquisition(Result):
    """The new customers that are expected, or planned."""

    method: Method
    is_seasonal: bool = False
    by_day: list[float]
    """From tomorrow to the horizon."""
    since: int
    """The day from which those who are first seen are mostly new. It counts from 1970, as the next does."""
    recent_since: int
    """The day from which those who came show what a new customer is like."""
    warnings: list[StoredNote] = []


class Newcomers(Result):
    """Sums over recent arrivals, of what they brought when they came and are expected to bring by each age."""

    sums: dict[str, float]
    by_age: Table
    """By days of business time: the repeat `purchases` and their `revenue` so far, and those still `active`."""

    def __add__(self, other: "Newcomers") -> "Newcomers":
        sums = {name: value + other.sums[name] for name, value in self.sums.items()}
        return Newcomers(sums=sums, by_age=self.by_age + other.by_age)


class BusinessBacktest(Result):
    """The whole business's forecast as it would have been at each split date, beside a budget made by hand."""

    table: Table
    """A row for each split date, with the main one first."""
    by_month: Table
    """The main one's forecast and outcome."""
    future_error: ModelError
    """Of what the customers to come bring."""
    month_error: float
    """How far one month strays from the level of the whole holdout, in logs."""
    budget: float | None = None
    """What the budget by hand gives for the horizon ahead."""
    just_past: float | None = None
    """What came in as long a time up to the end, if the data cover that."""


class PartFlows(Result):
    """One part's customers, month by month."""

    groups: Table
    """By cohort, channel and month of arrival: the `customers`, and the sums of their values."""
    flows: Table
    """By group and `month`, and by `when` it falls: purchases, revenue, value, and second events."""
    active: list[float]
    """The customers who are expected to be active at each month's end within the horizon."""
    newcomers: Newcomers | None = None


class BusinessForecast(Result):
    """What the whole business is expected to bring in, from today's customers and from those to come."""

    totals: dict[str, float | None]
    """Within the horizon: ``business_revenue`` and ``business_purchases``, each with ``_low`` and ``_high``, and the
    ``future_customers`` with their ``future_customers_revenue``."""
    by_month: Table
    """From the first month to the horizon's: what happened, the backtest, and the forecast with its ranges."""
    path: Table
    """By date, the purchases and revenue that the customers to come are expected to have brought."""
    layers: Table
    """By month and cohort, the actual and the expected revenue and purchases."""
    by_age: Table
    """By cohort and month of age, the running totals for each customer, and the share who bought again or stayed."""
    payback: Table
    """By cohort and channel, what a customer brings and, given the spend, cost."""
    break_even: Table
    """By months, the most that a new customer may cost, if they are to pay it back by then."""
    worth: dict[str, float]
    """The total value, by when it comes: in the ``first_year``, in ``years_2_to_5``, and ``later``."""
    acquisition: Acquisition
    backtest: BusinessBacktest
    warnings: list[StoredNote] = []
