"""All the plots that suit a base, a fit, a holdout or a set of values, by name.

These functions decide which plots apply, so that a caller needs to know nothing about the family or the business.
"""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from clv_models.contracts.base import ContractBase, ContractHoldout
from clv_models.covariates.season import Season
from clv_models.customers.base import CustomerBase, Holdout
from clv_models.plots.calibration import calibration
from clv_models.plots.counts import by_frequency, frequencies
from clv_models.plots.effects import effects
from clv_models.plots.effects import season as season_plot
from clv_models.plots.histograms import purchase_gaps
from clv_models.plots.importances import has_importances, importances
from clv_models.plots.propensity import has_propensity_curves, propensity_curves
from clv_models.plots.retention import retention
from clv_models.plots.spread import has_spend_density, rate_distributions, rates, spend_density
from clv_models.plots.timeline import timelines, tracking
from clv_models.plots.value import cohort_values, concentration, iso_value, recency_frequency
from clv_models.purchases.fit import PurchaseFit
from clv_models.spend.model import SpendFit

_CUSTOMERS_IN_TIMELINES = 12


def of_base(base: CustomerBase, season: Season | None = None) -> dict[str, Figure]:
    """Draw the plots that describe the orders themselves, and need no fit.

    Parameters
    ----------
    base : CustomerBase
        A base that was made from a log of orders, and has a repeat purchase.
    season : Season, optional
        A yearly pattern, as `estimate_season` gives it.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        ``"purchase_gaps"`` and ``"timelines"``, and ``"season"`` if a pattern is given.

    Examples
    --------
    >>> list(clv.plots.of_base(base))
    ['purchase_gaps', 'timelines']
    """
    figures = {"purchase_gaps": purchase_gaps(base), "timelines": timelines(base, _CUSTOMERS_IN_TIMELINES)}
    if season is not None:
        figures["season"] = season_plot(season)
    return figures


def of_fit(fit: PurchaseFit | SpendFit, base: CustomerBase | None = None) -> dict[str, Figure]:
    """Draw the plots that show what a fit found, and how well it matches its data.

    Parameters
    ----------
    fit : PurchaseFit or SpendFit
        A fit of any family, to orders or to subscriptions.
    base : CustomerBase, optional
        The customers to show. By default, those that were fitted.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        Those that apply, of ``"frequencies"`` (orders), ``"final_retention"`` (subscriptions), ``"rates"``,
        ``"effects"``, ``"importances"``, ``"propensity_curves"`` and ``"spend_density"``. A rule of thumb has none.

    Examples
    --------
    >>> list(clv.plots.of_fit(clv.ParetoNBD().fit(base)))
    ['frequencies', 'rates']
    >>> list(clv.plots.of_fit(clv.GammaGamma().fit(base)))
    ['spend_density']
    """
    base = fit._data_or_own(base)
    if isinstance(fit, SpendFit):
        return {"spend_density": spend_density(fit, base)} if has_spend_density(fit) else {}

    figures = of_match(fit, base)
    if rate_distributions(fit, base):
        figures["rates"] = rates(fit, base)
    if not fit.effects().empty:
        figures["effects"] = effects(fit)
    return figures | of_learned(fit)


def of_match(fit: PurchaseFit, base: CustomerBase) -> dict[str, Figure]:
    """Draw how well a fit matches some customers' past.

    Parameters
    ----------
    fit : PurchaseFit
        Of any family, and to these customers or others.
    base : CustomerBase
        The customers to show.

    Returns
    -------
    dict of str to Figure
        ``frequencies`` for orders, or ``final_retention`` for subscriptions. A rule of thumb has neither.
    """
    if isinstance(base, ContractBase):
        return {"final_retention": retention(fit, base)}
    return {"frequencies": frequencies(fit, base)} if fit.model.tags.values_new_customers else {}


def of_learned(fit: PurchaseFit) -> dict[str, Figure]:
    """Draw what a fit has learned that no row of parameters shows.

    Parameters
    ----------
    fit : PurchaseFit
        Of any family. Most have nothing of the kind.

    Returns
    -------
    dict of str to Figure
        ``importances`` or ``propensity_curves``.
    """
    figures = {}
    if has_importances(fit):
        figures["importances"] = importances(fit)
    if has_propensity_curves(fit):
        figures["propensity_curves"] = propensity_curves(fit)
    return figures


