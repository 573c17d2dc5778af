"""Poisson purchases at a gamma-distributed rate, which most families share."""

from typing import Any

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.errors import InputError
from clv_models.estimation.parameters import Parameter

_MOST_SIMULATED_PURCHASES = 100_000_000


def gamma_rate(shape: str, rate: str, time_scale: float) -> list[Parameter]:
    """The two parameters of a rate that is gamma-distributed across customers."""
    return [Parameter(shape), Parameter(rate, time_scale, low=1e-8, high=1e9)]


def gamma_distribution(shape: float, rate: float) -> Any:
    from scipy import stats  # slow to import, and only plots need it

    return stats.gamma(shape, scale=1 / rate)


def negative_binomial(shape: Floats, time_over_rate: Floats, counts: int) -> Floats:
    """The chances of 0 to `counts` − 1 purchases, with a row for each customer."""
    k = np.arange(counts - 1)
    odds = time_over_rate / (1 + time_over_rate)
    with np.errstate(divide="ignore"):
        steps = np.log(odds[:, None] * (shape[:, None] + k) / (k + 1))
    return np.exp(np.cumsum(np.column_stack([-shape * np.log1p(time_over_rate), steps]), axis=1))


def require_few_enough(rates: Floats, durations: Floats) -> None:
    if (expected := float((rates * durations).sum())) > _MOST_SIMULATED_PURCHASES:
        raise InputError(f"These parameters would give about {expected:.2g} purchases, too many to simulate.")


def draw_purchases(rates: Floats, durations: Floats, random: np.random.Generator) -> tuple[Ints, Floats]:
    """The customer and time of each purchase at steady rates, sorted by both."""
    require_few_enough(rates, durations)
    customer = np.repeat(np.arange(len(rates)), random.poisson(rates * durations))
    share = random.random(len(customer))
    return customer, share[np.lexsort((share, customer))] * durations[customer]
