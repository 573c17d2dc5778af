"""One part's customers followed month by month, through their past and five years ahead."""

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from clv_models.arrays import Floats, Ints, sum_by
from clv_models.covariates.season import Season
from clv_models.customers.base import CustomerBase
from clv_models.purchases.outlook import Outlook
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.dataset import CHANNEL
from clv_models.workflow.forecasting import Fits, fits_of
from clv_models.workflow.future.days import (
    business_days,
    days_ahead,
    month_ends,
    month_of,
    months_ending,
    today_in,
)
from clv_models.workflow.future.newcomers import newcomers_in
from clv_models.workflow.future.results import ACTUAL, GROUP, LATER, WITHIN_HORIZON, Acquisition, PartFlows
from clv_models.workflow.ids import position_in
from clv_models.workflow.results import PURCHASES, Seasons
from clv_models.workflow.standing import values_with_standing

MONTHS_FOLLOWED = 60
_DAYS_FOLLOWED = 1830
_MOST_CURVES = 200
_FAR_POINTS, _POINTS_OF_ACTIVITY = 4, 4
_VALUES = ["customer_id", "cohort", "p_alive", "expected_purchases", "expected_spend", "expected_revenue", "clv"]
_FLOWS = ["purchases", "revenue", "value"]


def follow_part(analysis: Analysis, key: str, part: int) -> PartFlows:
    """Add up what a part's customers have brought and will bring, by cohort, channel, arrival and month.

    Parameters
    ----------
    analysis : Analysis
        With the part's values, and the acquisition.
    key : str
        The cohort's.
    part : int
        Its number.

    Returns
    -------
    PartFlows
        It is saved under the part's number.
    """
    cohort, options = analysis.plan.cohort(key), analysis.options
    base, history = analysis.base(cohort, part, everybody=True), analysis.whole_history(cohort, part)
    fits, season = fits_of(analysis.final_fits(cohort)), analysis.load(Seasons).final.season
    if "status" not in analysis.value_columns(key, part):  # it was valued by release 1
        analysis.save_values(values_with_standing(analysis, cohort, part), key, part)
    values = analysis.values(key, part, _VALUES)
    group, groups = _groups(analysis, key, part, values, history)
    past, groups["discounted_past"] = _past(analysis, history, group)
    future, active = _future(analysis, fits, base, values, group, groups["arrived"].to_numpy())
    groups["discounted_clv"] = sum_by(group, values["clv"].to_numpy() * _discount(analysis, history.T), len(groups))
    since = analysis.load(Acquisition).recent_since
    return PartFlows(
        groups=groups,
        flows=groups[GROUP].merge(pd.concat([past, future]), left_index=True, right_on="group").drop(columns="group"),
        active=active.tolist(),
        newcomers=newcomers_in(base, fits, since, days_ahead(options), season, analysis.business),
    )


def _discount(analysis: Analysis, ages: Floats) -> Floats:
    """What money at these ages was worth on the customer's arrival."""
    return np.exp(-analysis.options.discount_rate * ages)


