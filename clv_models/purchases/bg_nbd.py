"""BG/NBD (Fader, Hardie and Lee 2005): customers can leave, unseen, just after a repeat purchase."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clv_models.arrays import Floats, Ints
from clv_models.estimation.parameters import Parameter
from clv_models.kernels.beta_geometric import beta_geometric_chains
from clv_models.kernels.dropout import purchases_before_dropout
from clv_models.kernels.runtime import in_threads
from clv_models.purchases import poisson
from clv_models.purchases.histories import Histories, States
from clv_models.purchases.model import PurchaseModel
from clv_models.purchases.outlook import Future
from clv_models.purchases.rates import People, Rates, Slopes
from clv_models.purchases.typical import Typical, attrition_notes, spread_notes


@dataclass(frozen=True, kw_only=True)
class BGNBD(PurchaseModel):
    """Purchase rates are Gamma(r, alpha) across customers, and the chances of leaving are Beta(a, b).

    Nobody can leave before a repeat purchase, so every one-time buyer has a P(alive) of 1. Attrition covariates
    multiply both a and b, so they change how much customers differ in their chance of leaving, and not its mean.
    """

    name = "bg_nbd"
    title = "BG/NBD"
    _scaled = {"purchase": {"alpha": -1}, "attrition": {"a": 1, "b": 1}}

    def _core_parameters(self, scale: float, week: float | None) -> list[Parameter]:
        return [*poisson.gamma_rate("r", "alpha", scale), Parameter("a"), Parameter("b", high=1e9)]

    def _starts(self, typical: Typical) -> list[tuple[float, ...]]:
        r, rate = typical.shape, typical.rate
        purchases = 1 + rate * typical.age
        return [
            (r, 0.7 * r / rate, 0.8, 2 * purchases),
            (r, 0.7 * r / rate, 0.05, 0.3),
            (r, r / rate, 3.0, 50 * purchases),
        ]

    def _chains(self, rates: Rates, rows: Histories, weights: Floats) -> tuple[Floats, Floats]:
        sums, p_alive = np.empty((len(rows.chain_profile), 5)), np.empty(len(rows))
        values, (starts, x, _, _) = np.column_stack(_own_values(rates, rows.chain_profile)), rows.chains
        in_threads(beta_geometric_chains, starts // 4, values, x, starts, rows.t_x, rows.T, weights, sums, p_alive)
        return sums, p_alive

    def _slopes(self, rates: Rates, rows: Histories, weights: Floats) -> Slopes:
        by_chain = self._chains(rates, rows, weights)[0]
        sums = by_chain.sum(axis=0)
        return Slopes(sums[0], sums[1:] / rates.core, -by_chain[:, 2], by_chain[:, 3] + by_chain[:, 4], np.empty(0))

    def _futures(self, rates: Rates, rows: Histories) -> Sequence[tuple[Floats, Future]]:
        return [(self._chains(rates, rows, np.zeros(len(rows)))[1], _DropoutFuture(rates, rows.states))]

    def _draw(self, rates: Rates, people: People, random: np.random.Generator) -> tuple[Ints, Floats]:
        r, alpha, a, b = _own_values(rates, people.profile)
        customer, times = poisson.draw_purchases(random.gamma(r, 1 / alpha), people.age, random)
        last_purchase = random.geometric(np.maximum(random.beta(a, b), 1e-15))
        made = np.arange(len(customer)) - np.searchsorted(customer, customer) < last_purchase[customer]
        return customer[made], times[made]

    def _spreads(self, core: Floats, unit: str) -> dict[str, Any]:
        from scipy import stats  # slow to import, and only plots need it

        r, alpha, a, b = core
        return {
            f"Purchases per {unit} while active": poisson.gamma_distribution(r, alpha),
            "Chance of leaving after a repeat purchase": stats.beta(a, b),
        }

    def _boundary_notes(self, core: Floats, typical: Typical) -> list[str]:
        r, _, a, b = core
        later = np.arange(1, min(typical.most_purchases, 1000) + 2)
        leaving = 1 - np.prod((b + later) / (a + b + later))
        return attrition_notes(leaving, min(a, b), "a and b") + spread_notes(r, "buy", "r and alpha")


def _own_values(rates: Rates, profile: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    r, alpha, a, b = rates.core
    factor = rates.attrition[profile]
    return np.full(len(profile), r), alpha / rates.purchase[profile], a * factor, b * factor


class _DropoutFuture:
    def __init__(self, rates: Rates, states: States) -> None:
        r, alpha, self._a, b = _own_values(rates, states.profile)
        self._n, self._big_a, self._b, self._states = r + states.x, alpha + states.T, b + states.x, states

    def purchases(self, horizons: Floats, delta: float, for_value: bool) -> Floats:
        if delta == 0 and np.isinf(horizons).all():
            with np.errstate(divide="ignore"):
                return np.where(self._a > 1, (self._a + self._b - 1) / (self._a - 1), np.inf)[:, None]
        purchases = np.empty(horizons.shape[::-1])
        for horizon, out in zip(np.ascontiguousarray(horizons.T), purchases, strict=True):
            differs = np.any([key[1:] != key[:-1] for key in (self._states.profile, self._states.x, horizon)], axis=0)
            runs = np.flatnonzero(np.concatenate([[True], differs, [True]]))
            in_threads(
                purchases_before_dropout, runs, runs, self._n, self._big_a, self._a, self._b, delta, horizon, out
            )
        return purchases.T

    def counts(self, horizon: Floats, counts: int) -> Floats:
        exactly = poisson.negative_binomial(self._n, horizon / self._big_a, counts)
        more = np.maximum(1 - exactly.cumsum(axis=1), 0.0)
        # A count of k > 0: k − 1 purchases survived, then either no further chance came or the customer left.
        leaves = self._a[:, None] / ((self._a + self._b)[:, None] + np.arange(counts - 1))
        survived = np.cumprod(1 - leaves, axis=1) / (1 - leaves)
        return np.column_stack([exactly[:, 0], survived * (exactly[:, 1:] + more[:, 1:] * leaves)])
