"""What a customer of each cohort and channel brings, beside what they cost."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from clv_models.arrays import Floats
from clv_models.estimation.intervals import tail_share
from clv_models.workflow.future.cohort_curves import AGES, running_total
from clv_models.workflow.future.days import DAYS_A_MONTH
from clv_models.workflow.future.newcomers import NewCustomer
from clv_models.workflow.future.ranges import Errors
from clv_models.workflow.future.results import ACTUAL, GROUP

BREAK_EVEN_MONTHS = (6, 12, 24)
_ENDS = ("", "_low", "_high")
# A monthly payment that is due as a period of months ends belongs to the next. Months differ by a few days.
_SLACK_IN_DAYS = 4


@dataclass(frozen=True)
class Payback:
    errors: Errors
    totals: pd.Series
    """Those of all of today's customers."""
    chance: float
    """The squared variation that chance alone gives their revenue."""

    def table(self, groups: pd.DataFrame, flows: pd.DataFrame, order: list[str]) -> pd.DataFrame:
        """A row for everybody, each channel, each cohort, and each pair. The groups may have their `spend`."""
        flows = flows.merge(groups[GROUP])
        rows = [
            {"cohort": cohort, "channel": channel}
            | self._row(_only(groups, cohort, channel), _only(flows, cohort, channel))
            for cohort, channel in _selections(groups, order)
        ]
        return pd.DataFrame(rows)

    def _row(self, groups: pd.DataFrame, flows: pd.DataFrame) -> dict[str, object]:
        sums = groups.drop(columns=GROUP).sum(min_count=1)
        customers = sums["customers"]
        values = sums["discounted_past"] + sums["discounted_clv"] * self._factors("clv", sums)
        row: dict[str, object] = {"customers": int(customers)} | _with_ends("value_per_customer", values / customers)
        actual, expected = (
            running_total(flows[(flows["when"] == ACTUAL) == is_past], "value") for is_past in (True, False)
        )
        curves = actual + np.outer(self._factors("expected_revenue", sums), expected)
        row |= {f"break_even_{months}": curves[0, months - 1] / customers for months in BREAK_EVEN_MONTHS}
        if "spend" not in sums:
            return row
        spend = sums["spend"]
        row |= {"spend": spend, "cost_per_customer": spend / customers}
        row |= _with_ends("value_over_cost", values / (spend or np.nan))
        # More value pays back sooner.
        months = np.array([AGES[each >= spend].min(initial=len(AGES) + 1) for each in curves[[0, 2, 1]]], np.float64)
        row |= _with_ends("payback_month", np.where(months <= len(AGES), months, np.nan))
        return row | {"has_paid_back": bool(actual[-1] >= spend)}

    def _factors(self, total: str, sums: pd.Series) -> Floats:
        """On what is still to come: for the estimate, and for the ends of its range."""
        share = sums[total] / self.totals[total] if self.totals[total] > 0 else 1.0
        return np.array([1.0, *self.errors.of_share(total, min(share, 1.0), self.chance)])

    def break_even(self, customer: NewCustomer | None, margin: float) -> pd.DataFrame:
        """What a new customer has brought after the margin, by the end of their first months."""
        months = pd.Index(BREAK_EVEN_MONTHS, name="months")
        if customer is None:
            return pd.DataFrame(np.nan, months, [f"value{end}" for end in _ENDS])
        curve = customer.by_age["revenue"]
        value = np.interp(months * DAYS_A_MONTH - _SLACK_IN_DAYS, curve.index, curve)
        # The errors of the first amount and of what follows it are independent.
        of_first = -special.ndtri(tail_share(self.errors.level)) * customer.first_amount_error
        below, above = (
            np.hypot((value - curve.iloc[0]) * (factor - 1), of_first)
            for factor in self.errors.of_share("expected_revenue", 1.0, self.chance)
        )
        table = pd.DataFrame({"value": value, "value_low": np.maximum(value - below, 0), "value_high": value + above})
        return table.set_axis(months) * customer.margin * margin


def _selections(groups: pd.DataFrame, order: list[str]) -> Iterator[tuple[str, str]]:
    """Cohorts and channels, where an empty one stands for all."""
    channels = sorted(set(groups["channel"]) - {""})
    cohorts = [each for each in order if each in set(groups["cohort"])]
    pairs = set(zip(groups["cohort"], groups["channel"], strict=True))
    yield "", ""
    yield from (("", channel) for channel in channels)
    for cohort in cohorts:
        yield cohort, ""
        yield from ((cohort, channel) for channel in channels if (cohort, channel) in pairs)


def _only(table: pd.DataFrame, cohort: str, channel: str) -> pd.DataFrame:
    table = table[table["cohort"] == cohort] if cohort else table
    return table[table["channel"] == channel] if channel else table


def _with_ends(name: str, values: Floats) -> dict[str, object]:
    return {name + end: float(value) for end, value in zip(_ENDS, values, strict=True)}
