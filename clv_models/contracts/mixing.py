"""How the rate of leaving is spread across customers.

In every family a customer with rate λ outlasts an *exposure* A with the chance exp(−λA). A is the age in periods,
raised to a power c and stretched by covariates. In discrete time, θ = 1 − exp(−λ) is the chance of leaving a period.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from clv_models.arrays import Floats
from clv_models.gamma_ratios import digamma_gap, log_rising

WithGradient = tuple[Floats, Floats, Floats]
"""A log chance, its gradient in the parameters (columns), and its derivative in the exposure."""


class Mixing(ABC):
    """A distribution of the rate of leaving across customers. A subclass needs only `survival`."""

    tail_power: float = np.inf
    """In the long run, survival falls as the exposure to minus this power."""

    def log_survival(self, exposure: Floats) -> Floats:
        """The log of the share of customers that survives each exposure.

        Parameters
        ----------
        exposure : numpy.ndarray
            The ages in periods, raised to the power c and stretched by covariates.

        Returns
        -------
        numpy.ndarray
        """
        return self.survival(exposure)[0]

    @abstractmethod
    def survival(self, exposure: Floats) -> WithGradient:
        """The log of the share of customers that survives each exposure, with its derivatives.

        Parameters
        ----------
        exposure : numpy.ndarray
            The ages in periods, raised to the power c and stretched by covariates.

        Returns
        -------
        tuple of numpy.ndarray
            The log, its gradient with a column for each parameter, and its derivative in the exposure.
        """

    def density(self, exposure: Floats) -> WithGradient:
        """The log of the density of leaving at each exposure. Only the families in continuous time have one.

        Parameters
        ----------
        exposure : numpy.ndarray
            The ages in periods, raised to the power c and stretched by covariates.

        Returns
        -------
        tuple of numpy.ndarray
            The log, its gradient with a column for each parameter, and its derivative in the exposure.
        """
        raise NotImplementedError


@dataclass
class Segments(Mixing):
    """A few values of θ, and the shares of all but the last."""

    thetas: Floats
    shares: Floats

    def survival(self, exposure: Floats) -> WithGradient:
        logs, shares = np.log1p(-self.thetas), np.append(self.shares, 1 - self.shares.sum())
        each = np.exp(exposure[:, None] * (logs - logs.max()))
        total = (each * shares).sum(axis=1)
        each /= total[:, None]
        gradients = [-each * shares * exposure[:, None] / (1 - self.thetas), each[:, :-1] - each[:, -1:]]
        return np.log(total) + exposure * logs.max(), np.hstack(gradients), (each * shares * logs).sum(axis=1)


@dataclass
class Beta(Mixing):
    alpha: float
    beta: float

    def __post_init__(self) -> None:
        self.tail_power = self.alpha

    def log_survival(self, exposure: Floats) -> Floats:
        """B(α, β + A) / B(α, β) is symmetric in α and A. Stepping by the smaller one loses the fewest digits."""
        step = np.minimum(exposure, self.alpha)
        return log_rising(self.beta, step) - log_rising(self.beta + np.maximum(exposure, self.alpha), step)

    def survival(self, exposure: Floats) -> WithGradient:
        by_alpha = -digamma_gap(self.alpha + self.beta, exposure)
        gradients = np.column_stack([by_alpha, by_alpha + digamma_gap(self.beta, exposure)])
        return self.log_survival(exposure), gradients, -digamma_gap(self.beta + exposure, self.alpha)


@dataclass
class OneRate(Mixing):
    rate: float

    def survival(self, exposure: Floats) -> WithGradient:
        return -self.rate * exposure, -exposure[:, None], np.full(len(exposure), -self.rate)

    def density(self, exposure: Floats) -> WithGradient:
        value, gradients, by_exposure = self.survival(exposure)
        return value + np.log(self.rate), gradients + 1 / self.rate, by_exposure


@dataclass
class Gamma(Mixing):
    r: float
    alpha: float

    def __post_init__(self) -> None:
        self.tail_power = self.r

    def log_survival(self, exposure: Floats) -> Floats:
        return -self.r * np.log1p(exposure / self.alpha)

    def survival(self, exposure: Floats) -> WithGradient:
        value, hazard = self.log_survival(exposure), self.r / (self.alpha + exposure)
        return value, np.column_stack([value / self.r, hazard * exposure / self.alpha]), -hazard

    def density(self, exposure: Floats) -> WithGradient:
        (value, gradients, by_exposure), inverse = self.survival(exposure), 1 / (self.alpha + exposure)
        own = np.column_stack([np.full(len(value), 1 / self.r), -inverse])
        return value + np.log(self.r * inverse), gradients + own, by_exposure - inverse


@dataclass
class SomeNever(Mixing):
    """A share never has the event. It is the last parameter."""

    others: Mixing
    share: float

    def __post_init__(self) -> None:
        self.tail_power = 0.0 if self.share else self.others.tail_power

    def survival(self, exposure: Floats) -> WithGradient:
        value, gradients, by_exposure = self.others.survival(exposure)
        may_leave = (1 - self.share) * np.exp(value)
        total = self.share + may_leave
        gradients = np.column_stack([gradients * (may_leave / total)[:, None], -np.expm1(value) / total])
        return np.log(total), gradients, by_exposure * may_leave / total

    def density(self, exposure: Floats) -> WithGradient:
        value, gradients, by_exposure = self.others.density(exposure)
        gradients = np.column_stack([gradients, np.full(len(value), -1 / (1 - self.share))])
        return value + np.log1p(-self.share), gradients, by_exposure