def _groups(
    analysis: Analysis, key: str, part: int, values: pd.DataFrame, history: CustomerBase
) -> tuple[Ints, pd.DataFrame]:
    """Each customer's group, and the groups."""
    channel: object = ""
    if (members := analysis.members(key, part)) is not None and CHANNEL in members:
        channel = members[CHANNEL].array.take(position_in(values["customer_id"], members.index))
    arrived = month_of(history._first_ticks("A cohort") // history.clock.ticks_a_day)
    rows = values.assign(channel=channel, arrived=arrived).groupby(GROUP)
    groups = rows[["expected_purchases", "expected_revenue", "clv"]].sum(min_count=1).assign(customers=rows.size())
    return rows.ngroup().to_numpy(), groups.reset_index()


def _past(analysis: Analysis, history: CustomerBase, group: Ints) -> tuple[pd.DataFrame, Floats]:
    """The flows, and each group's value so far, discounted to its customers' arrival."""
    log, clock, size = history._ledger("A cohort's past"), history.clock, int(group.max()) + 1
    customer, first = log.customer, history._first_ticks("A cohort")
    days = log.ticks // clock.ticks_a_day
    # A table is far quicker than the calendar for a long log.
    months = month_of(np.arange(days.min(), today_in(history) + 1))
    count = int(months[-1] - months[0]) + 1
    cell = group[customer] * count + (months - months[0])[days - days.min()]
    revenue = log.paid - log.refunded if history.has_amounts else np.full(len(days), np.nan)
    value = revenue * (analysis.options.prediction.margin * history._stated_margins)[customer]
    who, day = analysis.business.second_events(history)
    flows = {
        "purchases": sum_by(cell, log.is_purchase.astype(np.float64), size * count),
        "revenue": sum_by(cell, revenue, size * count),
        "value": sum_by(cell, value, size * count),
        "second_events": np.bincount(group[who] * count + month_of(day) - months[0], minlength=size * count),
    }
    table = pd.DataFrame(flows).assign(
        group=np.repeat(np.arange(size), count), month=np.tile(months[0] + np.arange(count), size), when=ACTUAL
    )
    is_used = (np.bincount(cell, minlength=size * count) > 0) | (flows["second_events"] > 0)
    discounted = value * _discount(analysis, clock.periods(log.ticks - first[customer]))
    return table[is_used], sum_by(group[customer], discounted, size)


def _future(
    analysis: Analysis, fits: Fits, base: CustomerBase, values: pd.DataFrame, group: Ints, arrived: Ints
) -> tuple[pd.DataFrame, Floats]:
    """A sample gives each group's curve, which is scaled to what all its customers bring within the horizon."""
    options, business, size = analysis.options, analysis.business, len(arrived)
    today, reach, unit = today_in(base), days_ahead(options), base.clock.days
    months = month_ends(today, reach)
    near = np.union1d(months, [options.horizon_in_days])
    steps = np.union1d(near, month_ends(today, max(reach, _DAYS_FOLLOWED)))
    keep = base._sampled(business.path_customers, 0)
    sample, per_purchase = base._only(keep)._extended(), np.nan_to_num(values["expected_spend"].to_numpy())
    outlook = fits[PURCHASES].outlook(sample, options.horizon if business.buys_at_will else steps[-1] / unit)
    # Of very many groups, those that came together share a curve. The last is that of the whole sample.
    curve = np.arange(size) if size <= _MOST_CURVES else np.unique(arrived, return_inverse=True)[1]
    member = np.vstack([curve[group[keep]] == np.arange(curve.max() + 1)[:, None], np.ones(len(sample))])
    weights = np.array([outlook.row_weights(each) for each in np.vstack([member, member * per_purchase[keep]])])
    if business.buys_at_will:
        curves = _smooth_curves(outlook, weights, near, steps, base, analysis.load(Seasons).final.season)
    else:
        curves = outlook.totals(weights, steps / unit)
    flows, shares = {}, np.bincount(group) / np.maximum(member.sum(axis=1)[curve], 1)
    is_kept = steps <= max(reach, _DAYS_FOLLOWED)
    for name, own in zip(("purchases", "revenue"), np.split(curves, 2), strict=True):
        exact = sum_by(group, values[f"expected_{name}"].to_numpy(), size)
        flows[name] = np.diff(_scaled(own[[*curve, -1]], exact, shares, len(near) - 1), prepend=0.0)[:, is_kept]
    weight, steps = np.nan_to_num(values["expected_revenue"].to_numpy()) + 1e-12, steps[is_kept]
    margin = options.prediction.margin * sum_by(group, weight * base._margins, size) / sum_by(group, weight, size)
    flows["value"] = flows["revenue"] * margin[:, None]
    table = pd.DataFrame({name: flows[name].ravel() for name in _FLOWS}).assign(
        second_events=0,
        group=np.repeat(np.arange(size), len(steps)),
        month=np.tile(months_ending(today, steps), size),
        when=np.tile(np.where(steps <= reach, WITHIN_HORIZON, LATER), size),
    )
    return table, values["p_alive"].sum() * _share_still_active(outlook, weights[len(member) - 1], months / unit)


def _smooth_curves(
    outlook: Outlook, weights: Floats, near: Floats, steps: Floats, base: CustomerBase, season: Season | None
) -> Floats:
    """Beyond the horizon each point is slow, so there are few, and the months between them follow the season."""
    within, unit, today = outlook.totals(weights, near / base.clock.days), base.clock.days, today_in(base)
    if len(steps) == len(near):
        return within
    far = np.geomspace(near[-1], steps[-1], _FAR_POINTS + 1)[1:]
    beyond = np.column_stack([weights @ outlook.purchases(time / unit, for_value=True) for time in far])
    known = np.maximum.accumulate(np.hstack([np.zeros((len(weights), 1)), within, beyond]), axis=1)
    times = business_days(season, today, np.concatenate([[0.0], near, far]))
    return PchipInterpolator(times, known, axis=1)(business_days(season, today, steps))


def _scaled(curves: Floats, exact: Floats, shares: Floats, horizon: int) -> Floats:
    """Each group's curve, through its `exact` total at the `horizon`. With nothing due by then, it goes by `shares`."""
    own = np.where(((curves[:-1, horizon] == 0) & (exact > 0))[:, None], curves[-1], curves[:-1])
    scaled = own * np.divide(exact, own[:, horizon], shares.copy(), where=own[:, horizon] > 0)[:, None]
    scaled[:, horizon:] = np.maximum(scaled[:, horizon:], exact[:, None])  # a sample may expect nothing at all
    return scaled


def _share_still_active(outlook: Outlook, weights: Floats, times: Floats) -> Floats:
    if not (now := weights @ outlook.alive()) > 0:
        return np.zeros(len(times))
    some = times[-1] * np.linspace(0, 1, _POINTS_OF_ACTIVITY + 1) ** 1.5
    shares = [1.0, *(weights @ outlook.alive(time) / now for time in some[1:])]
    return PchipInterpolator(some, shares)(times)
