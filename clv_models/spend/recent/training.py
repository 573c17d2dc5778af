"""Learning to predict each customer's later amounts from their earlier ones."""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from clv_models.arrays import Floats, Ints, dot, sum_by
from clv_models.customers.base import CustomerBase
from clv_models.kernels.amounts import OUTLIER_RATIO, running_summaries, sums_ahead
from clv_models.spend.recent.history import LEAST_SHARE, TERMS, History, restated
from clv_models.spend.recent.prices import LogAmounts, price_index
from clv_models.spend.recent.regression import Regression

SCALES = ("new_spend", "typical", "k", "p", "level_variance", "prior_variance")
"""The positive parameters, which come before the coefficients."""

# Training looks about this far ahead. The very next purchase would mislead: it is often an exchange or an afterthought
# within days, which a forecast seldom meets.
_REACH_YEARS = 0.25
_PRIOR_MEANS = {"outlier": 0.3, "recent": 0.3}
_PRIOR_ERROR = 0.2
# A customer's only amount counts up to this quantile of all amounts.
_CEILING_QUANTILE = 0.99
# Small amounts inflate the variance of logs within a customer, but hardly disturb the plain mean that is used.
_SHARE_OF_NOISE = 0.5
_LEAST_VARIANCE = 1e-5
_ENOUGH_PAIRS = 30


class Learned(NamedTuple):
    """The parameters, with each customer's influence on them (on their logs, for the `SCALES`), and the state."""

    values: Floats
    influence: Floats
    state: dict[str, Any]


def learn(base: CustomerBase, covariates: Floats, include_first: bool) -> Learned:
    """Fit to a base from transactions, in which every weight is positive and some repeat purchase is paid for."""
    log, weights = base._ledger("Recent spend"), base.weights
    customer, years = log.customer, log.ticks / base.clock.ticks_a_year
    is_purchase, is_repeat = log.is_purchase, log.repeats
    paid = np.flatnonzero(is_purchase & (log.net > 0))
    payer = customer[paid]

    def log_amounts(amounts: Floats) -> LogAmounts:
        least = LEAST_SHARE * np.exp(np.average(np.log(amounts), weights=weights[payer]))
        is_first = np.append(True, payer[1:] != payer[:-1])
        return LogAmounts(payer, years[paid], np.log(np.maximum(amounts, least)), is_first, weights)

    index = price_index(log_amounts(log.net[paid]), base._end_tick / base.clock.ticks_a_year)
    state: dict[str, Any] = {"price_years": index.years.tolist(), "log_prices": index.logs.tolist()}
    amounts = restated(log.net, years, state)
    state["ceiling"] = float(
        np.quantile(amounts[paid], _CEILING_QUANTILE, weights=weights[payer], method="inverted_cdf")
    )
    # One or two freak amounts would otherwise raise everybody's spend.
    targets = np.minimum(amounts, OUTLIER_RATIO * np.sort(amounts[paid])[-3:][0])

    typical, effects, effects_influence = _covariate_effects(payer, targets[paid], covariates, weights)
    shift = covariates @ effects
    logs = log_amounts(amounts[paid] / np.exp(shift[payer]))
    within, between = logs.variances()
    k = _SHARE_OF_NOISE * within / between

    history = History.of(
        running_summaries(log.offsets, years, amounts, is_purchase, state["ceiling"], True), typical, k
    )
    offset, terms = history.terms(shift[customer])
    counts = sums_ahead(log.offsets, years, is_repeat.astype(np.float64), _REACH_YEARS)
    totals = sums_ahead(log.offsets, years, is_repeat * targets / typical, _REACH_YEARS)
    rows = np.flatnonzero(counts > 0)
    regression = Regression(customer[rows], counts[rows], totals[rows], offset[rows], terms[:, rows], weights)
    prior_mean = np.array([_PRIOR_MEANS.get(name, 0.0) for name in TERMS])
    prior_precision = np.array([0.0 if name == "intercept" else _PRIOR_ERROR**-2 for name in TERMS])
    coefficients, coefficients_influence = regression.solve(prior_mean, prior_precision, max(within, 0.01))

    predicted = offset + coefficients @ terms - shift[customer]
    paid_share = float(np.average(amounts[is_repeat] > 0, weights=weights[customer[is_repeat]]))
    spreads = _spreads(logs, predicted[paid], 1 / (history.paid[paid] + k), paid_share)

    counted = is_purchase if include_first else is_repeat
    own_total = sum_by(customer[counted], targets[counted], len(base))
    own_count = sum_by(customer, counted, len(base)) * np.exp(shift)
    new_spend = dot(weights, own_total) / dot(weights, own_count)

    scales_influence = np.zeros((len(SCALES), len(base)))
    scales_influence[0] = (own_total - new_spend * own_count) / dot(weights, own_total) + index.influence
    scales_influence[0] -= (weights * own_count) @ covariates / dot(weights, own_count) @ effects_influence
    coefficients_influence[0] += index.influence
    values = np.array([new_spend, typical, k, *spreads, *coefficients, *effects])
    return Learned(values, np.vstack([scales_influence, coefficients_influence, effects_influence]), state)


