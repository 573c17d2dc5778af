"""Purchases over calendar time."""

from matplotlib import dates
from matplotlib.figure import Figure

from clv_models.customers.base import CustomerBase
from clv_models.customers.clock import Moment
from clv_models.customers.holdout import Holdout
from clv_models.customers.periods import natural_period
from clv_models.plots import style
from clv_models.purchases.fit import PurchaseFit


def tracking(
    fit: PurchaseFit,
    data: CustomerBase | Holdout | None = None,
    *,
    cumulative: bool = False,
    until: Moment | None = None,
    every: str | None = None,
) -> Figure:
    """Actual and expected repeat purchases by week. Given a holdout, it runs on through it and marks the split."""
    base = fit._data_or_own(data.train if isinstance(data, Holdout) else data)
    every = every or natural_period(base, (base if data is None else data)._end_tick)
    table = fit.tracking(data, until=until, every=every)
    if cumulative:
        table = table.cumsum()
    elif len(table) > 2 and table.index[-1] - table.index[-2] < 0.9 * (table.index[-2] - table.index[-3]):
        table = table.iloc[:-1]  # a short last period would look like a collapse

    figure, (axes,) = style.panels()
    axes.plot(table.index, table["actual"], color=style.ACTUAL, linewidth=1.1, label="Actual")
    axes.plot(table.index, table["expected"], color=style.MODEL, linewidth=2, label=fit.model.title)
    if table.index[-1] > base.end:
        axes.axvline(base.end, color="black", linewidth=1, linestyle=":", label="End of training")
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, show_offset=False))
    axes.set_ylim(bottom=0)
    title = "Cumulative repeat purchases" if cumulative else f"Repeat purchases by {every}"
    style.label(axes, title, "", "Purchases")
    return figure
