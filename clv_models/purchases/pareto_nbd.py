"""Pareto/NBD (Schmittlein, Morrison and Colombo 1987): customers can leave, unseen, at any moment."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from clv_models.arrays import Floats, Ints, distinct_rows
from clv_models.estimation.parameters import Parameter
from clv_models.kernels.lifetime import count_chances, discounted_time_alive
from clv_models.kernels.pareto import pareto_chains
from clv_models.kernels.runtime import in_threads
from clv_models.purchases import poisson
from clv_models.purchases.histories import Histories, States
from clv_models.purchases.model import PurchaseModel
from clv_models.purchases.typical import Typical, attrition_notes, spread_notes


@dataclass(frozen=True)
class ParetoNBD(PurchaseModel):
    """Purchase rates are Gamma(r, alpha) across customers, and attrition rates are Gamma(s, beta)."""

    name = "pareto_nbd"
    title = "Pareto/NBD"

    def _parameters(self, scale: float) -> list[Parameter]:
        return poisson.gamma_rate("r", "alpha", scale) + poisson.gamma_rate("s", "beta", scale)

    def _starts(self, typical: Typical) -> list[tuple[float, ...]]:
        r, rate, age = typical.shape, typical.rate, typical.age
        return [
            (1.5 * r, r / rate, 0.7, age / 2),
            (2 * r, r / rate, 0.1, age / 100),
            (r, r / rate, 3.0, 20 * age),
        ]

    def _evaluate(self, values: Floats, rows: Histories, weights: Floats) -> tuple[Floats, Floats]:
        sums, p_alive = np.empty((len(rows.chain_x), 5)), np.empty(len(rows))
        work = rows.chain_rows // 4 + rows.chain_times[0]
        layout = (rows.chain_x, rows.chain_rows, *rows.chain_times)
        in_threads(pareto_chains, work, values, *layout, weights, sums, p_alive)
        return sums.sum(axis=0), p_alive

    def _purchases_if_alive(self, values: Floats, states: States, horizon: Floats, delta: float) -> Floats:
        r, alpha, s, beta = values
        return (r + states.x) / (alpha + states.T) * _time_alive(s, beta + states.T, horizon, delta)

    def _counts_if_alive(self, values: Floats, states: States, horizon: Floats, counts: int) -> Floats:
        r, alpha, s, beta = values
        chances = np.zeros((len(horizon), counts))
        work = np.arange(len(horizon) + 1) * counts
        in_threads(count_chances, work, r + states.x, alpha + states.T, s, beta + states.T, horizon, chances)
        return chances

    def _draw(self, values: Floats, ages: Floats, random: np.random.Generator) -> tuple[Ints, Floats]:
        r, alpha, s, beta = values
        with np.errstate(over="ignore"):
            lifetimes = beta * np.expm1(random.exponential(size=len(ages)) / s)
        return poisson.draw_purchases(random.gamma(r, 1 / alpha, len(ages)), np.minimum(lifetimes, ages), random)

    def _rates(self, values: Floats, unit: str) -> dict[str, Any]:
        r, alpha, s, beta = values
        return {
            f"Purchases per {unit} while active": poisson.gamma_distribution(r, alpha),
            f"Attrition rate per {unit}": poisson.gamma_distribution(s, beta),
        }

    def _boundary_notes(self, values: Floats, typical: Typical) -> list[str]:
        r, _, s, beta = values
        # Leaving at once is no different from never coming back, so the first moments don't count.
        early = typical.longest_age / 100
        leaving = -np.expm1(-s * np.log1p((typical.longest_age - early) / (beta + early)))
        return attrition_notes(leaving, s, "s and beta") + spread_notes(r, "buy", "r and alpha")


def _time_alive(s: float, big_d: Floats, horizon: Floats, delta: float) -> Floats:
    """The discounted time that a customer stays, where surviving u periods has the chance (1 + u/D)^-s."""
    if delta > 0:
        example, group = distinct_rows(horizon, big_d)
        time = np.empty(len(example))
        discounted_time_alive(s, big_d[example], delta, horizon[example], time)
        return time[group]
    if np.isinf(horizon).all():
        return big_d / (s - 1) if s > 1 else horizon
    growth = np.log1p(horizon / big_d)
    return big_d * growth * special.exprel((1 - s) * growth)
