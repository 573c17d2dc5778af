"""Where the value is: by recency and frequency, and in how few customers."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from clv_models.customers.base import CustomerBase
from clv_models.plots import style
from clv_models.purchases.fit import PurchaseFit
from clv_models.questions import maps
from clv_models.questions.segments import value_concentration


def recency_frequency(fit: PurchaseFit, base: CustomerBase | None = None, **options: Any) -> Figure:
    """Maps of P(alive) and of expected purchases. The options are those of `clv_models.recency_frequency`."""
    table = maps.recency_frequency(fit, base, **options)
    figure, all_axes = style.panels(2)
    titles = {"p_alive": "Chance of being active", "expected_purchases": "Expected purchases"}
    for axes, (name, title) in zip(all_axes, titles.items(), strict=True):
        grid = table[name].drop(0).unstack()
        image = axes.pcolormesh(grid.columns, grid.index, grid, vmin=0, vmax=1 if name == "p_alive" else None)
        bar = figure.colorbar(image, format=style.share if name == "p_alive" else style.number)
        bar.ax.tick_params(labelsize=8)
        _label(axes, title, fit.time_unit, axes is all_axes[0])
    return figure


def iso_value(fit: PurchaseFit, base: CustomerBase | None = None, **options: Any) -> Figure:
    """Curves of equal discounted purchases. Where one bends back, more purchases long ago mean less value."""
    grid = maps.recency_frequency(fit, base, **options)["discounted_purchases"].drop(0).unstack()
    figure, (axes,) = style.panels()
    levels = np.outer(10.0 ** np.arange(-3, 7), [1, 2, 5]).ravel()
    levels = levels[(levels > grid.min(axis=None)) & (levels < grid.max(axis=None))][-7:]
    if len(levels) and min(grid.shape) > 1:
        axes.clabel(axes.contour(grid.columns, grid.index, grid, levels, colors=style.MODEL), fmt="%g", fontsize=9)
    _label(axes, "Equal value, in discounted purchases", fit.time_unit, True)
    return figure


def concentration(values: pd.Series) -> Figure:
    """The share of the total that the most valuable customers hold."""
    shares = value_concentration(values)
    figure, (axes,) = style.panels()
    axes.plot([0, 1], [0, 1], color=style.ACTUAL, linewidth=1, linestyle=":", label="If all were equal")
    axes.plot(shares, color=style.MODEL, linewidth=2)
    axes.plot(0.2, shares[0.2], "o", color=style.MODEL, label=f"The best 20% hold {shares[0.2]:.0%}")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(style.share)
    style.label(axes, "Concentration of value", "Customers, the most valuable first", "Share of value")
    return figure


def _label(axes: Axes, title: str, unit: str, with_y: bool) -> None:
    axes.grid(False)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    style.label(axes, title, f"{unit.capitalize()}s from first to last purchase", "Repeat purchases" if with_y else "")
