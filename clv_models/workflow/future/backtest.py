"""The whole business's forecast at the backtest's split dates, beside what happened and a budget made by hand."""

import math
from typing import Any

import numpy as np
import pandas as pd

from clv_models.arrays import Floats, sum_by
from clv_models.customers.base import CustomerBase, Holdout
from clv_models.predictive.totals import ModelError
from clv_models.workflow.analysis import Analysis
from clv_models.workflow.forecasting import Fits
from clv_models.workflow.future.acquisition import acquisition_in
from clv_models.workflow.future.days import day_text, days_ahead, month_ends, months_ending, today_in
from clv_models.workflow.future.newcomers import NewCustomer, newcomers_in
from clv_models.workflow.future.results import BusinessBacktest
from clv_models.workflow.plan import WHOLE
from clv_models.workflow.results import PURCHASES, SPEND, Backtest, BacktestFits, Seasons

_QUARTER, _YEAR = 91, 364
_COLUMNS = ["training_end", "days", "measure", "expected", "actual", "error", "budget", "budget_error"]
_COLUMNS += ["expected_from_future", "actual_from_future", "expected_new_customers", "actual_new_customers"]
# In logs. The tests count together with a few imagined ones that were this far off, and none counts as further off
# than the largest.
_IMAGINED_TESTS, _USUAL_ERROR, _LARGEST_ERROR = 3, 0.28, 0.6
_USUAL_ERROR_OF_A_MONTH, _LARGEST_ERROR_OF_A_MONTH = 0.12, 0.5
_WHOLE_MONTH = 28
# The business is followed by whole days, which a short holdout that is split within one doesn't match.
_FEWEST_DAYS_BY_THE_HOUR = 14


def backtest_business(analysis: Analysis) -> BusinessBacktest:
    """Forecast the whole business from each split date, and compare that with what followed.

    Parameters
    ----------
    analysis : Analysis
        With the whole base's backtest.

    Returns
    -------
    BusinessBacktest
        Its figures are of revenue, or without amounts, of purchases.
    """
    backtest, whole = analysis.load(Backtest, WHOLE), analysis.plan.whole
    base, everybody = analysis.backtest_base(), analysis.whole_history(whole)
    # Each is a sample of the one before, if the base is large.
    to_all = whole.customers / len(everybody)
    scale, rows, months = to_all * len(analysis.base(whole)) / len(base), [], []
    for split, attempt in backtest.forecasts.items():
        holdout = analysis.backtest_holdouts()[split]
        if base.clock.ticks_a_day > 1 and holdout.horizon * base.clock.days < _FEWEST_DAYS_BY_THE_HOUR:
            continue
        fits = {PURCHASES: attempt.fit} | _spend_fit(analysis, backtest, split)
        row, by_month = _window(analysis, base, holdout, fits, split, scale)
        rows.append(row)
        months.append(by_month)
    table = pd.DataFrame(rows, columns=_COLUMNS)
    daily, days = to_all * _by_day(everybody), days_ahead(analysis.options)
    return BusinessBacktest(
        table=table,
        by_month=months[0] if months else pd.DataFrame(columns=["month", "days", "expected", "actual"], dtype=float),
        future_error=_future_error(table),
        month_error=_month_error(months),
        budget=budget_by_hand(daily, days),
        just_past=daily[-round(days) :].sum() if 1 <= days <= len(daily) else None,
    )


def budget_by_hand(by_day: Floats, days: float) -> float:
    """The same weeks of last year, times the last 13 weeks' growth. With under 65 weeks, the last 13 weeks' rate."""
    latest = by_day[-_QUARTER:]
    if len(by_day) < _YEAR + _QUARTER or not (before := by_day[-_YEAR - _QUARTER : -_YEAR].sum()) > 0:
        return float(latest.mean() * days)
    return float(np.resize(by_day[-_YEAR:], math.ceil(days)).sum() * latest.sum() / before)


def _by_day(base: CustomerBase) -> Floats:
    """Revenue in today's prices, or else purchases, from the first day to the last."""
    return base._remember("flow_by_day", lambda: _summed_by_day(base))


def _summed_by_day(base: CustomerBase) -> Floats:
    log = base._ledger("A budget")
    flow = log.takings if base.has_amounts else log.is_purchase.astype(np.float64)
    days = log.ticks // base.clock.ticks_a_day
    return sum_by(days - days.min(), flow, today_in(base) - int(days.min()) + 1)


