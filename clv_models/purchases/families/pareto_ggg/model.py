"""Pareto/GGG (Platzer and Reutterer 2016): every customer has their own regularity."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from clv_models.arrays import Floats, Ints, distinct_rows, sum_by
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError
from clv_models.estimation.estimate import Estimate
from clv_models.estimation.parameters import Parameter
from clv_models.estimation.posterior import Target, trapezoid_rule
from clv_models.kernels import regularity
from clv_models.kernels.renewal import Rows
from clv_models.kernels.runtime import in_threads
from clv_models.notes import Note
from clv_models.purchases import poisson
from clv_models.purchases.families.pareto_ggg.outlook import GGGOutlook
from clv_models.purchases.outlook import Outlook
from clv_models.purchases.sampled import gammas
from clv_models.purchases.sampled.individuals import Individuals
from clv_models.purchases.sampled.model import SampledModel, typical_age

# Normal priors on the logs of t and of the mean regularity, t/γ.
_MEANS, _SDS = np.array([math.log(10), 0.0]), np.array([1.25, 1.5])
# Equal gaps would drive k to infinity, so they count as if they varied by about 5%.
_MOST_REGULAR = 400.0


@dataclass(frozen=True, kw_only=True)
class ParetoGGG(SampledModel):
    """Pareto/GGG: as Pareto/NBD, but every customer buys with their own regularity.

    A customer's gaps between purchases are Gamma(k, k·λ), so their mean is 1/λ, and the greater k, the more regular
    they are. k = 1 is Pareto/NBD. The customer leaves at the rate μ. Across customers::

        k ~ Gamma(t, gamma),  λ ~ Gamma(r, alpha),  μ ~ Gamma(s, beta)

    The parameters are ``t``, ``gamma``, ``r``, ``alpha``, ``s`` and ``beta``. They are sampled from their posterior,
    under weak lognormal priors. It needs a base made from transactions, or a summary with ``log_gaps``.

    Parameters
    ----------
    chains : int, default 4
        The number of Markov chains, at least 2.
    draws : int, default 500
        The draws that each chain keeps, at least 10.
    warmup : int, default 400
        The steps before those, in which the sampler's proposal is fitted to the posterior. At least 10.
    seed : int, default 0
        The same seed gives the same draws, on any number of threads.
    condense : bool, default False
        Whether the sampler may use a few dozen weighted customers whose likelihood matches that of all. It is several
        times quicker, and moves the posterior by about a tenth of a standard deviation. The benchmark uses it.
    prediction_draws : int, default 16
        Predictions average over so many draws, which are picked to have the posterior's means and covariances. The
        benchmark uses 4.

    Notes
    -----
    The priors are those of `BayesianParetoNBD`. That of t has the median 10 and a standard deviation of 1.25 in logs,
    and that of the mean regularity t/gamma has 1 and 1.5.

    Equal gaps are taken to vary by about 5% (k = 400), k is at least 0.01, and a finite horizon is followed for at most
    1,000 years. Purchases on one day are one, which makes frequent buyers look more regular than they are.

    Predictions use quasi-random nodes in bins of time:

    - At k = 1, expected purchases are within 0.5% of Pareto/NBD's. The chance of a count is off by up to 0.025, and
      ``p_purchase`` with ``after`` by up to 6% of itself. The counts' mean is exactly the expected purchases.
    - Being alive is averaged over the draws, but purchases while alive are taken at ``params``. In a base of 300, that
      is within 2% for a customer.
    - For each distinct history, ``count_distribution`` takes about 0.3 ms, and ``p_purchase`` with ``after`` 0.7 ms.

    References
    ----------
    Platzer and Reutterer (2016).

    Examples
    --------
    >>> fit = clv.ParetoGGG(chains=2, draws=30, warmup=30).fit(base.sample(100))  # too short a run for real use
    >>> list(fit.customer_draws(draws=5).columns)
    ['purchase_rate', 'attrition_rate', 'regularity', 'lifetime', 'alive', 'discounted_purchases']
    """

    condense: bool = False

    name = "pareto_ggg"
    title = "Pareto/GGG"
    tags = SampledModel.tags.but(
        screening={"draws": 70, "warmup": 60, "condense": True, "prediction_draws": 4},
        is_slow=True,
        most_customers=30_000,
        enough_customers=1000,
    )

    def parameters(self, scale: float) -> list[Parameter]:
        rates = poisson.gamma_rate("r", "alpha", scale) + poisson.gamma_rate("s", "beta", scale)
        return [Parameter("t"), Parameter("gamma"), *rates]

    def obstacle(self, base: CustomerBase) -> Note | Literal[""]:
        if base._log_gaps is not None or base.x.max() < 2:
            return ""
        return Note(
            "needs_gaps",
            f"{self.title} learns from the gaps between purchases, which this summary lacks. "
            "Give log_gaps in from_summary.",
        )

    def _rows(self, base: CustomerBase) -> tuple[Rows, Ints]:
        """Find the distinct histories, and the position of each customer's among them."""
        if obstacle := self.obstacle(base):
            raise InputError(obstacle, code=obstacle.code, **obstacle.fields)

        def derive() -> tuple[Rows, Ints]:
            x = base.x
            if ((x > 0) & (base.t_x == 0)).any():
                raise InputError(
                    f"{self.title} needs time between purchases, but a repeat buyer has a t_x of 0.",
                    code="no_time_between_purchases",
                )
            most = x * np.log(np.where(x > 0, base.t_x, 1.0) / np.maximum(x, 1)) - (x - 1) / (2 * _MOST_REGULAR)
            gaps = most if base._log_gaps is None else np.where(x > 1, np.minimum(base._log_gaps, most), most)
            gaps = np.where(x > 0, gaps, 0.0)
            example, row = distinct_rows(x, base.T, base.t_x, gaps)
            return (x[example], base.t_x[example], base.T[example], gaps[example]), row

        return base._remember(self.name, derive)

    def _target(self, base: CustomerBase) -> Target:
        (rows, row), rates = self._rows(base), gammas.Gammas(typical_age(base))
        size, rule = len(rows[0]), trapezoid_rule(base.weights.sum())

        def values(points: Floats) -> Floats:
            t, mean = np.exp(points[:, :2].T)
            return np.column_stack([t, t / mean, rates.values(points[:, 2:])])

        def of_rows(some: Ints) -> Callable[[Floats], Floats]:
            histories = rows[0][some], rows[1][some], rows[2][some], rows[3][some]

            def by_row(values: Floats) -> Floats:
                out = np.empty((2, len(some)))
                regularity.likelihoods(0, len(some), histories, values, rule, out)
                return out[0]

            return by_row

        return Target(
            [each.name for each in self.parameters(1.0)],
            np.append(_MEANS, rates.start(base)),
            values,
            lambda points: gammas.log_normal(points[:, :2], _MEANS, _SDS) + rates.log_prior(points[:, 2:]),
            of_rows(np.arange(size)),
            sum_by(row, base.weights, size),
            of_rows if self.condense else None,
        )

    def _from_prior(self, age: float, random: np.random.Generator) -> Floats:
        t, mean = np.exp(random.normal(_MEANS, _SDS))
        return np.append([t, t / mean], gammas.Gammas(age).draw(random))

    def _population(self, values: Floats, base: CustomerBase, random: np.random.Generator) -> Individuals:
        k = np.maximum(random.gamma(values[0], 1 / values[1], len(base)), regularity.LEAST_REGULAR)
        return gammas.population(values[2:], len(base), random, k)

    def _individuals(self, values: Floats, base: CustomerBase, random: np.random.Generator) -> Individuals:
        (rows, row), size = self._rows(base), len(base)
        histories, k = tuple(each[row] for each in rows), np.empty(size)
        in_threads(
            regularity.draw_regularities, np.arange(size + 1) * 20, histories, values, random.random((size, 2)), k
        )
        return gammas.individuals(values[2:], base, random, k)

    def outlook(self, estimate: Estimate, base: CustomerBase, reach: float) -> Outlook:
        year = float(base._clock.units_a_year)
        return GGGOutlook(*self._rows(base), np.array(estimate.values), self._typical_draws(estimate), year)

    def rate_distributions(self, values: Floats, base: CustomerBase | None, unit: str) -> dict[str, Any]:
        rates = gammas.spreads(values[2:], unit)
        return rates | {"Regularity k": poisson.gamma_distribution(*values[:2])}
