"""The whole business over calendar time, and its cohorts by age. The tables are those of `Valuation.business`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from clv_models.plots import style

_FUTURE = "Future customers"
_TODAY_COLOUR, _FUTURE_COLOUR, _BACKTEST_COLOUR, _PAST_COLOUR = style.MODEL, style.PALE, style.MODELS[1], "#b3b3b3"
_RANGE_COLOUR = "#4d3d14"
_MOST_PAST_MONTHS, _MOST_COHORTS, _LONGEST_LABEL = 48, 8, 22
# A month that is forecast for less of its days would look like a collapse.
_NEARLY_WHOLE = 0.9
_BAR_DAYS = 24


def business_ahead(by_month: pd.DataFrame, *, currency: str | None = None) -> Figure:
    """Plot revenue by month: the last four years, the backtest's forecast over them, and the forecast ahead.

    Parameters
    ----------
    by_month : DataFrame
        That of a valuation's ``business``. Without amounts, its purchases are shown.
    currency : str, optional
        For the axis's title.

    Returns
    -------
    matplotlib.figure.Figure
    """
    measure = "revenue" if by_month["revenue"].notna().any() else "purchases"
    table = _shown_months(by_month)
    middle, actual, ahead = _middles(table), table[measure].fillna(0.0), table["days_forecast"].notna()
    today, future = (table[f"{measure}_from_{whom}"].fillna(0.0) for whom in ("today", "future"))
    figure, (axes,) = style.panels(height=3.9)
    _bars(axes, middle, actual, 0.0, _PAST_COLOUR, "Actual")
    _bars(axes, middle, today, actual, _TODAY_COLOUR, "Today's customers")
    _bars(axes, middle, future, actual + today, _FUTURE_COLOUR, _FUTURE)
    low, high = ((actual + table[f"expected_{measure}_{end}"])[ahead] for end in ("low", "high"))
    if low.notna().any():
        edges = np.column_stack([table["month"][ahead], table["month"][ahead] + pd.offsets.MonthBegin()]).ravel()
        band = edges, low.repeat(2), high.repeat(2)
        axes.fill_between(*band, facecolor="#f3ead6", edgecolor=_RANGE_COLOUR, linewidth=0.8, zorder=0.9, label="Range")
        axes.plot(*band[:2], color=_RANGE_COLOUR, linewidth=0.8)  # the bars hide the band's lower edge
    # The last month of the past is as short for the backtest as it is for what happened.
    days = table["month"].dt.days_in_month - table["days_forecast"].fillna(0.0)
    if (tested := (table["backtest_days"] >= _NEARLY_WHOLE * days) & ~ahead).any():
        axes.plot(middle[tested], table["backtest"][tested], ".-", color=_BACKTEST_COLOUR, label="Backtest's forecast")
    style.date_ticks(axes)
    axes.margins(x=0.01)
    style.label(axes, f"{measure.capitalize()} by month", "", _axis_title(measure, currency), legend_below=True)
    return figure


def new_customers(by_month: pd.DataFrame) -> Figure:
    """Plot the new customers of each month, and those that are expected.

    Parameters
    ----------
    by_month : DataFrame
        That of a valuation's ``business``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    table = _shown_months(by_month)
    actual = table["new_customers"].fillna(0.0)
    figure, (axes,) = style.panels()
    _bars(axes, _middles(table), actual, 0.0, _PAST_COLOUR, "Actual")
    _bars(axes, _middles(table), table["expected_new_customers"].fillna(0.0), actual, _FUTURE_COLOUR, "Expected")
    _mark_today(axes, by_month)
    style.date_ticks(axes)
    style.label(axes, "New customers by month", "", "Customers", legend_below=True)
    return figure


def cohort_layers(layers: pd.DataFrame, by_month: pd.DataFrame, *, currency: str | None = None) -> Figure:
    """Plot revenue by month in a layer for each cohort, running on into the forecast.

    Parameters
    ----------
    layers, by_month : DataFrame
        Those of a valuation's ``business``. The last eight years are shown. Of more than eight cohorts, the oldest
        share a layer.
    currency : str, optional
        For the axis's title.

    Returns
    -------
    matplotlib.figure.Figure
    """
    measure = "revenue" if layers["revenue"].notna().any() else "purchases"
    cohorts = [each for each in layers["cohort"].unique() if each != _FUTURE]
    totals = (layers[measure] + layers[f"expected_{measure}"]).groupby([layers["month"], layers["cohort"]]).sum()
    months = _shown_months(by_month, 2 * _MOST_PAST_MONTHS)
    table = totals.unstack().reindex(months["month"]).reindex(columns=[*cohorts, _FUTURE]).fillna(0.0)
    if len(cohorts) > _MOST_COHORTS:
        older = cohorts[: 1 - _MOST_COHORTS]
        table = pd.concat([table[older].sum(axis=1).rename("Older cohorts"), table.drop(columns=older)], axis=1)
    colours: list[Any] = [*_colours(table.shape[1] - 1), _FUTURE_COLOUR]
    table = table.loc[:, (table.columns != _FUTURE) | table[_FUTURE].any()]
    figure, (axes,) = style.panels()
    edges = pd.DatetimeIndex([*table.index, table.index[-1] + pd.offsets.MonthBegin()])
    heights = np.vstack([table, table.iloc[-1:]]).T
    axes.stackplot(edges, heights, labels=list(map(_label, table)), colors=colours, step="post", linewidth=0)
    _mark_today(axes, by_month)
    style.date_ticks(axes)
    style.label(axes, f"{measure.capitalize()} by month and cohort", "", _axis_title(measure, currency), True)
    return figure


