"""Fits compared on a holdout."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from clv_models.arrays import Floats
from clv_models.customers.holdout import Holdout
from clv_models.errors import InputError
from clv_models.evaluation import forecasts
from clv_models.evaluation.forecasts import Outcome
from clv_models.evaluation.metrics import forecast_metrics, period_error
from clv_models.evaluation.selection import LOSSES, choose, gain
from clv_models.purchases.fit import PurchaseFit
from clv_models.purchases.pareto_nbd import ParetoNBD
from clv_models.spend.model import SpendFit

BASELINE = "past_rate"


def benchmark(
    fits: Mapping[str, PurchaseFit] | Sequence[PurchaseFit],
    holdout: Holdout,
    *,
    spend: SpendFit | None = None,
    metric: str = "rmse",
) -> pd.DataFrame:
    """One row of holdout measures for each fit, and one for the baseline `past_rate`, with the `chosen` fit marked.

    Pareto/NBD, or without it the first fit, is chosen unless another's `gain` on it is more than `gain_std_error`.
    A fit with an endogeneity correction is for inference, and is chosen only if there is no other.
    With a `spend` fit, each measure is given for money too, as `spend_…`.
    """
    named = dict(fits) if isinstance(fits, Mapping) else {fit.model.name: fit for fit in fits}
    if not named or len(named) < len(fits) or BASELINE in named:
        raise InputError(f"Give one or more fits, in a dict if two share a family, and name none {BASELINE!r}.")
    if metric not in LOSSES:
        raise InputError(f"Unknown metric {metric!r}. Use one of: {', '.join(LOSSES)}.")
    train, ends = holdout.train, forecasts.holdout_periods(holdout)
    purchases, money = forecasts.actual(holdout, ends)
    worth: list[Floats] = [np.ones(len(train))]
    own_worth = list(worth)
    if spend is not None and train.has_amounts:
        log = train._ledger("A benchmark")
        worth.append(spend.predict(train)["expected_spend"].to_numpy())
        own_worth.append((log.totals.first_amount + log.totals.later_amounts) / np.maximum(log.purchases, 1))

    predicted = {name: forecasts.from_fit(fit, holdout, ends, worth) for name, fit in named.items()}
    predicted[BASELINE] = forecasts.from_past_rate(holdout, ends, own_worth)
    losses = {name: LOSSES[metric](each[0].by_customer - purchases.by_customer) for name, each in predicted.items()}
    eligible = [name for name, fit in named.items() if not fit.model._is_for_inference] or list(named)
    default = ParetoNBD.name if ParetoNBD.name in eligible else eligible[0]
    chosen = choose({name: losses[name] for name in eligible}, default, train.weights)

    rows = {}
    for name, outcomes in predicted.items():
        row = _measures(purchases, outcomes[0], train.weights, "")
        row["gain"], row["gain_std_error"] = gain(losses[default], losses[name], train.weights)
        if len(outcomes) > 1:
            row |= _measures(money, outcomes[1], train.weights, "spend_")
            error = outcomes[0].by_customer * own_worth[1] - money.by_customer
            row["spend_rmse_own_mean"] = float(np.sqrt(np.average(error**2, weights=train.weights)))
        rows[name] = {"chosen": name == chosen} | row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def _measures(actual: Outcome, predicted: Outcome, weights: Floats, prefix: str) -> dict[str, float]:
    measures = forecast_metrics(actual.by_customer, predicted.by_customer, weights)
    measures["weekly_error"] = period_error(actual.by_period, predicted.by_period)
    return {prefix + name: value for name, value in measures.items()}
