"""The search for the maximum likelihood."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from clv_models.arrays import Floats
from clv_models.errors import InputError
from clv_models.estimation.likelihood import Objective
from clv_models.estimation.optimum import KKT1_GRADIENT, Optimum
from clv_models.estimation.parameters import Bounds
from clv_models.kernels.runtime import without_blas_threads

_TOLERANCE = 1e-9
_CLEAR_EIGENVALUE_RATIO = 1e-4
_ROUNDING = 1e-13
_NEWTON_STEPS = 25
_LONGEST_NEWTON_STEP = 1.0
# With more, a bootstrap sample's maximum lies near the fitted one, and searching a whole ridge for each takes minutes.
_MANY_CUSTOMERS = 5000

_OPTIONS: dict[str, dict[str, Any]] = {
    "L-BFGS-B": {"gtol": _TOLERANCE, "ftol": 1e-15, "maxiter": 1000, "maxcor": 20},
    "BFGS": {"gtol": _TOLERANCE},
    "TNC": {"gtol": _TOLERANCE, "ftol": 0.0, "xtol": 0.0, "maxfun": 5000},
    "SLSQP": {"ftol": 1e-15, "maxiter": 1000},
    "Nelder-Mead": {"xatol": 1e-7, "fatol": 1e-14, "maxiter": 20000, "maxfev": 20000},
    "Powell": {"xtol": 1e-9, "ftol": 1e-15},
}
_ROUGH = {"gtol": 1e-5, "maxiter": 60}
_NEARLY = {"gtol": 1e-6}
_WITHOUT_GRADIENT = {"Nelder-Mead", "Powell"}
# SciPy's BFGS takes no bounds, and its bounded Powell searches each whole line, far from the start.
_CLIPPED = {"BFGS", "Powell"}


@dataclass(frozen=True)
class Search:
    """A user's choices for the search, which the bootstrap repeats.

    Parameters
    ----------
    method : str
        SciPy's optimiser: "L-BFGS-B", "BFGS", "TNC", "SLSQP", "Nelder-Mead" or "Powell".
    bounds : mapping of str to (float, float), optional
        The lowest and highest value of any of the parameters, with None for no limit.
    """

    method: str = "L-BFGS-B"
    bounds: Bounds | None = None

    def __post_init__(self) -> None:
        known = {name.lower(): name for name in _OPTIONS}
        if str(self.method).lower() not in known:
            raise InputError(f"Unknown method {self.method!r}. Use one of: {', '.join(_OPTIONS)}.")
        object.__setattr__(self, "method", known[self.method.lower()])


def maximise(objective: Objective, starts: Sequence[Floats], method: str, hessian: bool) -> tuple[Optimum, int]:
    """The best optimum, and how many starts it took. Restarts go on until one gives a clear interior maximum."""
    best: Optimum | None = None
    tried = 0
    for start in starts:
        tried += 1
        point = objective.space.point(start)
        found = descend(objective, point, method) if best is None else _restart(objective, point, method, best)
        if best is not None and not is_better(found, best):
            continue
        best = found.with_hessian() if hessian else found
        if best.hessian is not None and best.kkt2:
            best = replace(newton(best, best.hessian), hessian=best.hessian)
        if best.kkt1 and not best.is_vague and not objective.likelihood.boundary_notes(best.values):
            break
    assert best is not None
    return best, tried


def _restart(objective: Objective, start: Floats, method: str, best: Optimum) -> Optimum:
    """Most restarts end where the best did, and their last digits take most of the steps. Those are left out."""
    if method != Search.method or not best.kkt1:
        return descend(objective, start, method)
    found = _minimise(objective, objective.space.clip(start), method, _NEARLY)
    return found if found.kkt1 and found.value >= best.value else descend(objective, found.point, method)


def from_pilot(objective: Objective, hessian: bool) -> Optimum | None:
    """Newton steps from a sample's maximum and curvature. None unless both maxima are clear ones."""
    if (sample := objective.likelihood.pilot()) is None or not sample[1].any():
        return None
    small = Objective(sample[0], objective.space, sample[1])
    rough = descend(small, objective.space.point(objective.likelihood.starts[0]), Search.method).with_hessian()
    if rough.hessian is None or not _is_clear(rough):
        return None
    found = newton(Optimum.at(objective, rough.point), rough.hessian)
    if found.steepness > 10 * _TOLERANCE or objective.likelihood.boundary_notes(found.values):
        return None
    return found if not hessian or _is_clear(found := found.with_quick_hessian()) else None


def roughly(objective: Objective) -> Optimum:
    """Near a maximum, from one short search. It does for predictions, which a flat ridge hardly moves."""
    start = objective.space.clip(objective.space.point(objective.likelihood.starts[0]))
    return _minimise(objective, start, Search.method, _ROUGH)