def cohort_revenue(by_age: pd.DataFrame, *, currency: str | None = None) -> Figure:
    """Plot each cohort's running total of revenue for a customer, by age: actual, and then expected in dashes.

    Parameters
    ----------
    by_age : DataFrame
        That of a valuation's ``business``. The eight latest cohorts are shown.
    currency : str, optional
        For the axis's title.

    Returns
    -------
    matplotlib.figure.Figure
    """
    measure = "revenue" if by_age["revenue_per_customer"].notna().any() else "purchases"
    figure, (axes,) = style.panels()
    for label, colour, rows in _latest_cohorts(by_age):
        total = rows[f"{measure}_per_customer"]
        axes.plot(rows["age"], total, color=colour, linewidth=1.2, linestyle="--")
        axes.plot(rows["age"], total.where(rows["is_actual"]), color=colour, linewidth=2.2, label=label)
    _by_age(axes, f"{measure.capitalize()} for each customer, added up", _axis_title(measure, currency))
    return figure


def cohort_returns(by_age: pd.DataFrame) -> Figure:
    """Plot the share of each cohort who have bought again by each age, or of subscribers, who have stayed.

    Parameters
    ----------
    by_age : DataFrame
        That of a valuation's ``business``. The eight latest cohorts are shown.

    Returns
    -------
    matplotlib.figure.Figure
    """
    column, title = ("retention", "Still subscribed") if "retention" in by_age else ("repeat_share", "Bought again")
    figure, (axes,) = style.panels()
    for label, colour, rows in _latest_cohorts(by_age):
        axes.plot(rows["age"], rows[column], color=colour, linewidth=2, label=label)
    axes.yaxis.set_major_formatter(style.share)
    _by_age(axes, title, "Share of the cohort")
    return figure


def _shown_months(by_month: pd.DataFrame, past_months: int = _MOST_PAST_MONTHS) -> pd.DataFrame:
    last, is_past = by_month.iloc[-1], by_month["purchases"].notna()
    is_short = last["days_forecast"] < _NEARLY_WHOLE * last["month"].days_in_month and (~is_past).sum() > 1
    return by_month.iloc[max(int(is_past.sum()) - past_months, 0) : len(by_month) - is_short]


def _middles(table: pd.DataFrame) -> pd.Series:
    return table["month"] + pd.to_timedelta(table["month"].dt.days_in_month / 2, "D")


def _bars(axes: Axes, dates: pd.Series, heights: pd.Series, below: pd.Series | float, colour: str, label: str) -> None:
    """They are drawn as one shape, which is many times quicker than a shape for each."""
    if heights.any():
        edges = np.column_stack([dates + pd.Timedelta(days=side * _BAR_DAYS / 2) for side in (-1, 1)]).ravel()
        low, high = (np.column_stack([each, 0 * heights]).ravel() for each in (below + 0 * heights, below + heights))
        axes.fill_between(edges, low, high, step="post", color=colour, linewidth=0, label=label).sticky_edges.y.append(
            0
        )


def _mark_today(axes: Axes, by_month: pd.DataFrame) -> None:
    first = by_month.dropna(subset="days_forecast").iloc[0]
    passed = max(first["month"].days_in_month - first["days_forecast"], 0) if pd.notna(first["purchases"]) else 0
    axes.axvline(first["month"] + pd.Timedelta(days=passed), color="black", linewidth=1, linestyle=":")


def _colours(count: int) -> list[tuple[float, ...]]:
    """From dark for the oldest to light for the latest, which holds in grey print too."""
    return [tuple(each) for each in colormaps["inferno"](np.linspace(0.12, 0.85, count))]


def _latest_cohorts(by_age: pd.DataFrame) -> list[tuple[str, tuple[float, ...], pd.DataFrame]]:
    cohorts = list(by_age.groupby("cohort", sort=False))[-_MOST_COHORTS:]
    return [(_label(name), colour, rows) for (name, rows), colour in zip(cohorts, _colours(len(cohorts)), strict=True)]


def _label(cohort: object) -> str:
    return style.literal(str(cohort)[:_LONGEST_LABEL])


def _by_age(axes: Axes, title: str, y: str) -> None:
    axes.set_ylim(bottom=0)
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MultipleLocator(6))
    style.label(axes, title, "Months since they came", y, legend_below=True)


def _axis_title(measure: str, currency: str | None) -> str:
    return measure.capitalize() + (f", {currency}" if currency and measure == "revenue" else "")
