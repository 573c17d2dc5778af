"""One customer."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.plots import style
from clv_models.questions.stories import Story

_GRID = 200
# The bars of ratios reach this many doublings to either side.
_MOST_DOUBLINGS = 6
_SHORT_NAMES = {
    "p_alive": "Being active",
    "purchases_if_active": "Purchases if active",
    "expected_spend": "Amount",
    "margin": "Margin",
}


def story(story: Story, *, currency: str | None = None) -> Figure:
    """Plot a customer's purchases and forecast, their chance of being active, and why their value isn't the average.

    Parameters
    ----------
    story : Story
        From `customer_story`, or from a valuation's `explain`.
    currency : str, optional
        For the axis's title.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = clv.plots.story(clv.customer_story(clv.ParetoNBD().fit(base), base.ids[0]))
    """
    figure, (totals, alive, factors) = style.panels(3, height=7.2, stacked=True)
    end, has_amounts = story.forecast.index[0], story.forecast["revenue"].notna().all()
    so_far = (story.purchases if has_amounts else pd.Series(1.0, story.purchases.index)).cumsum()
    last = so_far.iloc[-1] if len(so_far) else 0.0
    totals.step([*so_far.index, end], [*so_far, last], where="post", color=style.ACTUAL, linewidth=1.2)
    totals.plot(so_far, "o", color=style.ACTUAL, markersize=4, label="A purchase")
    totals.plot(
        last + story.forecast["revenue" if has_amounts else "purchases"], "--", color=style.MODEL, label="Expected"
    )
    totals.set_ylim(0, 1.15 * totals.get_ylim()[1])
    measure = ", ".join(filter(None, ["Revenue", currency])) if has_amounts else "Purchases"
    style.label(totals, f"Customer {str(story.values.name)[:40]}: the running total", "", measure)

    alive.sharex(totals)
    alive.plot(story.p_alive[:end], color=style.MODEL)
    alive.plot(story.p_alive[end:], "--", color=style.MODEL)
    alive.set_ylim(0, 1.03)
    alive.yaxis.set_major_formatter(style.share)
    style.label(alive, "Chance of being active", "", "")
    for axes in (totals, alive):
        axes.axvline(end, color="black", linewidth=1, linestyle=":")
        style.date_ticks(axes)
    _ratios(factors, story.factors["ratio"].dropna())
    return figure


def _ratios(axes: Axes, ratios: pd.Series) -> None:
    doublings = np.log2(ratios.clip(2.0**-_MOST_DOUBLINGS, 2.0**_MOST_DOUBLINGS))
    bars = axes.barh(range(len(ratios)), doublings, 0.6, color=np.where(doublings < 0, style.MODELS[1], style.MODEL))
    axes.bar_label(bars, [f"× {each:.2f}" for each in ratios], padding=4, fontsize=9)
    axes.set_yticks(range(len(ratios)), [_SHORT_NAMES[name] for name in ratios.index])
    reach = 1.35 * max(doublings.abs().max() if len(ratios) else 0, 1)
    axes.set(xticks=[], xlim=(-reach, reach))
    axes.axvline(0, color="black", linewidth=1)
    axes.invert_yaxis()
    axes.grid(False)
    style.label(axes, f"The value is {ratios.prod():.2f} times the average, by these factors", "", "")


def likelihood_surface(base: CustomerBase, customer: Hashable, *, highest: tuple[float, float] | None = None) -> Figure:
    """Map one customer's Pareto/NBD likelihood over their own rates of purchase λ and of attrition μ.

    It is λˣ (μ exp(−(λ + μ) t_x) + λ exp(−(λ + μ) T)) / (λ + μ), shown as a share of its highest value. A short history
    leaves it nearly flat, which is why the models pool customers.

    Parameters
    ----------
    base : CustomerBase
        Of orders.
    customer : hashable
        The id.
    highest : (float, float), optional
        The highest λ and μ to show, for one time unit. By default they follow from the history.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> figure = clv.plots.likelihood_surface(base, base.ids[0])
    """
    if customer not in base.ids:
        raise InputError(f"The base has no customer {customer!r}.", code="unknown_customer", customer=customer)
    row = base.ids.get_loc(customer)
    x, t_x, age = base.x[row], base.t_x[row], base.T[row]
    known = max(t_x, age / 4) or 1.0
    most_buying, most_leaving = highest or ((x + 1 + 3 * np.sqrt(x + 1)) / known, 4 / known)
    steps = (np.arange(_GRID) + 0.5) / _GRID
    buying, leaving = most_buying * steps[:, None], most_leaving * steps
    either = buying + leaving
    logs = np.logaddexp(np.log(leaving) - either * t_x, np.log(buying) - either * age)
    logs += x * np.log(buying) - np.log(either)
    surface = np.exp(logs - logs.max())

    figure, (axes,) = style.panels(height=4.2)
    figure.colorbar(axes.pcolormesh(leaving, buying[:, 0], surface, vmin=0), format=style.share).ax.tick_params(
        labelsize=8
    )
    axes.contour(leaving, buying[:, 0], surface, np.linspace(0.1, 0.9, 5), colors="white", linewidths=0.6)
    axes.grid(False)
    title = f"Likelihood for x = {x}, t_x = {t_x:.3g}, T = {age:.3g}"
    style.label(axes, title, f"Attrition rate μ, per {base.time_unit}", f"Purchase rate λ, per {base.time_unit}")
    return figure
