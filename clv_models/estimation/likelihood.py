"""What a family hands the estimator, and the objective made from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from clv_models.arrays import Floats, dot
from clv_models.estimation.parameters import Parameter, Space

# Finite, so that a line search can step back from values that overflow.
_UNUSABLE = 1e100


@dataclass(frozen=True)
class Likelihood:
    """A family's likelihood on one data set, whose equal customers are one row."""

    parameters: Sequence[Parameter]
    starts: Sequence[Floats]
    """Start values: the best guess, then those to restart from."""
    row_weights: Callable[[Floats], Floats]
    """From each customer's weight to each row's."""
    events: Floats
    """How many observations each row holds, which is what the log-likelihood grows with."""
    evaluate: Callable[[Floats, Floats], tuple[float, Floats]]
    """From parameter values and row weights to the log-likelihood and its gradient."""
    boundary_notes: Callable[[Floats], list[str]]
    """What it means, in plain words, if these values are a limit of the model."""


class Objective:
    """The negative log-likelihood per observation, in the coordinates of a `Space`."""

    def __init__(self, likelihood: Likelihood, space: Space, customer_weights: Floats) -> None:
        self.likelihood = likelihood
        self.space = space
        self.weights = likelihood.row_weights(customer_weights)
        self.size = dot(self.weights, likelihood.events)
        self.evaluations = 0

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        self.evaluations += 1
        with np.errstate(all="ignore"):
            value, gradient = self.likelihood.evaluate(self.space.values(point), self.weights)
            gradient = gradient @ self.space.jacobian(point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return _UNUSABLE, np.full(len(point), 1.0)
        return -value / self.size, -gradient / self.size

    def log_likelihood(self, value: float) -> float:
        return -np.inf if value == _UNUSABLE else -value * self.size
