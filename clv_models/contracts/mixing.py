"""How the rate of leaving is spread across customers.

In every family a customer with rate λ outlasts an *exposure* A with the chance exp(−λA). A is the age in periods,
raised to a power c and stretched by covariates. In discrete time, θ = 1 − exp(−λ) is the chance of leaving a period.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from clv_models.arrays import Floats
from clv_models.gamma_ratios import digamma_gap, log_rising

Scored = tuple[Floats, Floats, Floats]
"""A log chance, its slope in each parameter (columns), and its slope in the exposure."""


class Mixing(ABC):
    tail_power: float = np.inf
    """In the long run, survival falls as the exposure to minus this power."""

    def log_survival(self, exposure: Floats) -> Floats:
        return self.survival(exposure)[0]

    @abstractmethod
    def survival(self, exposure: Floats) -> Scored: ...

    def density(self, exposure: Floats) -> Scored:
        """Of leaving, for each unit of exposure. Only the families in continuous time have one."""
        raise NotImplementedError


@dataclass
class Segments(Mixing):
    """A few values of θ, and the shares of all but the last."""

    thetas: Floats
    shares: Floats

    def survival(self, exposure: Floats) -> Scored:
        logs, shares = np.log1p(-self.thetas), np.append(self.shares, 1 - self.shares.sum())
        each = np.exp(exposure[:, None] * (logs - logs.max()))
        total = (each * shares).sum(axis=1)
        each /= total[:, None]
        slopes = [-each * shares * exposure[:, None] / (1 - self.thetas), each[:, :-1] - each[:, -1:]]
        return np.log(total) + exposure * logs.max(), np.hstack(slopes), (each * shares * logs).sum(axis=1)


@dataclass
class Beta(Mixing):
    alpha: float
    beta: float

    def __post_init__(self) -> None:
        self.tail_power = self.alpha

    def log_survival(self, exposure: Floats) -> Floats:
        """B(α, β + A) / B(α, β) is symmetric in α and A. Stepping by the smaller one loses the fewest digits."""
        step = np.minimum(exposure, self.alpha)
        return log_rising(np.full(len(step), self.beta), step) - log_rising(
            self.beta + np.maximum(exposure, self.alpha), step
        )

    def survival(self, exposure: Floats) -> Scored:
        by_alpha = -digamma_gap(self.alpha + self.beta, exposure)
        slopes = np.column_stack([by_alpha, by_alpha + digamma_gap(self.beta, exposure)])
        return self.log_survival(exposure), slopes, -digamma_gap(self.beta + exposure, self.alpha)


@dataclass
class OneRate(Mixing):
    rate: float

    def survival(self, exposure: Floats) -> Scored:
        return -self.rate * exposure, -exposure[:, None], np.full(len(exposure), -self.rate)

    def density(self, exposure: Floats) -> Scored:
        value, slopes, by_exposure = self.survival(exposure)
        return value + np.log(self.rate), slopes + 1 / self.rate, by_exposure


@dataclass
class Gamma(Mixing):
    r: float
    alpha: float

    def __post_init__(self) -> None:
        self.tail_power = self.r

    def log_survival(self, exposure: Floats) -> Floats:
        return -self.r * np.log1p(exposure / self.alpha)

    def survival(self, exposure: Floats) -> Scored:
        value, hazard = self.log_survival(exposure), self.r / (self.alpha + exposure)
        return value, np.column_stack([value / self.r, hazard * exposure / self.alpha]), -hazard

    def density(self, exposure: Floats) -> Scored:
        (value, slopes, by_exposure), inverse = self.survival(exposure), 1 / (self.alpha + exposure)
        own = np.column_stack([np.full(len(value), 1 / self.r), -inverse])
        return value + np.log(self.r * inverse), slopes + own, by_exposure - inverse


@dataclass
class SomeNever(Mixing):
    """A share never has the event. It is the last parameter."""

    others: Mixing
    share: float

    def __post_init__(self) -> None:
        self.tail_power = 0.0 if self.share else self.others.tail_power

    def survival(self, exposure: Floats) -> Scored:
        value, slopes, by_exposure = self.others.survival(exposure)
        mortal = (1 - self.share) * np.exp(value)
        total = self.share + mortal
        slopes = np.column_stack([slopes * (mortal / total)[:, None], -np.expm1(value) / total])
        return np.log(total), slopes, by_exposure * mortal / total

    def density(self, exposure: Floats) -> Scored:
        value, slopes, by_exposure = self.others.density(exposure)
        slopes = np.column_stack([slopes, np.full(len(value), -1 / (1 - self.share))])
        return value + np.log1p(-self.share), slopes, by_exposure
