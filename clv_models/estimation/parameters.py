"""Parameters, and the unit-free coordinates that the optimiser moves them in."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from clv_models.arrays import Floats
from clv_models.errors import InputError

Bounds = Mapping[str, tuple[float | None, float | None]]
# A published value on a limit may be rounded past it.
_ROUNDED = 1.001


@dataclass(frozen=True)
class Parameter:
    """One of a family's parameters. The search moves its log, unless it can be negative.

    Parameters
    ----------
    name : str
        Its name in ``fit.params``.
    scale : float
        Its natural size in the data's units, so that the search is the same in any unit.
    low, high : float
        The search stays between these multiples of `scale`. They should be so far out that predictions no longer
        change.
    above : float
        Every value must be greater than this. For a parameter of either sign, give ``-inf`` and a negative `low`.
    shifts : mapping of str to float
        The search moves its log plus these multiples of other parameters (of their logs, if positive).
    penalty : float
        The weight of its square in the objective.
    limits : callable, optional
        From all the values to its lowest and highest, where those depend on the others. It must take complex
        values too.
    is_share : bool
        Whether it is one of the shares, which sum to less than 1. The search, `low` and `high` are then in its
        odds against the remainder.
    """

    name: str
    scale: float = 1.0
    low: float = 1e-6
    high: float = 1e6
    above: float = 0.0
    shifts: Mapping[str, float] = field(default_factory=dict)
    penalty: float = 0.0
    limits: Callable[[np.ndarray], np.ndarray] | None = None
    is_share: bool = False

    @property
    def is_positive(self) -> bool:
        """Whether it can't be negative, and so is searched in logs."""
        return self.above >= 0


class Space:
    """Coordinates in which the parameters are about equally sensitive, within a box."""

    def __init__(self, parameters: Sequence[Parameter], bounds: Bounds | None = None) -> None:
        self.parameters = tuple(parameters)
        self.names = [parameter.name for parameter in parameters]
        self.penalties = np.array([parameter.penalty for parameter in parameters])
        self._scale = np.array([parameter.scale for parameter in parameters])
        self._positive = np.array([parameter.is_positive for parameter in parameters], dtype=bool)
        self._shares = np.flatnonzero([parameter.is_share for parameter in parameters])
        self._limited = [(i, parameter.limits) for i, parameter in enumerate(parameters) if parameter.limits]
        bounds = bounds or {}
        self._refuse_unknown(bounds, "bounds")
        self._shift = np.eye(len(parameters))
        for i, parameter in enumerate(parameters):
            for name, multiple in {} if parameter.name in bounds else parameter.shifts.items():  # a bound is on itself
                j = self.names.index(name)
                self._shift[i, j] = multiple * (1.0 if self._positive[j] else self._scale[j])
        self.unshift = np.linalg.inv(self._shift)
        """From coordinates to each parameter's own log or scaled value."""
        limits = np.array([_limits(parameter, bounds.get(parameter.name)) for parameter in parameters]).reshape(-1, 2)
        self.lower, self.upper = self._own(limits[:, 0]), self._own(limits[:, 1])

    def _own(self, values: Floats) -> Floats:
        own = values / self._scale
        return np.log(own, out=own, where=self._positive)

    def values(self, point: np.ndarray) -> np.ndarray:
        own = self.unshift @ point
        values = np.exp(own, out=own.copy(), where=self._positive) * self._scale
        if self._shares.size:
            values[self._shares] /= 1 + values[self._shares].sum()
        for i, limits in self._limited:  # its coordinate runs from −1 at the lowest value to 1 at the highest
            low, high = limits(values)
            values[i] = low + (high - low) * (own[i] + 1) / 2
        return values

    def point(self, values: Floats) -> Floats:
        own = self._own(values)
        own[self._shares] -= np.log1p(-values[self._shares].sum())
        for i, limits in self._limited:
            low, high = limits(values)
            own[i] = 2 * (values[i] - low) / (high - low) - 1
        return self._shift @ own

    def jacobian(self, point: Floats, values: Floats | None = None) -> Floats:
        """The derivative of each value (rows) in each coordinate (columns)."""
        if self._limited:  # by complex steps, which are exact
            return np.array([self.values(point + 1e-30j * step).imag for step in np.eye(len(point))]).T / 1e-30
        values = self.values(point) if values is None else values
        jacobian = np.where(self._positive, values, self._scale)[:, None] * self.unshift
        if self._shares.size:
            jacobian[self._shares] -= np.outer(values[self._shares], jacobian[self._shares].sum(axis=0))
        return jacobian

    def clip(self, point: Floats) -> Floats:
        return np.minimum(np.maximum(point, self.lower), self.upper)

    def read(self, given: Mapping[str, float], argument: str, defaults: Floats | None = None) -> Floats:
        """A user's values by name, checked and in order."""
        given = dict(given)
        self._refuse_unknown(given, argument)
        if defaults is not None:
            given = dict(zip(self.names, defaults, strict=True)) | given
        if missing := [name for name in self.names if name not in given]:
            raise InputError(f"{argument} lacks {', '.join(missing)}.")
        for parameter in self.parameters:
            value = given[parameter.name]
            if not (isinstance(value, int | float | np.number) and parameter.above < value < math.inf):
                raise InputError(
                    f"{parameter.name} in {argument} must be a number above {parameter.above:g}, not {value}."
                )
        values = np.array([given[name] for name in self.names], dtype=np.float64)
        if values[self._shares].sum() >= 1:
            raise InputError(f"{' + '.join(self.names[i] for i in self._shares)} in {argument} must be below 1.")
        for i, limits in self._limited:
            low, high = limits(values)
            if not low * _ROUNDED <= values[i] <= high * _ROUNDED:
                raise InputError(
                    f"With the other values in {argument}, {self.names[i]} must be from {low:.4g} to {high:.4g}."
                )
        return values

    def _refuse_unknown(self, given: Mapping[str, object], argument: str) -> None:
        if unknown := [name for name in given if name not in self.names]:
            raise InputError(f"{argument} names {unknown[0]!r}, but the parameters are {', '.join(self.names)}.")


def _limits(parameter: Parameter, given: tuple[float | None, float | None] | None) -> tuple[float, float]:
    if given and (parameter.limits or parameter.is_share):
        raise InputError(f"{parameter.name} takes no bounds, as the other parameters set its range.")
    low, high = given or (None, None)
    if high is not None and not (high > parameter.above and (low is None or low <= high)):
        raise InputError(f"The bounds of {parameter.name}, {given}, leave it no value above {parameter.above:g}.")
    if low is None or low <= parameter.above:
        low = min(parameter.low * parameter.scale, math.inf if high is None else high)
    if high is None or math.isinf(high):
        high = max(parameter.high * parameter.scale, low)
    return low, high
