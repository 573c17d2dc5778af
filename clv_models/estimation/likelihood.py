"""What a family hands the estimator, and the objective made from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clv_models.arrays import Floats
from clv_models.estimation.parameters import Parameter, Space
from clv_models.notes import Note

# Finite, so that a line search can step back from values that overflow.
_UNUSABLE = 1e100


def no_notes(values: Floats) -> Sequence[Note]:
    """No values are a limit of the model.

    Parameters
    ----------
    values : ndarray
        The parameters' values.
    """
    return ()


def no_pilot() -> None:
    """The search needs no trial on a sample."""


class Weighted(NamedTuple):
    """A likelihood for one vector of customer weights.

    Parameters
    ----------
    evaluate : callable
        From an array of parameter values to the log-likelihood and its gradient.
    customers : float
        The sum of the weights of the customers in the likelihood.
    events : float
        The number of observations, which is what the log-likelihood grows with.
    """

    evaluate: Callable[[Floats], tuple[float, Floats]]
    customers: float
    events: float


@dataclass(frozen=True)
class Likelihood:
    """A family's likelihood on one data set.

    Parameters
    ----------
    parameters : sequence of Parameter
        With scales that suit these data.
    starts : sequence of ndarray
        Starting values: the best guess, then those to restart from.
    weighted : callable
        From the customers' weights to a `Weighted`. The bootstrap calls it once for each sample.
    boundary_notes : callable, optional
        From parameter values to notes on what it means if they are at a limit of the model.
    notes : sequence of Note
        Notes for any fit to these data.
    pilot : callable, optional
        Where an evaluation is costly, it gives the same likelihood on a sample of the customers, with their
        weights.
    hessian : callable, optional
        From parameter values and the customers' weights to the second derivatives, where the family has a quicker way
        to them than a difference of the gradient for each parameter. Five digits are enough.
    """

    parameters: Sequence[Parameter]
    starts: Sequence[Floats]
    weighted: Callable[[Floats], Weighted]
    boundary_notes: Callable[[Floats], Sequence[Note]] = no_notes
    notes: Sequence[Note] = ()
    pilot: Callable[[], tuple["Likelihood", Floats] | None] = no_pilot
    hessian: Callable[[Floats, Floats], Floats] | None = None


class Objective:
    """The penalty less the log-likelihood, per observation, in the coordinates of a `Space`."""

    def __init__(self, likelihood: Likelihood, space: Space, customer_weights: Floats) -> None:
        self.likelihood = likelihood
        self.space, self._customer_weights = space, customer_weights
        self._evaluate, self.customers, self.size = likelihood.weighted(customer_weights)
        self.evaluations = 0

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        self.evaluations += 1
        with np.errstate(all="ignore"):
            values = self.space.values(point)
            if not np.isfinite(values).all():
                return _UNUSABLE, np.full(len(point), 1.0)
            value, gradient = self._evaluate(values)
            value = self._penalty(values) - value
            gradient = (2 * self.space.penalties * values - gradient) @ self.space.jacobian(point, values)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return _UNUSABLE, np.full(len(point), 1.0)
        return value / self.size, gradient / self.size

    def hessian_at_maximum(self, point: Floats) -> Floats | None:
        """From the likelihood's own, if it has one. The terms that vanish with the gradient are left out."""
        if self.likelihood.hessian is None:
            return None
        own = self.likelihood.hessian(self.space.values(point), self._customer_weights)
        jacobian = self.space.jacobian(point)
        return jacobian.T @ (np.diag(2 * self.space.penalties) - own) @ jacobian / self.size

    def log_likelihood(self, point: Floats, value: float) -> float:
        """The plain one, without the penalty."""
        return -np.inf if value == _UNUSABLE else self._penalty(self.space.values(point)) - value * self.size

    def _penalty(self, values: Floats) -> float:
        return float((self.space.penalties * values) @ values)