def _covariate_effects(
    payer: Ints, amounts: Floats, covariates: Floats, weights: Floats
) -> tuple[float, Floats, Floats]:
    """The mean amount at the covariates' means, their effects on its log, and each customer's influence on those."""
    size, mean = len(weights), float(np.average(amounts, weights=weights[payer]))
    if not covariates.shape[1]:
        return mean, np.empty(0), np.empty((0, size))
    counts, totals = sum_by(payer, np.ones(len(payer)), size), sum_by(payer, amounts / mean, size)
    terms = np.vstack([np.ones(size), covariates.T])
    regression = Regression(np.arange(size), counts, totals, np.zeros(size), terms, weights)
    # A wide prior, of 1 for a standard deviation of the column, keeps the effects of rare levels finite.
    prior_precision = np.append(0.0, np.maximum(np.average(covariates**2, axis=0, weights=weights), 1e-12))
    coefficients, influence = regression.solve(np.zeros(len(terms)), prior_precision, 0.01)
    return mean * np.exp(coefficients[0]), coefficients[1:], influence[1:]


def _spreads(amounts: LogAmounts, predicted: Floats, scarcity: Floats, paid_share: float) -> tuple[float, float, float]:
    """The gamma shape of an amount, and a and b of the variance of a customer's log level, a + b × `scarcity`.

    What the errors of a prediction for the next two amounts share is the error of the level. The rest is chance.
    """
    customer, logs = amounts.customer, amounts.logs
    rows = np.flatnonzero(customer[2:] == customer[:-2])
    chance = amounts.variances()[0]
    level_variance, prior_variance = 0.0, chance
    if len(rows) >= _ENOUGH_PAIRS:
        weights = amounts.weights[customer[rows]]
        errors = np.array([logs[rows + 1], logs[rows + 2]]) - predicted[rows]
        errors -= np.average(errors.mean(axis=0), weights=weights)
        chance = np.average((errors[0] - errors[1]) ** 2, weights=weights) / 2
        root = np.sqrt(weights)
        design = np.column_stack([root, root * scarcity[rows]])
        level_variance, prior_variance = optimize.nnls(design, root * errors[0] * errors[1])[0]
    # Purchases of 0 widen the amounts, which keep the squared coefficient of variation of the mixture.
    p = 1 / ((1 + 1 / gamma_shape(max(chance, _LEAST_VARIANCE))) / paid_share - 1)
    return p, max(level_variance, _LEAST_VARIANCE), max(prior_variance, _LEAST_VARIANCE)


def gamma_shape(log_variance: Any) -> Any:
    """About the shape of the gamma distribution whose log has this variance, by ψ′(p) ≈ 1/p + 1/(2p²)."""
    return (1 + np.sqrt(1 + 2 * log_variance)) / (2 * log_variance)
