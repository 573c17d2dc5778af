"""How customers differ."""

from typing import Any, Protocol, runtime_checkable

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import special

from clv_models.arrays import Floats, distinct_rows, sum_by
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.plots import style
from clv_models.purchases.fit import PurchaseFit
from clv_models.spend.model import SpendFit
from clv_models.wording import counted

_BINS = 40
_DOTS = 1000
_FREQUENCIES = (("1 purchase", 1, 1), ("2 to 4", 2, 4), ("5 or more", 5, np.inf))


@runtime_checkable
class _HasGammaScales(Protocol):
    """A spend model whose amounts are gamma-distributed, with scales that are gamma-distributed across customers."""

    def _covariates(self, base: CustomerBase) -> Floats: ...

    def _gammas(self, values: Floats, covariates: Floats) -> Floats: ...


def has_spend_density(fit: SpendFit) -> bool:
    """Whether `spend_density` can draw this fit."""
    return isinstance(fit.model, _HasGammaScales)


def rate_distributions(fit: PurchaseFit, base: CustomerBase | None) -> dict[str, Any]:
    """The distribution across customers of each of the fit's rates, by its axis label. Some families have none."""
    return fit.model.rate_distributions(fit._values, fit.data if base is None else base, fit.time_unit)


def rates(fit: PurchaseFit, base: CustomerBase | None = None) -> Figure:
    """Plot the fitted distribution of each rate across customers.

    It shows shares of customers, as a density is often infinite at 0.

    Parameters
    ----------
    fit : PurchaseFit
        A fitted purchase model.
    base : CustomerBase, optional
        With covariates, the plot shows the differences that are left at their average effect in this base. By default,
        it is the one that was fitted.

    Returns
    -------
    matplotlib.figure.Figure
    """
    spreads = rate_distributions(fit, base)
    if not spreads:
        raise InputError(
            f"{fit.model.title} has no distribution of rates to plot.", code="plot_not_available", family=fit.model.name
        )
    figure, all_axes = style.panels(len(spreads))
    for axes, (name, spread) in zip(all_axes, spreads.items(), strict=True):
        edges = np.linspace(0, min(1.2 * max(spread.ppf(0.97), spread.mean()), spread.support()[1]), _BINS + 1)
        axes.stairs(np.diff(spread.cdf(edges)), edges, fill=True, color=style.MODEL, alpha=0.8)
        axes.axvline(spread.mean(), color="black", linewidth=1, linestyle=":", label=f"Mean {spread.mean():.3g}")
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.xaxis.set_major_formatter("{x:.3g}")
        axes.yaxis.set_major_formatter(style.share)
        first = axes is all_axes[0]
        style.label(axes, "How customers differ" if first else "", name, "Share of customers" if first else "")
    return figure


