"""Each week's repeat purchases, beside what the ages and cohorts of its customers would explain.

Within one week, new and old customers share the calendar. So comparing them there shows the effects of age and cohort,
whatever the season is. What that can't settle, such as the ageing of a single cohort, is passed on as a covariance.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from clv_models.arrays import Floats, Ints, sum_by
from clv_models.customers.base import CustomerBase

# Five years show a pattern well enough, and older ones may be out of date.
_MOST_WEEKS = 261
# Customers who came before this count as one cohort, so that a stray early date costs nothing.
_OLDEST_WEEKS = 3 * _MOST_WEEKS
# Prior standard deviations of the log rate: of its step from one knot to the next, and of the change in that step.
_AGE_STEP, _AGE_BEND, _COHORT_STEP = 0.5, 0.15, 0.15
_WEEKS_A_COHORT = 4
# About two for each week of the year.
_FEWEST_PURCHASES = 100


class Weeks(NamedTuple):
    """The whole weeks up to a base's end in which anybody could have bought again."""

    days: Floats
    """The middle of each, in days from 1970-01-01."""
    actual: Floats
    expected: Floats
    """With no effect of the calendar. They add up to the actual purchases."""
    covariance: Floats
    """Of the log of `expected`."""


def weekly_purchases(base: CustomerBase) -> Weeks | None:
    """Count the repeat purchases by week and by week of arrival, and fit the effects of age and cohort to them.

    It gives None if those weeks have too few repeat purchases to say anything.
    """
    log, a_day = base._ledger("A yearly pattern"), base._clock.ticks_a_day
    a_week = 7 * a_day
    last = min((base._end_tick - base._start_tick) // a_week, _OLDEST_WEEKS)
    first = max(last + 1 - _MOST_WEEKS, 1)  # The log's first week may be a part of one.
    arrival = np.maximum(last - (base._end_tick - log.totals.first_tick) // a_week, 0)
    arrivals = sum_by(arrival, base.weights, last + 1)

    bought_in = last - (base._end_tick - log.ticks) // a_week
    counted = log.repeats & (bought_in >= first)
    buyer, shape = log.customer[counted], (last + 1, last + 1)
    table = sum_by(bought_in[counted] * (last + 1) + arrival[buyer], base.weights[buyer], (last + 1) ** 2)
    if table.sum() < _FEWEST_PURCHASES:
        return None
    could_buy = np.tri(last + 1, dtype=bool) & (arrivals > 0)
    could_buy[:first] = False
    week, cohort = np.nonzero(could_buy)
    weeks, position = np.unique(week, return_inverse=True)

    design, precision = _design(week - cohort, cohort, last)
    exposure = arrivals[cohort] * np.where(week == cohort, 0.5, 1.0)
    counts = table.reshape(shape)[week, cohort]
    expected, covariance = _fit_within_weeks(counts, exposure, position, design, precision)
    days = (base._end_tick + 1) / a_day - 7 * (last - weeks) - 3.5
    actual = sum_by(position, counts, len(weeks))
    return Weeks(days, actual, expected * actual.sum() / expected.sum(), covariance)


def _design(age: Ints, cohort: Ints, last: int) -> tuple[sparse.csr_array, Floats]:
    """Curves in age and in the week of arrival, and their prior precision.

    The first cohorts have knots of their own, as a log that starts mid-business meets its keenest customers first.
    """
    ages = np.arange(np.ceil(np.log2(last + 1)) + 1)
    cohorts = np.append([0, 1, 2], np.arange(_WEEKS_A_COHORT, last + _WEEKS_A_COHORT, _WEEKS_A_COHORT))
    design = sparse.hstack([_linear_spline(np.log2(age + 1), ages), _linear_spline(cohort, cohorts)], format="csr")
    of_age, of_cohort = np.split(np.eye(design.shape[1]), [len(ages)])
    penalties = np.vstack(
        [
            np.diff(of_age, axis=0) / _AGE_STEP,
            np.diff(of_age[1:], 2, axis=0) / _AGE_BEND,
            np.diff(of_cohort, axis=0) / _COHORT_STEP,
            of_age[:1],  # These two fix the curves' levels, which cancel within a week.
            of_cohort[:1],
        ]
    )
    return design, penalties.T @ penalties


def _linear_spline(values: Floats | Ints, knots: Floats | Ints) -> sparse.csr_array:
    position = np.interp(values, knots, np.arange(len(knots)))
    below = np.minimum(position.astype(np.int64), len(knots) - 2)
    shares = np.column_stack([below + 1 - position, position - below]).ravel()
    columns = np.column_stack([below, below + 1]).ravel()
    return sparse.csr_array((shares, columns, 2 * np.arange(len(values) + 1)), shape=(len(values), len(knots)))


def _fit_within_weeks(
    counts: Floats, exposure: Floats, week: Ints, design: sparse.csr_array, precision: Floats
) -> tuple[Floats, Floats]:
    """A multinomial regression of who made each week's purchases, by Newton's method.

    It gives each week's expected purchases up to a common factor, and the covariance of their logs.
    """
    weeks, cells = int(week.max()) + 1, np.arange(len(week))
    actual, effects = sum_by(week, counts, weeks), np.zeros(design.shape[1])
    by_term, entry_cell = design.T.tocsr(), np.repeat(cells, np.diff(design.indptr))
    entry_place = week[entry_cell] * len(effects) + design.indices
    for _ in range(50):
        rate = exposure * np.exp(design @ effects)
        expected = sum_by(week, rate, weeks)
        share = rate / expected[week]
        mean_row = sum_by(entry_place, share[entry_cell] * design.data, weeks * len(effects)).reshape(weeks, -1)
        fitted = share * actual[week]
        weighted = sparse.csr_array((fitted[entry_cell] * design.data, design.indices, design.indptr), design.shape)
        squares = (by_term @ weighted).toarray()
        information = squares - mean_row.T @ (mean_row * actual[:, None]) + precision
        step = np.linalg.solve(information, by_term @ (counts - fitted) - precision @ effects)
        if np.abs(step).max() < 1e-3:
            break
        effects += step / max(np.abs(step).max(), 1.0)
    return expected, mean_row @ np.linalg.solve(information, mean_row.T)
