"""The user's own plan of new customers."""

import math

import numpy as np
import pandas as pd

from clv_models.arrays import Floats
from clv_models.errors import InputError
from clv_models.workflow.future import dated_rows
from clv_models.workflow.future.days import day_of, day_text, days_ahead
from clv_models.workflow.options import Options


def planned_by_day(plan: pd.DataFrame, end: pd.Timestamp, options: Options) -> Floats:
    """The planned customers of each day from tomorrow to the horizon. Days before the plan's first are NaN."""
    plan = dated_rows.checked(plan, "acquisition_plan", ["customers"])
    starts, stops = dated_rows.periods_of(plan["date"])
    edges = day_of(end) + 1 + np.arange(math.ceil(days_ahead(options)) + 1)
    if stops.max() < edges[-1]:
        raise InputError(
            f"The plan of new customers ends on {day_text(stops.max() - 1)}, before the horizon does, on "
            f"{day_text(edges[-1] - 1)}. Add rows, or shorten the horizon.",
            code="plan_too_short",
            table="acquisition_plan",
        )
    by_day = dated_rows.spread(plan["customers"].to_numpy(), starts, stops, edges)
    return np.where(edges[:-1] < starts.min(), np.nan, by_day)
