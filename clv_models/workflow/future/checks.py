"""What is wrong with the tables about acquisition shows before anything is fitted."""

import pandas as pd

from clv_models.errors import InputError
from clv_models.notes import Note
from clv_models.workflow.dataset import CHANNEL, Dataset
from clv_models.workflow.future.costs import acquisition_costs
from clv_models.workflow.future.days import day_of, days_of, month_of
from clv_models.workflow.future.planned import planned_by_day
from clv_models.workflow.options import Options


def check_acquisition(dataset: Dataset, arrivals: pd.DataFrame, options: Options) -> list[Note]:
    """Refuse a plan or a table of spend that can't be used.

    Parameters
    ----------
    dataset : Dataset
        The rows of orders aren't used, so they may be left out.
    arrivals : DataFrame
        From `arrivals_of`.
    options : Options
        They give the horizon.

    Returns
    -------
    list of Note
        About spend in periods with no new customers.
    """
    if dataset.acquisition_plan is not None:
        planned_by_day(dataset.acquisition_plan, dataset.end, options)
    if dataset.acquisition_spend is None:
        return []
    if "amount" not in dataset.orders:
        message = "Acquisition spend can't be set against what customers bring, as the input has no amounts."
        raise InputError(message, code="no_amounts", table="acquisition_spend")
    days, members = days_of(arrivals["first"]), dataset.members
    channels = members[CHANNEL].reindex(arrivals.index).array if members is not None and CHANNEL in members else ""
    counts = pd.DataFrame({"channel": channels, "arrived": month_of(days)}).groupby(["channel", "arrived"]).size()
    return acquisition_costs(dataset.acquisition_spend, counts, int(days.min()), day_of(dataset.end)).warnings
