"""The parts' flows and the customers to come, put together."""

import math
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from clv_models.arrays import Floats
from clv_models.notes import Note
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.future import cohort_curves
from clv_models.workflow.future.cohort_curves import EARLIER
from clv_models.workflow.future.costs import acquisition_costs
from clv_models.workflow.future.days import (
    DAYS_A_MONTH,
    FURTHEST_YEARS,
    dates_of,
    day_of,
    days_ahead,
    first_day_of,
    month_ends,
    month_of,
    months_ending,
)
from clv_models.workflow.future.newcomers import NewCustomer
from clv_models.workflow.future.payback import Payback
from clv_models.workflow.future.ranges import Errors
from clv_models.workflow.future.results import (
    ACTUAL,
    GROUP,
    WITHIN_HORIZON,
    Acquisition,
    BusinessBacktest,
    BusinessForecast,
    PartFlows,
)
from clv_models.workflow.plan import WHOLE, cohort_label
from clv_models.workflow.results import TOTALS, Backtest, CohortTotals, Diagnosis, PartSums, Seasons

_MEASURES = {"revenue": "expected_revenue", "purchases": "expected_purchases", "active": "p_alive"}
_YEARS_OF_THE_WORTH = {"first_year": 1, "years_2_to_5": 5}


def forecast_business(analysis: Analysis) -> BusinessForecast:
    """Put together the whole business's forecast, the cohorts' curves and their payback.

    Parameters
    ----------
    analysis : Analysis
        With the cohorts' totals, the acquisition, the business's backtest, and the flows of every part.

    Returns
    -------
    BusinessForecast

    Notes
    -----
    A new customer is like those of the last year, in covariates, first amount and margin. Their repeat purchases come
    from the models in which customers leave. In the first year they are scaled, by at most a factor of two, to what
    recent customers really did. They follow the season but no calendar or panel, so where every model has one, a plain
    Pareto/NBD stands in.

    The range joins that of today's customers with the backtest's errors for those to come, at a correlation of 0.5. A
    month's range also allows for how far single months strayed. The months' shape, and the years after the horizon,
    come from 2,000 customers or 20,000 subscribers of each cohort. For a horizon of over 20 years, the months stop
    there and the business has no total.
    """
    acquisition, backtest = analysis.load(Acquisition), analysis.load(BusinessBacktest)
    parts = [analysis.load(PartFlows, cohort.key, str(part)) for cohort, part in analysis.plan.parts()]
    today, options = day_of(analysis.end), analysis.options
    groups, flows, order = _cohorts(analysis, parts, acquisition)
    newcomers = [each.newcomers for each in parts if each.newcomers is not None]
    customer = NewCustomer.of(reduce(add, newcomers)) if newcomers else None

    steps = month_ends(today, days_ahead(options))
    future = _future(analysis, customer, steps)
    totals, errors = _totals_and_errors(analysis, future["customers"].iloc[-1])
    monthly = future.diff().fillna(future).assign(active=future["active"], month=months_ending(today, steps))
    payback = Payback(errors, totals, _chance(analysis, totals))
    costed, warnings = _with_costs(analysis, groups[groups["cohort"] != EARLIER], acquisition)
    figures = _totals(totals, future.iloc[-1], errors)
    if days_ahead(options) < options.horizon_in_days:
        text = f"The whole business is forecast for {FURTHEST_YEARS} years at most, so it has no total here."
        figures, warnings = dict.fromkeys(figures), [*warnings, Note("horizon_too_long", text)]
    return BusinessForecast(
        totals=figures,
        by_month=_by_month(analysis, groups, flows, monthly, np.sum([each.active for each in parts], axis=0), errors),
        path=_path(analysis, customer),
        layers=cohort_curves.layers(flows, monthly[["month", "purchases", "revenue"]], order),
        by_age=cohort_curves.by_age(groups, flows, today, order, stays=not analysis.business.buys_at_will),
        payback=payback.table(costed, flows, order),
        break_even=payback.break_even(customer, options.prediction.margin),
        worth=_worth(analysis, flows, totals["clv"]),
        acquisition=acquisition,
        backtest=backtest,
        warnings=[*acquisition.warnings, *warnings],
    )


