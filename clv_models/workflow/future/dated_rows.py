"""Tables whose rows each give a total for a period: the acquisition spend, and a plan of new customers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, Ints
from clv_models.errors import InputError
from clv_models.wording import listed
from clv_models.workflow.future.days import day_text, days_of, first_day_of, month_of


def checked(table: pd.DataFrame, name: str, columns: Sequence[str]) -> pd.DataFrame:
    """The table, which has a `date` and the `columns`. The first of those holds totals, which can't be negative."""
    if not isinstance(table, pd.DataFrame) or table.empty or not {"date", *columns} <= set(table.columns):
        message = f"{name} must be a table with at least one row, and the columns {listed(['date', *columns])}."
        raise InputError(message, code="missing_column", table=name)
    from clv_models.customers.clock import Clock  # slow to import

    clock, total = Clock("day"), columns[0]
    rows = table[list(columns)].assign(date=clock.dates(clock.ticks(table["date"]))).reset_index(drop=True)
    rows[total] = pd.to_numeric(rows[total], errors="coerce").astype(float)
    for is_wrong, fault in ((~np.isfinite(rows[total]), "missing, or is no number"), (rows[total] < 0, "negative")):
        if is_wrong.any():
            message = f"The {total} of {rows['date'][is_wrong].iloc[0]:%Y-%m-%d} is {fault}. Correct it in {name}."
            raise InputError(message, code="bad_total", table=name)
    return rows


def periods_of(dates: pd.Series) -> tuple[Ints, Ints]:
    """Each row's first day, and the day after its last.

    Dates that are all the first or all the last of a month stand for months, quarters or years, by their shortest
    gap. Other rows last until the next date, and the last of them as long as is usual.
    """
    days, row = np.unique(days_of(dates), return_inverse=True)
    months = month_of(days)
    length = int(np.diff(months).min()) if len(days) > 1 else 1
    if (days == first_day_of(months)).all():
        return days[row], first_day_of(months + length)[row]
    if (days + 1 == first_day_of(months + 1)).all():
        return first_day_of(months + 1 - length)[row], days[row] + 1
    if len(days) == 1:
        raise InputError(
            f"The only date, {day_text(days[0])}, doesn't say how long its period is. Give a row for each month.",
            code="unknown_period",
        )
    return days[row], np.append(days[1:], days[-1] + int(np.median(np.diff(days))))[row]


def spread(totals: Floats, starts: Ints, stops: Ints, edges: Ints) -> Floats:
    """What falls between each pair of `edges`, if a row's total is spread evenly over its days."""
    passed = np.clip((edges[:, None] - starts) / (stops - starts), 0, 1)
    return np.diff(passed @ totals)
