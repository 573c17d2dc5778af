"""BG/NBD (Fader, Hardie and Lee 2005): customers can leave, unseen, just after a repeat purchase."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from clv_models.arrays import Floats, Ints, distinct_rows, run_starts
from clv_models.estimation.parameters import Parameter
from clv_models.kernels.beta_geometric import beta_geometric_chains
from clv_models.kernels.dropout import purchases_before_dropout
from clv_models.kernels.runtime import in_threads
from clv_models.purchases import poisson
from clv_models.purchases.histories import Histories, States
from clv_models.purchases.model import PurchaseModel
from clv_models.purchases.typical import Typical, attrition_notes, spread_notes


@dataclass(frozen=True)
class BGNBD(PurchaseModel):
    """Purchase rates are Gamma(r, alpha) across customers, and the chances of leaving are Beta(a, b).

    Nobody can leave before a repeat purchase, so every one-time buyer has a P(alive) of 1.
    """

    name = "bg_nbd"
    title = "BG/NBD"

    def _parameters(self, scale: float) -> list[Parameter]:
        return [*poisson.gamma_rate("r", "alpha", scale), Parameter("a"), Parameter("b", high=1e9)]

    def _starts(self, typical: Typical) -> list[tuple[float, ...]]:
        r, rate = typical.shape, typical.rate
        purchases = 1 + rate * typical.age
        return [
            (r, 0.7 * r / rate, 0.8, 2 * purchases),
            (r, 0.7 * r / rate, 0.05, 0.3),
            (r, r / rate, 3.0, 50 * purchases),
        ]

    def _evaluate(self, values: Floats, rows: Histories, weights: Floats) -> tuple[Floats, Floats]:
        sums, p_alive = np.empty((len(rows.chain_x), 5)), np.empty(len(rows))
        layout = (rows.chain_x, rows.chain_rows, rows.t_x, rows.T)
        in_threads(beta_geometric_chains, rows.chain_rows // 4, values, *layout, weights, sums, p_alive)
        return sums.sum(axis=0), p_alive

    def _purchases_if_alive(self, values: Floats, states: States, horizon: Floats, delta: float) -> Floats:
        r, alpha, a, b = values
        if delta == 0 and np.isinf(horizon).all():
            return (a + b + states.x - 1) / (a - 1) if a > 1 else horizon
        example, group = distinct_rows(horizon, states.x, states.T)
        horizon, x, age = horizon[example], states.x[example], states.T[example]
        runs = run_starts(distinct_rows(horizon, x)[1])
        purchases = np.empty(len(example))
        in_threads(purchases_before_dropout, runs, runs, r + x, alpha + age, a, b + x, delta, horizon, purchases)
        return purchases[group]

    def _counts_if_alive(self, values: Floats, states: States, horizon: Floats, counts: int) -> Floats:
        r, alpha, a, b = values
        exactly = poisson.negative_binomial(r + states.x, horizon / (alpha + states.T), counts)
        more = np.maximum(1 - exactly.cumsum(axis=1), 0.0)
        # A count of k > 0: k − 1 purchases survived, then either no further chance came or the customer left.
        leaves = a / (a + b + states.x[:, None] + np.arange(counts - 1))
        survived = np.cumprod(1 - leaves, axis=1) / (1 - leaves)
        return np.column_stack([exactly[:, 0], survived * (exactly[:, 1:] + more[:, 1:] * leaves)])

    def _draw(self, values: Floats, ages: Floats, random: np.random.Generator) -> tuple[Ints, Floats]:
        r, alpha, a, b = values
        customer, times = poisson.draw_purchases(random.gamma(r, 1 / alpha, len(ages)), ages, random)
        last_purchase = random.geometric(np.maximum(random.beta(a, b, len(ages)), 1e-15))
        made = np.arange(len(customer)) - np.searchsorted(customer, customer) < last_purchase[customer]
        return customer[made], times[made]

    def _rates(self, values: Floats, unit: str) -> dict[str, Any]:
        from scipy import stats  # slow to import, and only plots need it

        r, alpha, a, b = values
        return {
            f"Purchases per {unit} while active": poisson.gamma_distribution(r, alpha),
            "Chance of leaving after a repeat purchase": stats.beta(a, b),
        }

    def _boundary_notes(self, values: Floats, typical: Typical) -> list[str]:
        r, _, a, b = values
        later = np.arange(1, min(typical.most_purchases, 1000) + 2)
        leaving = 1 - np.prod((b + later) / (a + b + later))
        return attrition_notes(leaving, min(a, b), "a and b") + spread_notes(r, "buy", "r and alpha")