def _is_clear(found: Optimum) -> bool:
    return found.kkt1 and found.eigenvalue_ratio > _CLEAR_EIGENVALUE_RATIO and not (found.is_vague or found.held.any())


def is_better(found: Optimum, best: Optimum) -> bool:
    """Along a ridge a later start must win by more than the search's own tolerance, so that results are stable."""
    margin = 10 * _TOLERANCE
    return found.value < best.value - margin or (found.kkt1 and not best.kkt1 and found.value < best.value + margin)


def descend(objective: Objective, start: Floats, method: str) -> Optimum:
    """Run SciPy's method, again from its own result where it stalled before the gradient was zero."""
    found = _minimise(objective, objective.space.clip(start), method)
    for _ in range(3):
        if found.steepness < 1000 * _TOLERANCE:
            break
        found = _minimise(objective, found.point, method)
    return found


def _minimise(objective: Objective, start: Floats, method: str, changes: Mapping[str, Any] | None = None) -> Optimum:
    space = objective.space
    uses_gradient = method not in _WITHOUT_GRADIENT

    def function(point: Floats) -> tuple[float, Floats] | float:
        inside = space.clip(point)
        value, gradient = objective(inside)
        return (value, np.where(inside == point, gradient, 0.0)) if uses_gradient else value

    options = {**_OPTIONS[method], **(changes or {})}
    if method == "Nelder-Mead":  # its own first simplex is tiny around coordinates of 0, which ours often are
        options = options | {"initial_simplex": np.vstack([start, start + 0.5 * np.eye(len(start))])}
    bounds = None if method in _CLIPPED else optimize.Bounds(space.lower, space.upper)
    # The KKT conditions judge the result, whatever a method thinks of it. The default never warns, and the filters are
    # shared by all threads.
    quiet = nullcontext() if method == Search.method else warnings.catch_warnings(action="ignore")
    with without_blas_threads(), quiet:
        result = optimize.minimize(function, start, jac=uses_gradient, method=method, bounds=bounds, options=options)
    return Optimum.at(objective, space.clip(result.x))


def newton(start: Optimum, hessian: Floats, enough: float = 0.0) -> Optimum:
    """Quasi-Newton steps from near a maximum whose curvature is roughly known. They stop at the first setback."""
    objective, current = start.objective, start
    inverse = np.linalg.inv(hessian)
    for _ in range(_NEWTON_STEPS):
        if np.abs(current.gradient).max() < _TOLERANCE or current.steepness < enough:
            break
        step = -inverse @ current.gradient
        step /= max(1.0, np.abs(step).max() / _LONGEST_NEWTON_STEP)
        for _ in range(4):
            following = Optimum.at(objective, objective.space.clip(current.point + step))
            if following.value <= current.value + _ROUNDING * (1 + abs(current.value)):
                break
            step /= 3
        else:
            break
        moved, turned = following.point - current.point, following.gradient - current.gradient
        current = following
        if (curvature := moved @ turned) <= 0:
            break
        shear = np.eye(len(step)) - np.outer(moved, turned) / curvature
        inverse = shear @ inverse @ shear.T + np.outer(moved, moved) / curvature
    return current


def _beside_ridge(start: Optimum, hessian: Floats, method: str) -> Optimum:
    """The nearest maximum, with only short steps along flat directions."""
    eigenvalues, axes = np.linalg.eigh(hessian)
    sizes = np.abs(eigenvalues)
    curved = (axes * np.maximum(sizes, _CLEAR_EIGENVALUE_RATIO * sizes.max() + _TOLERANCE)) @ axes.T
    found = newton(start, curved, KKT1_GRADIENT / 2)
    return found if found.kkt1 else descend(start.objective, found.point, method)


def refit(objective: Objective, fitted: Optimum, method: str) -> Optimum:
    """The maximum for other weights of the same customers, starting from the fitted one."""
    likelihood = objective.likelihood
    found = Optimum.at(objective, fitted.point)
    is_flat = not fitted.kkt2 or bool(likelihood.boundary_notes(fitted.values))
    if fitted.hessian is not None and is_flat and objective.customers > _MANY_CUSTOMERS:
        if (near := _beside_ridge(found, fitted.hessian, method)).kkt1:
            return near
    elif fitted.hessian is not None and fitted.kkt2:
        found = newton(found, fitted.hessian)
    if found.steepness > 10 * _TOLERANCE:
        found = descend(objective, found.point, method)
    if found.kkt1 and fitted.kkt2 and not likelihood.boundary_notes(found.values):
        return found
    # A boundary is flat, so a search that starts there stays, even where this sample has a maximum inside.
    for start in likelihood.starts:
        fresh = descend(objective, objective.space.point(start), method)
        found = fresh if is_better(fresh, found) else found
    return found
