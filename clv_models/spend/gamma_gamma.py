"""Gamma-gamma (Colombo and Jiang 1999; Fader, Hardie and Lee 2005): amounts vary around a customer's own mean."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from clv_models.arrays import Floats, Ints, dot, sum_by
from clv_models.customers.base import CustomerBase
from clv_models.customers.columns import column
from clv_models.estimation.likelihood import Likelihood
from clv_models.estimation.parameters import Parameter
from clv_models.spend.model import SpendModel

# The population mean, pγ/(q − 1), explodes as q nears 1. A sample of n from a tail with q = 1 has a mean of about
# pγ·ln n, so 1/(q − 1) = 10 is as much as real data can support.
_LOWEST_Q = 1.1
_HIGHEST_SHAPE = 1e5
_SPIKE = 1000.0


@dataclass(frozen=True)
class GammaGamma(SpendModel):
    """A customer's amounts are Gamma(p, ν), and ν is Gamma(q, gamma) across customers.

    Customers with no positive mean are not in the likelihood, and get the population's mean.
    """

    name = "gamma_gamma"
    title = "Gamma-gamma"

    def simulate(
        self, params: Mapping[str, float], log: pd.DataFrame, *, id: str = "customer_id", seed: int = 0
    ) -> pd.DataFrame:
        """The purchase log with a simulated `amount` on each row."""
        p, q, gamma = self._read(params)
        customer, ids = pd.factorize(column(log, id, "id"), use_na_sentinel=False)
        random = np.random.default_rng(seed)
        return log.assign(amount=random.gamma(p, 1 / random.gamma(q, 1 / gamma, len(ids))[customer]))

    def _parameters(self, scale: float) -> list[Parameter]:
        return [
            Parameter("p", low=1e-3, high=_HIGHEST_SHAPE),
            Parameter("q", low=_LOWEST_Q, high=_HIGHEST_SHAPE, above=1.0),
            Parameter("gamma", scale, low=1e-12, high=1e12),
        ]

    def _expected(self, values: Floats, count: Ints, total: Floats) -> Floats:
        p, q, gamma = values
        return p * (gamma + total) / (p * count + q - 1)

    def _likelihood(self, data: CustomerBase) -> Likelihood:
        spenders = self._spenders(data)
        count, total = (values[spenders] for values in self._spending(data))
        group, counts = pd.factorize(count)
        log_mean, log_total, x = np.log(total / count), np.log(total), count.astype(np.float64)
        typical = float(np.exp(np.average(log_mean, weights=data.weights[spenders])))

        def evaluate(values: Floats, weights: Floats) -> tuple[float, Floats]:
            p, q, gamma = values
            in_group, shapes = sum_by(group, weights, len(counts)), p * counts
            both = special.digamma(shapes + q)
            up = np.log1p(total / gamma)
            by_q, by_p = dot(weights, up), dot(weights * x, up - (log_total - np.log(gamma)))
            gradient = [
                dot(in_group * counts, both - special.digamma(shapes)) - by_p,
                dot(in_group, both - special.digamma(q)) - by_q,
                dot(weights, (q * total / gamma - p * x) / (gamma + total)),
            ]
            value = -dot(in_group, special.betaln(shapes, q)) - q * by_q - p * by_p - dot(weights, log_mean)
            return value, np.array(gradient)

        return Likelihood(
            parameters=self._parameters(typical),
            starts=[np.array([p, q, typical * q / p]) for p, q in ((3.0, 4.0), (0.5, 10.0), (30.0, 2.0))],
            row_weights=lambda weights: weights[spenders],
            events=np.ones(len(spenders)),
            evaluate=evaluate,
            boundary_notes=_boundary_notes,
        )


def _boundary_notes(values: Floats) -> list[str]:
    p, q, _ = values
    notes = []
    if q <= _LOWEST_Q * (1 + 1e-6):
        notes.append(
            f"Spend has a very heavy tail, so q is held at {q:.3g}, where its mean still exists. "
            "The spend expected of customers with few purchases is unreliable."
        )
    if q > _SPIKE:
        notes.append("The fit finds no difference in what customers spend on average, so all get about the same spend.")
    if p > _SPIKE:
        notes.append("The fit finds almost no variation in a customer's amounts, so each keeps their own mean.")
    return notes
