"""How many new customers will come."""

import math

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.covariates.season import Season
from clv_models.customers.base import CustomerBase
from clv_models.customers.opening import Opening
from clv_models.notes import Note
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.business.protocol import Business
from clv_models.workflow.future import trend
from clv_models.workflow.future.days import YEAR, day_of, day_text, days_ahead, today_in
from clv_models.workflow.future.planned import planned_by_day
from clv_models.workflow.future.results import Acquisition
from clv_models.workflow.results import Seasons

_MOSTLY_OLD = 0.5
# However long old customers go on turning up, the rest of the log is needed to forecast from.
_LONGEST_OPENING = 2 / 3


def forecast_acquisition(analysis: Analysis) -> Acquisition:
    """Forecast the new customers of each day within the horizon, or take them from the user's plan.

    Parameters
    ----------
    analysis : Analysis
        With its cohorts and seasons.

    Returns
    -------
    Acquisition

    Notes
    -----
    The method is one of these:

    - ``trend``, with 32 weeks of new customers or more: the mean of Holt's damped trend and of the last 12 weeks' rate.
      The trend keeps 90% of its slope from one four-week period to the next.
    - ``flat``, with fewer: the last 13 weeks' rate, with a warning.
    - ``stopped``, where nobody has been new for four weeks, and for twice as long as ever before. So too, as for a
      fixed panel, in a log that starts mid-business, whose first purchases have fallen below a tenth of the first
      quarter's and still fall, or below 2%.
    - ``plan``, which is taken as certain.

    Arrivals follow the season of repeat purchases as far as they have done so. From two years on they get a season of
    their own too, shrunk as far as the years disagree. Subscribers who return count as customers to come.

    In a log that starts mid-business, or before ``records_start``, those who are first seen count by their chance of
    being new. While that is under a half they form the layer "Earlier customers", which has no curve by age and no
    payback.
    """
    options, whole = analysis.options, analysis.plan.whole
    base = analysis.whole_history(whole)
    season = analysis.load(Seasons).final.season
    found = acquisition_in(base, days_ahead(options), season, analysis.business, whole.customers / len(base))
    if (plan := analysis.acquisition_table("acquisition_plan")) is None:
        return found
    planned = planned_by_day(plan, analysis.end, options)
    warnings, unplanned = [], np.isnan(planned)
    if unplanned.any():
        text = (
            f"The plan of new customers starts on {day_text(day_of(analysis.end) + unplanned.sum() + 1)}. "
            "Until then, they are forecast."
        )
        warnings.append(Note("plan_starts_late", text))
    by_day = np.where(unplanned, found.by_day, planned).tolist()
    return found.model_copy(update={"method": "plan", "is_seasonal": False, "by_day": by_day, "warnings": warnings})


def acquisition_in(
    base: CustomerBase, reach: float, season: Season | None, business: Business, scale: float = 1.0
) -> Acquisition:
    """The forecast from a base's own past. Each of its customers stands for `scale` of them."""
    today, ahead, days = today_in(base), math.ceil(reach), business.arrival_days(base)
    opening = base._opening()
    since, new_share = _reliable_arrivals(base, days, opening, business)
    warnings = []
    if trend.has_stopped(days, today) or days.max() < since:
        found = trend.Trend(np.zeros(ahead), "stopped")
        text = f"No new customer has come since {day_text(days.max())}, so none is forecast."
        warnings.append(Note("acquisition_stopped", text))
    elif opening is not None and trend.has_run_dry(days, today, season):
        found = trend.Trend(np.zeros(ahead), "stopped")
        text = "First purchases have dwindled as those of a fixed panel do, so no new customer is forecast."
        warnings.append(Note("acquisition_stopped", text))
    else:
        found = trend.extrapolate(days, scale * new_share, since, today, ahead, season)
    if found.method == "flat":
        text = (
            f"There are under {trend.FEWEST_WEEKS_FOR_A_TREND} weeks of new customers, which is too little history for "
            "a trend. Their forecast is flat, at the rate of the last 13 weeks."
        )
        warnings.append(Note("flat_acquisition", text))
    return Acquisition(
        method=found.method,
        is_seasonal=found.is_seasonal,
        by_day=found.by_day.tolist(),
        since=since,
        recent_since=max(min(since, int(days.max())), int(days.max()) - YEAR + 1),
        warnings=warnings,
    )


def _reliable_arrivals(
    base: CustomerBase, days: Ints, opening: Opening | None, business: Business
) -> tuple[int, Floats]:
    """The day from which most of those who are first seen are new, and each one's chance of that."""
    start, length = int(days.min()), today_in(base) - int(days.min())
    if opening is None:
        return max(start, business.complete_from(base) or start), np.ones(len(days))
    mostly_old = int(np.count_nonzero(opening.share_after(np.arange(length + 1.0)) >= _MOSTLY_OLD))
    since = start + min(mostly_old, int(_LONGEST_OPENING * length))
    return since, 1 - opening.share_after((days - start).astype(np.float64))
