"""Parameters, and the unit-free coordinates that the optimiser moves them in."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from clv_models.arrays import Floats
from clv_models.errors import InputError

Bounds = Mapping[str, tuple[float | None, float | None]]


@dataclass(frozen=True)
class Parameter:
    """A parameter that is greater than `above`.

    `scale` is its natural size in the data's units, so that the search is the same in any unit. The search stays
    between `low` and `high` times that: far enough out that predictions no longer change.
    """

    name: str
    scale: float = 1.0
    low: float = 1e-6
    high: float = 1e6
    above: float = 0.0


class Space:
    """The logs of the scaled parameters, within a box."""

    def __init__(self, parameters: Sequence[Parameter], bounds: Bounds | None = None) -> None:
        self.parameters = tuple(parameters)
        self.names = [parameter.name for parameter in parameters]
        self._scale = np.array([parameter.scale for parameter in parameters])
        bounds = bounds or {}
        self._refuse_unknown(bounds, "bounds")
        limits = np.array([_limits(parameter, bounds.get(parameter.name)) for parameter in parameters])
        self.lower, self.upper = self.point(limits[:, 0]), self.point(limits[:, 1])

    def values(self, point: Floats) -> Floats:
        return np.exp(point) * self._scale

    def point(self, values: Floats) -> Floats:
        return np.log(values / self._scale)

    def jacobian(self, point: Floats) -> Floats:
        """The derivative of each value (rows) in each coordinate (columns)."""
        return np.diag(self.values(point))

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
        return np.array([given[name] for name in self.names], dtype=np.float64)

    def _refuse_unknown(self, given: Mapping[str, object], argument: str) -> None:
        if unknown := [name for name in given if name not in self.names]:
            raise InputError(f"{argument} names {unknown[0]!r}, but the parameters are {', '.join(self.names)}.")


def _limits(parameter: Parameter, given: tuple[float | None, float | None] | None) -> tuple[float, float]:
    low, high = given or (None, None)
    if high is not None and not (high > parameter.above and (low is None or low <= high)):
        raise InputError(f"The bounds of {parameter.name}, {given}, leave it no value above {parameter.above:g}.")
    if low is None or low <= parameter.above:
        low = min(parameter.low * parameter.scale, math.inf if high is None else high)
    if high is None or math.isinf(high):
        high = max(parameter.high * parameter.scale, low)
    return low, high