def _first_new_month(analysis: Analysis, acquisition: Acquisition, groups: pd.DataFrame) -> int:
    """The first whose arrivals are mostly new customers, and all known. The latest arrivals always count."""
    if acquisition.since <= day_of(pd.Timestamp(analysis.plan.whole.first_arrival)) and analysis.options.start is None:
        return int(groups["arrived"].min())
    return min(int(month_of(acquisition.since + int(DAYS_A_MONTH / 2))), int(groups["arrived"].max()))


def _cohorts(
    analysis: Analysis, parts: list[PartFlows], acquisition: Acquisition
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The groups and flows of all parts under their cohorts' labels, and those labels, the oldest first."""
    groups, flows = (pd.concat([getattr(each, name) for each in parts]) for name in ("groups", "flows"))
    first = _first_new_month(analysis, acquisition, groups)
    latest = groups.groupby("cohort")["arrived"].max()
    labels = {name: cohort_label(name, dates_of(first_day_of([month]))[0]) for name, month in latest.items()}
    labels |= {each.name: each.label for each in analysis.plan.cohorts}

    def labelled(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(cohort=table["cohort"].map(labels).mask(table["arrived"] < first, EARLIER))

    groups = labelled(groups).groupby(GROUP, as_index=False).sum(min_count=1)
    order = [EARLIER, *(labels[each.name] for each in analysis.plan.periods if each.name in labels)]
    return groups, labelled(flows), [each for each in dict.fromkeys(order) if each in set(groups["cohort"])]


def _future(analysis: Analysis, customer: NewCustomer | None, steps: Floats) -> pd.DataFrame:
    if customer is None:
        return pd.DataFrame(0.0, steps, ["customers", "purchases", "revenue", "active"])
    season = analysis.load(Seasons).final.season
    return customer.brought_by(analysis.load(Acquisition).by_day, day_of(analysis.end), steps, season)


def _path(analysis: Analysis, customer: NewCustomer | None) -> pd.DataFrame:
    """At the dates of the path of today's customers, the last of which stands for the horizon."""
    dates = analysis.load(Diagnosis, analysis.plan.cohorts[0].key).path.index
    steps = ((dates - dates[0]) / pd.Timedelta(days=1)).to_numpy(np.float64, copy=True)
    steps[-1] = analysis.options.horizon_in_days
    path = _future(analysis, customer, steps)[["purchases", "revenue"]]
    return path[steps <= days_ahead(analysis.options)].reindex(steps).set_axis(dates)


def _totals_and_errors(analysis: Analysis, customers: float) -> tuple[pd.Series, Errors]:
    cohorts = [analysis.load(CohortTotals, each.key) for each in analysis.plan.cohorts]
    totals = pd.DataFrame([each.totals for each in cohorts]).sum(min_count=1)
    draws = reduce(add, (each.draws for each in cohorts)).astype(float)[TOTALS].dropna(how="all")
    backtest, options = analysis.load(BusinessBacktest), analysis.options
    error, tested = backtest.future_error, analysis.load(Backtest, WHOLE).verdict.reach
    if analysis.load(Acquisition).method == "plan":
        error = Errors.given_a_plan(error)
    beyond, ratios = options.horizon / tested if tested else math.inf, (draws / totals[TOTALS]).fillna(1.0)
    return totals, Errors.of(ratios, error, beyond, customers, backtest.month_error, options.uncertainty.level)


def _chance(analysis: Analysis, totals: pd.Series) -> float:
    sums = (analysis.load(PartSums, cohort.key, str(part)) for cohort, part in analysis.plan.parts())
    variance = sum(each.variances.get("expected_revenue", 0.0) for each in sums)
    return variance / totals["expected_revenue"] ** 2 if totals["expected_revenue"] > 0 else 0.0


def _totals(today: pd.Series, future: pd.Series, errors: Errors) -> dict[str, float | None]:
    figures = {"future_customers": future["customers"]}
    for name in ("revenue", "purchases"):
        own = today[_MEASURES[name]]
        low, high = errors.of_sum(_MEASURES[name], own, future[name])
        figures |= {f"business_{name}": own + future[name], f"business_{name}_low": low, f"business_{name}_high": high}
        figures[f"future_customers_{name}"] = future[name] + 0 * own  # it is as empty as today's
    return {name: None if math.isnan(value) else float(value) for name, value in figures.items()}


def _by_month(
    analysis: Analysis, groups: pd.DataFrame, flows: pd.DataFrame, future: pd.DataFrame, active: Floats, errors: Errors
) -> pd.DataFrame:
    now, horizon = int(month_of(day_of(analysis.end))), days_ahead(analysis.options)
    past = flows[flows["when"] == ACTUAL].groupby("month")[["revenue", "purchases"]].sum(min_count=1)
    months = np.arange(past.index.min(), now + 1)
    past = past.reindex(months, fill_value=0.0).where(past.notna().any(), axis=1)
    past["new_customers"] = groups[groups["cohort"] != EARLIER].groupby("arrived")["customers"].sum()
    past["new_customers"] = past["new_customers"].mask(
        past["new_customers"].notna().cummax(), past["new_customers"].fillna(0)
    )
    tested = analysis.load(BusinessBacktest).by_month.set_index("month")
    past[["backtest_days", "backtest"]] = tested[["days", "expected"]].reindex(months)

    steps, future = future.index.to_numpy(), future.set_index("month")
    today = flows[flows["when"] == WITHIN_HORIZON].groupby("month")[["revenue", "purchases"]].sum(min_count=1)
    days = np.diff(steps, prepend=0.0)
    ahead = pd.DataFrame({"days_forecast": days, "expected_new_customers": future["customers"]}, future.index)
    for name, own in today.assign(active=active).items():
        progress = (steps if name == "active" else steps - days / 2) / horizon
        bounds = [
            errors.of_month(_MEASURES[str(name)], *each) for each in zip(own, future[name], progress, strict=True)
        ]
        ahead[f"expected_{name}"] = own + future[name]
        ahead[[f"expected_{name}_low", f"expected_{name}_high"]] = bounds
        ahead[f"{name}_from_today"], ahead[f"{name}_from_future"] = own, future[name] + 0 * own
    table = past.join(ahead, how="outer")
    return table.set_axis(dates_of(first_day_of(table.index)).rename("month")).reset_index()


def _with_costs(analysis: Analysis, groups: pd.DataFrame, acquisition: Acquisition) -> tuple[pd.DataFrame, list[Note]]:
    """Where there is a table of spend, only the groups that it covers."""
    if (spend := analysis.acquisition_table("acquisition_spend")) is None:
        return groups, []
    arrivals = groups.groupby(["channel", "arrived"])["customers"].sum()
    since = max(int(first_day_of(groups["arrived"].min())), min(acquisition.since, acquisition.recent_since))
    costs = acquisition_costs(spend, arrivals, since, day_of(analysis.end))
    groups = groups.join(costs.per_customer.rename("spend"), on=["channel", "arrived"], how="inner")
    return groups.assign(spend=groups["spend"] * groups["customers"]), costs.warnings


def _worth(analysis: Analysis, flows: pd.DataFrame, total: float) -> dict[str, float]:
    """Each month's value is discounted from its middle. The rest of the total comes later."""
    if not total > 0:
        return {}
    options, today = analysis.options, day_of(analysis.end)
    value = flows[flows["when"] != ACTUAL].groupby("month")["value"].sum()
    ends = np.append(0, first_day_of(value.index.to_numpy() + 1) - 1 - today) / options.clock.days
    so_far = np.append(0.0, np.cumsum(value.to_numpy() * np.exp(-options.discount_rate * (ends[1:] + ends[:-1]) / 2)))
    reach, year = options.prediction.clv_horizon or math.inf, options.clock.units_a_year
    until = np.interp(np.minimum(np.array([*_YEARS_OF_THE_WORTH.values()]) * year, reach), ends, so_far)
    if until[-1] > 0 and (reach <= max(_YEARS_OF_THE_WORTH.values()) * year or until[-1] > total):
        until *= total / until[-1]
    return dict(zip([*_YEARS_OF_THE_WORTH, "later"], np.diff([0.0, *until, total]).tolist(), strict=True))
