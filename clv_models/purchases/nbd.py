"""NBD (Ehrenberg 1959): customers buy at their own steady rates, and nobody leaves."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from clv_models.arrays import Floats, Ints, dot
from clv_models.estimation.parameters import Parameter
from clv_models.kernels.quadrature import log_rising
from clv_models.purchases import poisson
from clv_models.purchases.histories import Histories, States
from clv_models.purchases.model import PurchaseModel
from clv_models.purchases.typical import Typical, spread_notes


@dataclass(frozen=True)
class NBD(PurchaseModel):
    """Purchase rates are Gamma(r, alpha) across customers. Everybody is alive for ever."""

    name = "nbd"
    title = "NBD"

    def _parameters(self, scale: float) -> list[Parameter]:
        return poisson.gamma_rate("r", "alpha", scale)

    def _starts(self, typical: Typical) -> list[tuple[float, ...]]:
        return [(shape, shape / typical.rate) for shape in (typical.shape, 1.0)]

    def _evaluate(self, values: Floats, rows: Histories, weights: Floats) -> tuple[Floats, Floats]:
        r, alpha = values
        rising, slope = np.add.reduceat(weights, rows.chain_rows[:-1]) @ [log_rising(r, x) for x in rows.chain_x]
        growth = np.log1p(rows.T / alpha)
        sums = [
            rising - dot(weights, (r + rows.x) * growth + rows.x * np.log(alpha)),
            slope - dot(weights, growth),
            dot(weights, (r * rows.T / alpha - rows.x) / (alpha + rows.T)),
        ]
        return np.array(sums), np.ones(len(rows))

    def _purchases_if_alive(self, values: Floats, states: States, horizon: Floats, delta: float) -> Floats:
        r, alpha = values
        time = -np.expm1(-delta * horizon) / delta if delta else horizon
        return (r + states.x) / (alpha + states.T) * time

    def _counts_if_alive(self, values: Floats, states: States, horizon: Floats, counts: int) -> Floats:
        r, alpha = values
        return poisson.negative_binomial(r + states.x, horizon / (alpha + states.T), counts)

    def _draw(self, values: Floats, ages: Floats, random: np.random.Generator) -> tuple[Ints, Floats]:
        r, alpha = values
        return poisson.draw_purchases(random.gamma(r, 1 / alpha, len(ages)), ages, random)

    def _rates(self, values: Floats, unit: str) -> dict[str, Any]:
        return {f"Purchases per {unit}": poisson.gamma_distribution(*values)}

    def _boundary_notes(self, values: Floats, typical: Typical) -> list[str]:
        return spread_notes(values[0], "buy", "r and alpha")
