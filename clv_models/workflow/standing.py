"""Where each customer stands, in plain terms: the next purchase, a status, and the value so far."""

import numpy as np
import pandas as pd

from clv_models.customers.base import CustomerBase
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.business.protocol import Business
from clv_models.workflow.forecasting import Fits, fits_of
from clv_models.workflow.options import Options
from clv_models.workflow.plan import Cohort
from clv_models.workflow.results import PURCHASES

_NEW_FOR_DAYS = 90


def values_with_standing(analysis: Analysis, cohort: Cohort, part: int) -> pd.DataFrame:
    """A part's values. Those that release 1 made get the columns that they lack."""
    table = analysis.values(cohort.key, part)
    if "status" in table:
        return table
    fits, base = fits_of(analysis.final_fits(cohort)), analysis.base(cohort, part, everybody=True)
    return with_standing(table, fits, base, analysis.options, analysis.business)


def with_standing(
    customers: pd.DataFrame, fits: Fits, base: CustomerBase, options: Options, business: Business
) -> pd.DataFrame:
    """The `customers`, which are the base's in its order, with those columns."""
    fit, is_likely = fits[PURCHASES], (customers["p_purchase"] >= 0.5).to_numpy()
    next_purchase = np.full(len(base), np.datetime64("NaT", "us"))
    if is_likely.any():
        ticks = business.next_purchases(fit, base._only(is_likely), options.horizon)
        next_purchase[is_likely] = base.clock.dates(ticks).to_numpy()
    # With `start`, the model's clock begins later than the customer's.
    is_new = (base.T * base.clock.days < _NEW_FOR_DAYS) & ~(
        customers["first_purchase"] < base.end - pd.Timedelta(days=_NEW_FOR_DAYS)
    )
    margins = options.prediction.margin * base._stated_margins
    own = {"margin": margins} if base._has_own_margins else {}
    return customers.assign(
        next_purchase=next_purchase,
        status=pd.array(business.statuses(customers, is_new.to_numpy(), fit, base, options.horizon), dtype="str"),
        value_so_far=margins * customers["revenue"],
        **own,
    )
