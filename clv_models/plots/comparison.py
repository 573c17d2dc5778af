"""Several models' figures on one pair of axes."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from clv_models.plots import style

_FEW_POINTS = 8
_OTHERS = "#c9c9c9"


def comparison(
    expected: pd.DataFrame,
    actual: pd.Series | None = None,
    *,
    title: str = "",
    x: str = "",
    y: str = "",
    named: Mapping[str, str] | None = None,
) -> Figure:
    """Plot a line for each model, beside what happened.

    Parameters
    ----------
    expected : pandas.DataFrame
        By date or by number, a column for each model. Each line has its column's name as its ``gid``.
    actual : pandas.Series, optional
        With the same index.
    title, x, y : str
        The title, and those of the axes.
    named : mapping of str to str, optional
        The columns to draw in colour, and their names in the legend. The others are pale. By default all are named.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> fits = {"pareto_nbd": clv.ParetoNBD().fit(base), "nbd": clv.NBD().fit(base)}
    >>> expected = pd.DataFrame({name: fit.frequencies()["expected"] for name, fit in fits.items()})
    >>> figure = clv.plots.comparison(expected, x="Repeat purchases", y="Customers")
    """
    figure, (axes,) = style.panels()
    named = {name: str(name) for name in expected} if named is None else named
    places, marker = expected.index.to_numpy(), "o" if len(expected) <= _FEW_POINTS else ""
    if actual is not None:
        axes.plot(places, actual.to_numpy(), color=style.ACTUAL, linewidth=1.1, marker=marker, label="Actual", zorder=3)
    for name in expected.columns.difference(list(named), sort=False):
        axes.plot(places, expected[name].to_numpy(), color=_OTHERS, linewidth=1, marker=marker, markersize=4, gid=name)
    for (name, text), (colour, dashes) in zip(named.items(), style.lines(), strict=False):
        look = {"color": colour, "linestyle": dashes, "linewidth": 1.8, "marker": marker, "markersize": 4}
        axes.plot(places, expected[name].to_numpy(), label=style.literal(text), gid=name, **look)
    if isinstance(expected.index, pd.DatetimeIndex):
        if marker:
            axes.set_xticks(places, expected.index.strftime("%Y-%m-%d"))
        else:
            style.date_ticks(axes)
    axes.set_ylim(bottom=0)
    style.label(axes, title, x, y)
    return figure
