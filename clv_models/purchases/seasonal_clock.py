"""A season for any family of orders, by fitting it in business time."""

from dataclasses import replace
from typing import Any

import numpy as np

from clv_models.covariates.season import Season
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.purchases.business_time import in_business_time
from clv_models.purchases.fit import PurchaseFit
from clv_models.purchases.model import PurchaseModel

# Dates that are usually further apart than this, in days, are those of set chances or of whole months.
_WIDEST_SPACING = 7


def fit_with_season(model: PurchaseModel, base: CustomerBase, season: Season | None, **options: Any) -> PurchaseFit:
    """Fit any family of orders on a clock that runs fast in the peak and slowly in the trough.

    Dates become business time, τ(t) = ∫ factor, with the season's factor scaled to a mean of 1, so that a year stays a
    year. Customers buy, age and leave in that time. So a purchase in the peak says less for a customer, and a silence
    in the trough says less against. The fit takes ordinary bases and real times, and discounts in real time.

    Parameters
    ----------
    model : PurchaseModel
        A family of orders, with no covariates that change over time and no ``season`` of its own.
    base : CustomerBase
        Made from transactions.
    season : Season or None
        The pattern, as `estimate_season` gives it. With None, this is ``model.fit(base)``.
    **options
        Passed on to the model's `fit`, such as ``hessian=False``.

    Returns
    -------
    PurchaseFit
        The family's usual fit, with ``season`` set. Its parameters and its likelihood are in business time.

    Raises
    ------
    InputError
        With the code ``no_seasonal_clock``, if the model or the base doesn't suit such a clock.

    Notes
    -----
    It doesn't apply to subscriptions, summaries, set chances to buy, the time unit "year", or dates coarser than weeks.
    The error's code is then ``no_seasonal_clock``.

    Parameters and likelihoods are in business time, so don't compare the AIC with that of a fit on another clock. The
    Markov family's weeks are business weeks, each labelled with its real last date. The fit can be saved, bootstrapped
    and blended like any other, and the bootstrap takes the pattern as given.

    The option ``season`` of Pareto/NBD, GGom/NBD and the NBD is different: there the pattern is a covariate of
    purchases alone, with a fitted effect.

    Examples
    --------
    >>> fit = clv.fit_with_season(clv.BGNBD(), base, clv.Season((0.5, 0.0)))
    >>> fit.season
    Season(from 0.61 to 1.65 times the usual rate)
    >>> fit.data is base
    True
    """
    if season is None:
        return model.fit(base, **options)
    if not isinstance(season, Season):
        message = f"season must be a Season or None, as estimate_season gives, not {season!r}."
        raise InputError(message, code="bad_argument", argument="season")
    model.require_type(base)
    if reason := _obstacle(model, base):
        message = f"{model.title} can't be fitted on a seasonal clock: {reason}."
        raise InputError(message, code="no_seasonal_clock", family=model.name, reason=reason)
    return replace(model.fit(in_business_time(base, season), **options), data=base, season=season)


def takes_clock(model: PurchaseModel, base: CustomerBase) -> bool:
    """Whether `fit_with_season` applies to this model and base."""
    return not _obstacle(model, base)


def has_fine_dates(base: CustomerBase) -> bool:
    """Whether purchases are dated to the week or better, and fall all through the year."""

    def derive() -> bool:
        log = base._ledger("A yearly pattern")
        days = log.ticks[log.bought] // base._clock.ticks_a_day
        gaps = np.diff(np.flatnonzero(np.bincount(days - days.min())))
        return not len(gaps) or bool(np.median(gaps) <= _WIDEST_SPACING)

    return base._remember("has_fine_dates", derive)


def _obstacle(model: PurchaseModel, base: CustomerBase) -> str:
    if model.tags.forecasts != "orders" or base.is_contractual:
        return "that is only for orders, which customers place when they like"
    if base._log is None:
        return "a summary has no dates"
    if getattr(model, "season", None) is not None:
        return "it has a season of its own"
    if model.changes_over_time or base._covariates.holding(model.variables):
        return "its covariates change over time"
    if model.tags.has_set_chances:
        return "it counts set chances to buy"
    if base.time_unit == "year" or not has_fine_dates(base):
        return "the time unit or the dates are too coarse"
    return ""