def of_predictions(
    fit: PurchaseFit,
    base: CustomerBase | None = None,
    *,
    horizon: float | None = None,
    annual_discount_rate: float = 0.10,
    clv_horizon: float | None = None,
) -> dict[str, Figure]:
    """Draw the maps of a fit's predictions by recency and frequency.

    Parameters
    ----------
    fit : PurchaseFit
        A fitted purchase model.
    base : CustomerBase, optional
        The customers to show. By default, those that were fitted.
    horizon : float, optional
        How many time units the expected purchases cover. The default is a year.
    annual_discount_rate : float, default 0.10
        The rate at which future purchases are discounted.
    clv_horizon : float, optional
        How many time units the discounted purchases cover. By default there is no limit.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        ``"recency_frequency"`` and ``"iso_value"``. Subscriptions have no such maps, so for them it is empty.
    """
    base = fit._data_or_own(base)
    if isinstance(base, ContractBase):
        return {}
    options = {"horizon": horizon, "annual_discount_rate": annual_discount_rate, "clv_horizon": clv_horizon}
    return {"recency_frequency": recency_frequency(fit, base, **options), "iso_value": iso_value(fit, base, **options)}


def of_holdout(
    fit: PurchaseFit,
    holdout: Holdout,
    *,
    spend: SpendFit | None = None,
    label: str | None = None,
    detailed: bool = True,
) -> dict[str, Figure]:
    """Draw the plots that compare one fit's forecast with what happened in a holdout.

    Parameters
    ----------
    fit : PurchaseFit
        A model that was fitted to ``holdout.train``.
    holdout : Holdout
        The held-out period, from `CustomerBase.split`.
    spend : SpendFit, optional
        A spend model that was fitted to ``holdout.train``.
    label : str, optional
        The fit's name in the legend of the first plot. By default, its family's title.
    detailed : bool, default True
        If False, only the first plot is drawn. A plot can take far longer than a fit.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        For subscriptions, ``"retention"``. For orders, ``"tracking"``, and if `detailed` also ``"calibration"``,
        ``"purchases_by_frequency"`` and, given `spend`, ``"spend_by_frequency"``.

    Examples
    --------
    >>> train, holdout = base.split(52)
    >>> list(clv.plots.of_holdout(clv.ParetoNBD().fit(train), holdout))
    ['tracking', 'calibration', 'purchases_by_frequency']
    """
    labelled = {fit.model.title if label is None else label: fit}
    if isinstance(holdout, ContractHoldout):
        return {"retention": retention(labelled, holdout)}
    figures = {"tracking": tracking(labelled, holdout, conditional=True)}
    if detailed:
        figures["calibration"] = calibration(fit, holdout)
        figures["purchases_by_frequency"] = by_frequency(fit, holdout)
        if spend is not None:
            figures["spend_by_frequency"] = by_frequency(fit, holdout, spend=spend)
    return figures


def of_comparison(fits: Mapping[str, PurchaseFit], holdout: Holdout) -> dict[str, Figure]:
    """Draw several fits' forecasts of a holdout in one plot.

    Parameters
    ----------
    fits : mapping of str to PurchaseFit
        Models that were fitted to ``holdout.train``, by their names in the legend.
    holdout : Holdout
        The held-out period, from `CustomerBase.split`.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        ``"tracking_cumulative"`` for orders, or ``"retention_by_model"`` for subscriptions.
    """
    if isinstance(holdout, ContractHoldout):
        return {"retention_by_model": retention(fits, holdout)}
    return {"tracking_cumulative": tracking(fits, holdout, cumulative=True, conditional=True)}


def of_values(values: pd.Series, cohorts: pd.DataFrame | None = None) -> dict[str, Figure]:
    """Draw the plots that show where in a base the value is.

    Parameters
    ----------
    values : pandas.Series
        Each customer's value.
    cohorts : pandas.DataFrame, optional
        The totals by cohort, as `cohort_values` takes them.

    Returns
    -------
    dict of str to matplotlib.figure.Figure
        ``"concentration"`` if any value is above 0, and ``"cohorts"`` if there are several and each has a total.
    """
    figures = {}
    if values.max() > 0:
        figures["concentration"] = concentration(values)
    if cohorts is not None and len(cohorts) > 1 and cohorts["total_clv"].notna().all():
        figures["cohorts"] = cohort_values(cohorts)
    return figures
