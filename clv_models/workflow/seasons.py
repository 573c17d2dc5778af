"""Yearly patterns of the whole base."""

from functools import partial

import pandas as pd

from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.notes import Note
from clv_models.purchases.seasons import estimate_season
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.parallel import side_by_side
from clv_models.workflow.results import ALL_DATA, Pattern, Seasons

_TWO_YEARS = pd.Timedelta(weeks=104)
_STRONG_SEASON = 1.3


def find_seasons(analysis: Analysis) -> Seasons:
    """Estimate the yearly pattern from all the data, and from the data before each split.

    Parameters
    ----------
    analysis : Analysis
        With its cohorts and candidates.

    Returns
    -------
    Seasons
    """
    if not analysis.business.buys_at_will:
        return Seasons(patterns={ALL_DATA: Pattern(reason="A contract fixes when payments are due.")})
    plan = analysis.plan
    base = analysis.base(plan.whole)
    splits = sorted({each.split for each in plan.windows} | {each.split for each in plan.cohorts if each.split})
    if analysis.blends or any(each.variant.seasonal for each in analysis.candidates):
        found = side_by_side([partial(_pattern, base, each) for each in (None, *splits)])
        patterns = dict(zip([ALL_DATA, *splits], found, strict=True))
    else:
        patterns = dict.fromkeys([ALL_DATA, *splits], Pattern(reason="No model in the settings is seasonal."))
    return Seasons(patterns=patterns, warnings=_warnings(base, patterns[ALL_DATA]))


def _pattern(base: CustomerBase, split: str | None = None) -> Pattern:
    try:
        season = estimate_season(base if split is None else base.split(split)[0])
    except InputError as error:
        return Pattern(reason=str(error))
    if season is None:
        return Pattern(reason="The data show no yearly pattern.")
    return Pattern(coefficients=list(season.coefficients))


def _warnings(base: CustomerBase, pattern: Pattern) -> list[Note]:
    if pattern.season is None or (length := base.end - base.start) >= _TWO_YEARS:
        return []
    factors = pattern.season.factor(pd.date_range("2025-01-01", "2025-12-31"))
    if factors.max() <= _STRONG_SEASON * factors.min():
        return []
    text = (
        f"The business looks seasonal, but the data cover only {length.days / 7:.0f} weeks. "
        "It takes two years to tell a season from a single event or a trend."
    )
    return [Note("short_seasonal_training", text, weeks=length.days / 7, share=float(factors.std() / factors.mean()))]