def spend_density(fit: SpendFit, base: CustomerBase | None = None) -> Figure:
    """Plot the distribution of customers' mean spend, beside the one that gamma-gamma expects.

    Parameters
    ----------
    fit : SpendFit
        A fit of `GammaGamma`.
    base : CustomerBase, optional
        The customers to show. By default, those that were fitted.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(fit.model, _HasGammaScales):
        raise InputError(
            f"{fit.model.title} has no spend density. Pass a gamma-gamma fit.",
            code="plot_not_available",
            family=fit.model.name,
        )
    base = fit._data_or_own(base)
    spenders = fit.model._spenders(base)
    count, total = (values[spenders] for values in fit.model.spending(base))
    share, means = base.weights[spenders] / base.weights[spenders].sum(), total / count
    edges = np.linspace(0, 1.2 * np.quantile(means, 0.97, weights=share, method="inverted_cdf"), _BINS + 1)

    p, q = fit._values[:2]
    gamma = np.broadcast_to(fit.model._gammas(fit._values, fit.model._covariates(base)[spenders]), count.shape)
    example, group = distinct_rows(count, np.round(np.log(gamma), 2))
    fine = np.linspace(0, edges[-1], 4 * _BINS + 1)
    totals, shapes = np.outer(count[example], fine), p * count[example, None]
    below = sum_by(group, share, len(example)) @ special.betainc(shapes, q, totals / (gamma[example, None] + totals))

    figure, (axes,) = style.panels()
    actual = np.histogram(means, edges, weights=share)[0] / edges[1]
    axes.stairs(actual, edges, fill=True, color=style.ACTUAL, alpha=0.45, label="Actual")
    axes.plot(fine[1:] - fine[1] / 2, np.diff(below) / fine[1], color=style.MODEL, linewidth=2, label=fit.model.title)
    axes.xaxis.set_major_formatter(style.number)
    kind = "purchase" if fit.model.include_first else "repeat purchase"
    style.label(axes, "Spend per purchase", f"A customer's mean amount per {kind}", "Density")
    return figure


def expected_spend(fit: SpendFit, base: CustomerBase | None = None) -> Figure:
    """Plot what customers are expected to spend on a purchase, by their own mean amount and number of purchases.

    Parameters
    ----------
    fit : SpendFit
        Of any family.
    base : CustomerBase, optional
        The customers to show, of whom at most 1,000 are drawn. By default, those that were fitted.

    Returns
    -------
    matplotlib.figure.Figure
    """
    base = fit._data_or_own(base)
    spenders = np.zeros(len(base), bool)
    spenders[fit.model._spenders(base)] = True
    base = base._only(spenders).sample(_DOTS)
    count, total = fit.model.spending(base)
    own, expected = total / count, fit.predict(base)["expected_spend"].to_numpy()
    highest = 1.1 * np.quantile(own, 0.97)

    figure, (axes,) = style.panels()
    axes.plot([0, highest], [0, highest], color=style.ACTUAL, linewidth=1, linestyle=":")
    for (name, least, most), colour, marker in zip(_FREQUENCIES, style.MODELS, "os^", strict=False):
        if (group := (count >= least) & (count <= most)).any():
            axes.plot(own[group], expected[group], marker, color=colour, markersize=2.5, alpha=0.6, label=name)
    axes.set(xlim=(0, highest), ylim=(0, max(highest, np.quantile(expected, 0.97))))
    axes.xaxis.set_major_formatter(style.number)
    kind = "purchase" if fit.model.include_first else "repeat purchase"
    style.label(axes, "Expected spend per purchase", f"A customer's mean amount per {kind}", "Expected amount")
    return figure


def spend_by_history(fit: SpendFit, base: CustomerBase | None = None, *, highest: float | None = None) -> Figure:
    """Plot gamma-gamma's expected amount against a customer's mean amount, with a line for each number of purchases.

    The more purchases there are, the closer the line is to the diagonal. All cross at the population's mean.

    Parameters
    ----------
    fit : SpendFit
        Of gamma-gamma. With covariates, the lines are those of the median customer.
    base : CustomerBase, optional
        By default, the fitted one.
    highest : float, optional
        The highest mean amount to show. By default, nearly all customers' are within it.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = clv.plots.spend_by_history(clv.GammaGamma().fit(base))
    """
    if not isinstance(fit.model, _HasGammaScales):
        message = f"{fit.model.title} has no such lines. Pass a gamma-gamma fit, or use expected_spend."
        raise InputError(message, code="plot_not_available", family=fit.model.name)
    base = fit._data_or_own(base)
    count, total = (values[fit.model._spenders(base)] for values in fit.model.spending(base))
    means = np.array([0.0, highest or 1.1 * np.quantile(total / count, 0.97)])
    (p, q), gamma = fit._values[:2], np.median(fit.model._gammas(fit._values, fit.model._covariates(base)))

    figure, (axes,) = style.panels()
    axes.plot(means, means, color=style.ACTUAL, linewidth=1, linestyle=":", label="The customer's own mean")
    for purchases, (colour, dashes) in zip((1, 2, 5, 20), style.lines(), strict=False):
        if (shape := p * purchases + q - 1) > 0:
            expected = p * (gamma + purchases * means) / shape
            axes.plot(means, expected, color=colour, linestyle=dashes, label=counted(purchases, "purchase"))
    axes.xaxis.set_major_formatter(style.number)
    style.label(axes, "Expected spend, by frequency and amount", "A customer's mean amount", "Expected amount")
    return figure