def _spend_fit(analysis: Analysis, backtest: Backtest, split: str) -> dict[str, Any]:
    if not analysis.business.buys_at_will:
        return {}
    attempt = analysis.load(BacktestFits, WHOLE, f"{SPEND}.{backtest.spend}").attempts.get(split)
    return {SPEND: attempt.fit} if attempt is not None and attempt.is_ok else {}


def _window(
    analysis: Analysis, base: CustomerBase, holdout: Holdout, fits: Fits, split: str, scale: float
) -> tuple[dict[str, Any], pd.DataFrame]:
    train, business, pattern = holdout.train, analysis.business, analysis.load(Seasons).patterns.get(split)
    today, season, measure = (
        today_in(train),
        None if pattern is None else pattern.season,
        "revenue" if base.has_amounts else "purchases",
    )
    days = max(holdout._end_tick // base.clock.ticks_a_day - today, 1)
    steps, acquisition = month_ends(today, days), acquisition_in(train, days, season, business)
    future = np.zeros(len(steps))
    if (newcomers := newcomers_in(train, fits, acquisition.recent_since, days, season, business)) is not None:
        future = NewCustomer.of(newcomers).brought_by(acquisition.by_day, today, steps, season)[measure].to_numpy()
    tested = analysis.load(Backtest, WHOLE).table.query("chosen").set_index("training_end")
    known = tested.loc[[day_text(today)]].iloc[0].fillna(0.0)
    expected = future + known[f"expected_{measure}"] * _shape(fits, train, steps, analysis)
    by_day = _by_day(base)
    until = len(by_day) - (today_in(base) - today)
    actual = np.append(by_day[until:], 0.0).cumsum()[steps.astype(np.int64) - 1]
    budget, arrivals = budget_by_hand(by_day[:until], days), business.arrival_days(base)
    figures = {
        "expected": expected[-1],
        "actual": actual[-1],
        "budget": budget,
        "expected_from_future": future[-1],
        "actual_from_future": actual[-1] - known[f"actual_{measure}"],
        "expected_new_customers": sum(acquisition.by_day),
        "actual_new_customers": np.count_nonzero((arrivals > today) & (arrivals <= today + days)),
    }
    row = {"training_end": day_text(today), "days": days, "measure": measure}
    row |= {name: scale * value for name, value in figures.items()}
    if actual[-1] > 0:
        row |= {"error": expected[-1] / actual[-1] - 1, "budget_error": budget / actual[-1] - 1}
    totals = {"days": steps, "expected": scale * expected, "actual": scale * actual}
    by_month = pd.DataFrame({name: np.diff(values, prepend=0.0) for name, values in totals.items()})
    return row, by_month.assign(month=months_ending(today, steps))


def _shape(fits: Fits, train: CustomerBase, steps: Floats, analysis: Analysis) -> Floats:
    """The share of the holdout's total that its customers are expected to have brought by each step."""
    sample = train.sample(analysis.business.path_customers)._extended()
    outlook = fits[PURCHASES].outlook(sample, steps[-1] / train.clock.days)
    weights = outlook.row_weights(np.ones(len(sample)) if sample._prices is None else sample._prices)
    path = outlook.totals(weights[None], steps / train.clock.days)[0]
    return path / path[-1] if path[-1] > 0 else steps / steps[-1]


def _future_error(table: pd.DataFrame) -> ModelError:
    tested = table[(table["expected_from_future"] > 0) & (table["actual_new_customers"] > 0)]
    ratios = (tested["actual_from_future"] / tested["expected_from_future"]).to_numpy(np.float64)
    errors = np.log(np.clip(ratios, math.exp(-_LARGEST_ERROR), math.exp(_LARGEST_ERROR)))
    tests = len(errors) + _IMAGINED_TESTS
    return ModelError(math.sqrt((_IMAGINED_TESTS * _USUAL_ERROR**2 + errors @ errors) / tests), tests + 1)


def _month_error(windows: list[pd.DataFrame]) -> float:
    squares = [_USUAL_ERROR_OF_A_MONTH**2] * _IMAGINED_TESTS
    for months in windows:
        whole = months[(months["days"] >= _WHOLE_MONTH) & (months["expected"] > 0) & (months["actual"] > 0)]
        if len(whole) > 1:
            errors = np.log(whole["actual"] / whole["expected"])
            squares += list(np.minimum((errors - errors.mean()) ** 2, _LARGEST_ERROR_OF_A_MONTH**2))
    return math.sqrt(np.mean(squares))
