"""A fit that is a posterior."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from clv_models.arrays import Floats
from clv_models.customers.base import CustomerBase
from clv_models.errors import InputError, whole_number
from clv_models.estimation import posterior
from clv_models.estimation.intervals import tail_share
from clv_models.purchases.business_time import BusinessClock, discounted_time
from clv_models.purchases.fit import PurchaseFit, checked_reach
from clv_models.purchases.sampled.hierarchy import HierarchicalModel
from clv_models.spend.model import SpendFit

_DRAWS_AT_ONCE = 4_000_000


class SampledFit(PurchaseFit):
    """A fit that is a posterior, as the Bayesian families give.

    It has every method of `PurchaseFit`. `params` is the centre of the posterior, and predictions average over its
    draws.

    Notes
    -----
    The customers' rates are integrated out of the likelihood, so the chains move only the population's parameters. The
    sampler is independence Metropolis–Hastings. It proposes from a mixture of t distributions, which starts as the
    Laplace approximation and is fitted to the posterior during the warm-up. Chains that fail their checks become
    further warm-up, each time with twice the draws: twice at most, or five times with ``condense``. A condensed
    likelihood is checked at likely draws, and where its error has a standard deviation (SD) above 0.15, every customer
    is used.

    ``params`` are the medians of the coordinates that the sampler moves. The standard errors, covariance and intervals
    are the draws', and ``bootstrap`` draws from the posterior with no refit. ``kkt1`` and ``kkt2`` are None. A saved
    fit holds the population's draws, about 200 kB.

    The tests measure each approximation. The quadrature in Abe's and Pareto/GGG's likelihoods is finer with more
    customers, and its error in the log posterior has an SD under 0.05, which moves a mean by at most 0.05 SD.
    Predicting from 16 draws moves a total by under 0.05 of its posterior SD, and from 4 by under 0.2.
    """

    model: HierarchicalModel

    @property
    def _chains(self) -> Floats:
        """The draws as an array by chain, draw and parameter. It is empty for a fit at given values."""
        return np.array(self._estimate.draws or np.empty((0, 0, len(self._values))))

    @property
    def draws(self) -> pd.DataFrame:
        """The population's parameters, by `chain` and `draw`."""
        chains = self._chains
        index = pd.MultiIndex.from_product(map(range, chains.shape[:2]), names=["chain", "draw"])
        return pd.DataFrame(chains.reshape(-1, chains.shape[2]), index=index, columns=self.params.index)

    def _by_parameter(self, figure: Callable[[Floats], Floats], name: str) -> pd.Series:
        return pd.Series(figure(self._chains) if self._estimate.draws else np.nan, index=self.params.index, name=name)

    @property
    def r_hat(self) -> pd.Series:
        """Rank-normalised split R-hat, which is near 1 where the chains agree."""
        return self._by_parameter(posterior.r_hat, "r_hat")

    @property
    def ess(self) -> pd.Series:
        """The bulk effective sample size: how many independent draws the chains are worth."""
        return self._by_parameter(posterior.ess, "ess")

    @property
    def converged(self) -> bool:
        """Whether every R-hat is at most 1.05 and every effective sample size at least 100. If not, `notes` says so."""
        figures = self._estimate.figures
        return self._estimate.draws is None or posterior.has_converged(figures["r_hat"], figures["ess"])

    def confidence_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Give each parameter's central posterior interval.

        Parameters
        ----------
        level : float, default 0.95
            The probability that an interval covers.

        Returns
        -------
        pandas.DataFrame
            ``low`` and ``high``, by parameter.
        """
        tail = tail_share(level)
        return self.draws.quantile([tail, 1 - tail]).set_axis(["low", "high"]).T

    def summary_lines(self) -> list[str]:
        if self._estimate.draws is None:
            return ["The parameters are given, not sampled."]
        (chains, draws, _), figures = self._chains.shape, self._estimate.figures
        return [
            f"Log-likelihood at these values {self.log_likelihood:.3f}   {chains} chains of {draws:,} draws",
            f"Worst R-hat {figures['r_hat']:.3f}   Least effective sample size {figures['ess']:,.0f}   "
            f"Converged: {'yes' if self.converged else 'no'}",
        ]

    def customer_draws(
        self,
        base: CustomerBase | None = None,
        *,
        draws: int = 400,
        spend: SpendFit | None = None,
        annual_discount_rate: float = 0.10,
        clv_horizon: float | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Draw each customer's rates, lifetime and future from their posterior.

        Parameters
        ----------
        base : CustomerBase, optional
            The customers, by default those that were fitted.
        draws : int, default 400
            The number of draws for each customer.
        spend : SpendFit, optional
            A fit of amounts, such as the gamma-gamma's. It adds each customer's mean ``spend``, and their ``value``.
        annual_discount_rate : float, default 0.10
            The rate at which future purchases are discounted. It can be 0 only with a `clv_horizon`.
        clv_horizon : float, optional
            How many time units of the future count. By default it is the customer's whole life.
        seed : int, default 0
            The seed of the draws.

        Returns
        -------
        pandas.DataFrame
            By customer and draw: the rates, the ``lifetime`` from the first purchase, ``alive``, and the
            ``discounted_purchases`` of one simulated future. ``value`` is those times ``spend``.

        Notes
        -----
        ``lifetime`` runs from the first purchase to leaving, and ``alive`` says whether that is past the base's end.
        ``discounted_purchases`` are those of one simulated future, so they include chance, and their mean is what
        `predict` gives. ``spend`` is drawn from its posterior under the spend fit's estimates, and ``value`` is the
        product of the two.

        Examples
        --------
        >>> fit = clv.BayesianParetoNBD(priors={"r": 0.8, "alpha": 6, "s": 0.7, "beta": 15}).fit(base)
        >>> list(fit.customer_draws(draws=10, spend=clv.GammaGamma().fit(base)).columns)
        ['purchase_rate', 'attrition_rate', 'lifetime', 'alive', 'discounted_purchases', 'spend', 'value']
        """
        base, draws = self._data_or_own(base), whole_number(draws, "draws", 1)
        random = np.random.default_rng(whole_number(seed, "seed", 0))
        columns = self._draw_customers(base, draws, spend, annual_discount_rate, clv_horizon, random)
        index = pd.MultiIndex.from_product([base.ids, range(draws)], names=["customer_id", "draw"])
        return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index=index, copy=False)

    def customer_posterior(
        self,
        base: CustomerBase | None = None,
        *,
        level: float = 0.90,
        draws: int = 400,
        spend: SpendFit | None = None,
        annual_discount_rate: float = 0.10,
        clv_horizon: float | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Summarise each customer's posterior by medians and central intervals.

        They are medians because a lifetime's mean is often infinite. For mean purchases, use `predict`.

        Parameters
        ----------
        base : CustomerBase, optional
            The customers, by default those that were fitted.
        level : float, default 0.90
            The probability that an interval covers.
        draws : int, default 400
            The number of draws for each customer.
        spend : SpendFit, optional
            A fit of amounts, such as the gamma-gamma's. It adds each customer's mean ``spend``, and their ``value``.
        annual_discount_rate : float, default 0.10
            The rate at which future purchases are discounted. It can be 0 only with a `clv_horizon`.
        clv_horizon : float, optional
            How many time units of the future count. By default it is the customer's whole life.
        seed : int, default 0
            The seed of the draws.

        Returns
        -------
        pandas.DataFrame
            By customer, each column of `customer_draws` but ``alive``, followed by its ``_low`` and ``_high``.
        """
        base, draws, tail = self._data_or_own(base), whole_number(draws, "draws", 1), tail_share(level)
        random, frames = np.random.default_rng(whole_number(seed, "seed", 0)), []
        batch = np.arange(len(base)) // max(_DRAWS_AT_ONCE // draws, 1)
        for each in range(batch[-1] + 1):
            part = base._only(batch == each)
            table: dict[str, Floats] = {}
            columns = self._draw_customers(part, draws, spend, annual_discount_rate, clv_horizon, random)
            del columns["alive"]
            for name, values in columns.items():
                ends = np.quantile(values, [0.5, tail, 1 - tail], axis=0, method="hazen")
                table |= dict(zip((name, f"{name}_low", f"{name}_high"), ends, strict=True))
            frames.append(pd.DataFrame(table, index=part.ids))
        return pd.concat(frames)

    def _draw_customers(
        self,
        base: CustomerBase,
        draws: int,
        spend: SpendFit | None,
        annual_discount_rate: float,
        clv_horizon: float | None,
        random: np.random.Generator,
    ) -> dict[str, np.ndarray]:
        """Draw each column of `customer_draws`, as an array by draw and customer."""
        reach = checked_reach(clv_horizon)
        delta = base._clock.discount_rate(annual_discount_rate)
        if delta == 0 and math.isinf(reach):
            raise InputError(
                "A value for life needs an annual_discount_rate above 0. Give one, or a clv_horizon.",
                code="infinite_value",
            )
        spending = None if spend is None else _spend_posterior(spend, base)
        correction = 1.0
        if self.season is not None:
            # The futures are drawn in business time, and their discounting is corrected as for a steady buyer.
            clock = BusinessClock(self.season, base)
            if reach > 0:
                correction = float(clock.elapsed(reach, delta) / discounted_time(clock.elapsed(reach), delta))
            base, reach = self._as_modelled(base), clock.at(reach)
        population = self.draws.to_numpy() if self._estimate.draws else self._values[None]
        columns: dict[str, np.ndarray] = {}
        for draw in range(draws):
            customers = self.model._individuals(population[draw * len(population) // draws].copy(), base, random)
            bought = correction * customers.discounted_purchases(base.T, reach, delta, random)
            found: dict[str, np.ndarray] = {
                **customers.columns(),
                "alive": customers.lifetime > base.T,
                "discounted_purchases": bought,
            }
            if spending is not None:
                shape, scale = spending
                found["spend"] = scale / random.gamma(shape)
                found["value"] = bought * found["spend"]
            if not columns:
                columns = {name: np.empty((draws, len(base)), each.dtype) for name, each in found.items()}
            for name, values in found.items():
                columns[name][draw] = values
        return columns


def _spend_posterior(spend: SpendFit, base: CustomerBase) -> tuple[Floats, Floats]:
    """The shape and scale of the inverse gamma posterior of each customer's mean amount."""
    if not isinstance(spend, SpendFit):
        raise InputError(
            "spend must be a spend fit, such as the gamma-gamma fit clv.GammaGamma().fit(base).",
            code="bad_argument",
            argument="spend",
        )
    _, shape = spend.model.shapes(spend.estimate, base)
    return shape, spend.model.expected(spend.estimate, base) * (shape - 1)
