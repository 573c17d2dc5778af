"""A point of the search, and the conditions that say whether it is a true maximum."""

from dataclasses import dataclass, replace

import numpy as np

from clv_models.arrays import Bools, Floats
from clv_models.estimation.likelihood import Objective

KKT1_GRADIENT = 1e-5
KKT2_EIGENVALUE_RATIO = 1e-6
_DIFFERENCE_STEP = 1e-4
_FORWARD_STEP = 1e-6
_AT_BOUND = 1e-7
# A parameter that moves this much along a flat direction has no standard error.
_FLAT_LOADING = 0.02


@dataclass(frozen=True)
class Optimum:
    objective: Objective
    point: Floats
    value: float
    gradient: Floats
    hessian: Floats | None = None

    @classmethod
    def at(cls, objective: Objective, point: Floats) -> "Optimum":
        return cls(objective, point, *objective(point))

    def with_hessian(self) -> "Optimum":
        """Add the Hessian, by central differences of the analytic gradient."""
        steps = np.eye(len(self.point)) * _DIFFERENCE_STEP
        rows = np.array([self.objective(self.point + step)[1] - self.objective(self.point - step)[1] for step in steps])
        return replace(self, hessian=(rows + rows.T) / (4 * _DIFFERENCE_STEP))

    def with_quick_hessian(self) -> "Optimum":
        """By forward differences: half the work, and good to about five digits, which serves a clear maximum."""
        if (own := self.objective.hessian_at_maximum(self.point)) is not None:
            return replace(self, hessian=own)
        steps = np.eye(len(self.point)) * _FORWARD_STEP
        rows = np.array([self.objective(self.point + step)[1] - self.gradient for step in steps])
        return replace(self, hessian=(rows + rows.T) / (2 * _FORWARD_STEP))

    @property
    def values(self) -> Floats:
        return self.objective.space.values(self.point)

    @property
    def log_likelihood(self) -> float:
        return self.objective.log_likelihood(self.point, self.value)

    @property
    def held(self) -> Bools:
        """The coordinates that a bound keeps from improving."""
        space = self.objective.space
        at_lower = np.abs(self.point - space.lower) < _AT_BOUND
        at_upper = np.abs(self.point - space.upper) < _AT_BOUND
        return (at_lower & (self.gradient >= 0)) | (at_upper & (self.gradient <= 0))

    @property
    def steepness(self) -> float:
        """The largest element of the gradient, among the coordinates that are not held at a bound."""
        return float(np.abs(self.gradient[~self.held]).max(initial=0.0))

    @property
    def kkt1(self) -> bool:
        return self.steepness <= KKT1_GRADIENT and self.log_likelihood > -np.inf

    @property
    def eigenvalue_ratio(self) -> float:
        """The Hessian's smallest eigenvalue over its largest."""
        if self.hessian is None:
            return np.nan
        eigenvalues = np.linalg.eigvalsh(self.hessian)
        return float(eigenvalues[0] / max(np.abs(eigenvalues).max(), np.finfo(float).tiny))

    @property
    def kkt2(self) -> bool | None:
        return None if self.hessian is None else self.eigenvalue_ratio > KKT2_EIGENVALUE_RATIO

    @property
    def is_vague(self) -> bool:
        """Whether some coordinate's standard error is above 1. So flat a likelihood can have a second maximum."""
        if self.hessian is None:
            return False
        return not self.kkt2 or np.linalg.inv(self.hessian).diagonal().max() > self.objective.size

    def covariance(self) -> Floats:
        """Of the natural parameters. It is NaN for those on a bound or along a flat direction."""
        size = len(self.point)
        free = ~self.held
        if self.hessian is None or not free.any():
            return np.full((size, size), np.nan)
        eigenvalues, vectors = np.linalg.eigh(self.hessian[np.ix_(free, free)])
        curved = eigenvalues > KKT2_EIGENVALUE_RATIO * np.abs(eigenvalues).max()
        inverse = np.zeros((size, size))
        inverse[np.ix_(free, free)] = (vectors[:, curved] / eigenvalues[curved]) @ vectors[:, curved].T
        jacobian = self.objective.space.jacobian(self.point)
        covariance = jacobian @ inverse @ jacobian.T / self.objective.size
        unshift = self.objective.space.unshift
        unknown = ~free | (np.linalg.norm(unshift[:, free] @ vectors[:, ~curved], axis=1) > _FLAT_LOADING)
        unknown |= np.abs(unshift[:, ~free]).sum(axis=1) >= 1
        covariance[unknown, :] = covariance[:, unknown] = np.nan
        return covariance
